// Loads translated modules and runs their kernels, one block at a time, with a fiber for each thread (x86-64).
//
// There is no cuInit on purpose: NVRTC would take this library for a whole driver, and crash.
#include <dlfcn.h>

#include <algorithm>
#include <csetjmp>
#include <cstdarg>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <string>

#include "driver.h"

Running running;

extern "C" void swap_stacks(void** save, void* resume);
asm(R"(
.text
swap_stacks:
    push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
    pop %rax; jmp *%rax
)");

namespace {

constexpr int warp = 32, max_threads = 1024, default_shared_limit = 48 << 10;

struct Module {
    void* library;
    int device;
};

struct Function {
    const Kernel* kernel;
    int device, dynamic_shared_limit;
};

struct Thread {
    enum { READY, WAITING, FINISHED } state;
    void* stack_top;
    Triple index;
    Collective kind;
    u32 members, operand, clamp;
    u64 value, result;

    bool waits_in_warp() const { return state == WAITING && kind != BLOCK_BARRIER; }
} threads[max_threads], *current_thread;

// The odd size keeps the tops of the stacks from sharing a cache set.
alignas(16) void* stacks[max_threads][8192 + 24];
alignas(1024) u8 shared_memory[256 << 10];
void* scheduler_stack_top;
const Kernel* current_kernel;
u8** current_parameters;
std::jmp_buf on_fault;
thread_local char message[2000];

void run_thread() {
    current_kernel->entry(current_parameters);
    current_thread->state = Thread::FINISHED;
    swap_stacks(&current_thread->stack_top, scheduler_stack_top);
}

void become(int number) {
    current_thread = threads + number;
    running.tid = current_thread->index;
    running.laneid = number % warp;
}

u64 shuffled(const Thread* lanes, int lane, u32 present) {
    const Thread& own = lanes[lane];
    const int operand = own.operand % warp, segment = (own.clamp >> 8) % warp;
    const int bound = (lane & segment) | (own.clamp % warp & ~segment);
    int source = (lane & segment) | (operand & ~segment);
    if (own.kind == SHUFFLE_UP) source = lane - operand;
    if (own.kind == SHUFFLE_DOWN) source = lane + operand;
    if (own.kind == SHUFFLE_BFLY) source = lane ^ operand;
    if (own.kind == SHUFFLE_UP ? source < bound : source > bound) return own.value;
    return 1ull << 32 | (present >> source & 1 ? lanes[source].value : 0x7b7b7b7b);
}

s64 reduced(s64 a, s64 b, u32 reduction) {
    const s64 results[] = {a + b, std::min(a, b), std::max(a, b), a & b, a | b, a ^ b};
    return results[reduction];
}

u64 result_of(const Thread* lanes, int lane, u32 present) {
    const Thread& own = lanes[lane];
    if (own.kind == WARP_BARRIER) return 0;
    if (own.kind < BALLOT) return shuffled(lanes, lane, present);
    u64 result = own.kind == REDUCE ? own.value : 0;
    for (int other = 0; other < warp; ++other) {
        if (!(present >> other & 1)) continue;
        const u64 value = lanes[other].value;
        if (own.kind == BALLOT) result |= u64(value != 0) << other;
        else if (own.kind == MATCH) result |= u64(value == own.value) << other;
        else if (other != lane) result = reduced(result, value, own.operand);
    }
    return result;
}

// Completes each operation within a warp at which all its members have arrived, and says whether there was one.
bool complete_collectives(Thread* lanes, int count) {
    bool any = false;
    for (int lane = 0; lane < count; ++lane) {
        const Thread& first = lanes[lane];
        if (!first.waits_in_warp()) continue;
        u32 expected = 0, present = 0;
        for (int other = 0; other < count; ++other) {
            const Thread& thread = lanes[other];
            if (!(first.members >> other & 1) || thread.state == Thread::FINISHED) continue;
            expected |= 1u << other;
            present |= u32(thread.waits_in_warp() && thread.kind == first.kind && thread.members == first.members) << other;
        }
        if (!(present >> lane & 1) || present != expected) continue;
        for (int other = 0; other < count; ++other) {
            if (!(present >> other & 1)) continue;
            lanes[other].result = result_of(lanes, other, present);
            lanes[other].state = Thread::READY;
        }
        any = true;
    }
    return any;
}

// A warp runs as far as it can before the next one starts, so that a missing barrier is likely to show.
void run_warp(int first, int count) {
    do {
        for (int number = first; number < first + count; ++number) {
            if (threads[number].state != Thread::READY) continue;
            become(number);
            swap_stacks(&scheduler_stack_top, current_thread->stack_top);
        }
    } while (complete_collectives(threads + first, count));
}

void run_cooperating_block(int count) {
    for (int number = 0; number < count; ++number) {
        void** top = std::end(stacks[number]) - 8;
        top[6] = reinterpret_cast<void*>(run_thread);  // Below it are the six registers that `swap_stacks` pops.
        threads[number].stack_top = top;
        threads[number].state = Thread::READY;
    }
    for (bool at_barrier = true; at_barrier;) {
        for (int first = 0; first < count; first += warp) run_warp(first, std::min(warp, count - first));
        u64 votes = 0;
        at_barrier = false;
        for (int number = 0; number < count; ++number) {
            become(number);
            if (current_thread->waits_in_warp()) fault("a wait for lanes that never arrive", current_thread->members);
            if (current_thread->state == Thread::WAITING) at_barrier = true, votes += current_thread->value != 0;
        }
        for (Thread* thread = threads; thread < threads + count; ++thread)
            if (thread->state == Thread::WAITING) thread->state = Thread::READY, thread->result = votes;
    }
}

Triple place_in(Triple shape, u64 number) {
    return {u32(number % shape.x), u32(number / shape.x % shape.y), u32(number / shape.x / shape.y)};
}

u64 volume(Triple shape) { return u64(shape.x) * shape.y * shape.z; }

// Blocks run in ascending order, which CUB's scans need in order to make progress.
Status run_grid() {
    if (setjmp(on_fault)) return LAUNCH_FAILED;
    const int count = volume(running.ntid);
    for (int number = 0; number < count; ++number) threads[number].index = place_in(running.ntid, number);
    for (u64 block = 0; block < volume(running.nctaid); ++block) {
        running.ctaid = place_in(running.nctaid, block);
        std::memset(shared_memory, 0x7b, running.shared_bytes);
        if (current_kernel->cooperates) {
            run_cooperating_block(count);
        } else {
            for (int number = 0; number < count; ++number) become(number), current_kernel->entry(current_parameters);
        }
    }
    return SUCCESS;
}

double thread_seconds() {
    timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

thread_local struct {
    Triple grid, block;
    u64 shared_bytes;
} configuration;

}  // namespace

Status failure(Status status, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    std::vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return status;
}

extern "C" {

// Python sets these. The first writes the path of the library made from some PTX, or else why there is none.
// The second loads the kernel whose host stub is at an address in one of CuPy's compiled modules.
bool (*translate)(const char* ptx, char* path_or_reason, u64 size);
Function* (*load_precompiled)(void* stub);

u64 collective(Collective kind, u32 members, u64 value, u32 operand, u32 clamp) {
    Thread& own = *current_thread;
    own.state = Thread::WAITING, own.kind = kind, own.members = members;
    own.value = value, own.operand = operand, own.clamp = clamp;
    swap_stacks(&own.stack_top, scheduler_stack_top);
    return own.result;
}

void fault(const char* what, u64 address) {
    failure(LAUNCH_FAILED, "thread %u of block %u met %s (%#llx)", running.tid.x, running.ctaid.x, what, address);
    std::longjmp(on_fault, 1);
}

Status cuGetErrorName(int status, const char** name) {
    *name = status == OUT_OF_MEMORY ? "CUDA_ERROR_OUT_OF_MEMORY" : "CUDA_ERROR";
    return SUCCESS;
}

Status cuGetErrorString(int, const char** text) {
    *text = message;
    return SUCCESS;
}

Status cuModuleLoadData(Module** module, const char* ptx) {
    if (!settings.room) return failure(OUT_OF_MEMORY, "out of memory");
    if (!translate(ptx, message, sizeof message)) return INVALID_PTX;
    void* library = dlopen(message, RTLD_NOW);
    if (!library) return failure(INVALID_PTX, "%s", dlerror());
    *module = new Module{library, current_device};
    return SUCCESS;
}

Status cuModuleUnload(Module* module) {
    delete module;
    return SUCCESS;
}

Status cuModuleGetFunction(Function** function, const Module* module, const char* name) {
    const auto* kernel = static_cast<Kernel*>(dlsym(module->library, (std::string("kernel_") + name).c_str()));
    if (!kernel) return failure(NOT_FOUND, "there is no kernel %s", name);
    *function = new Function{kernel, module->device, default_shared_limit - kernel->static_shared_bytes};
    return SUCCESS;
}

enum Attribute { MAX_THREADS = 0, STATIC_SHARED_BYTES = 1, DYNAMIC_SHARED_LIMIT = 8 };

Status cuFuncGetAttribute(int* value, Attribute attribute, const Function* function) {
    *value = 0;
    if (attribute == MAX_THREADS) *value = function->kernel->max_threads;
    if (attribute == STATIC_SHARED_BYTES) *value = function->kernel->static_shared_bytes;
    if (attribute == DYNAMIC_SHARED_LIMIT) *value = function->dynamic_shared_limit;
    return SUCCESS;
}

Status cuFuncSetAttribute(Function* function, Attribute attribute, int value) {
    if (attribute != DYNAMIC_SHARED_LIMIT) return SUCCESS;
    if (value + function->kernel->static_shared_bytes > settings.shared_limit)
        return failure(INVALID_VALUE, "a block cannot have %d bytes of shared memory", value);
    function->dynamic_shared_limit = value;
    return SUCCESS;
}

Status cuLaunchKernel(const Function* function, u32 grid_x, u32 grid_y, u32 grid_z, u32 block_x, u32 block_y,
                      u32 block_z, u32 shared_bytes, void*, u8** parameters) {
    const Triple grid{grid_x, grid_y, grid_z}, block{block_x, block_y, block_z};
    const Kernel& kernel = *function->kernel;
    if (function->device != current_device) return failure(INVALID_HANDLE, "the kernel belongs to another device");
    if (!volume(grid) || grid.x >> 31 || std::max(grid.y, grid.z) >> 16)
        return failure(INVALID_VALUE, "a grid cannot be (%u, %u, %u)", grid.x, grid.y, grid.z);
    if (!volume(block) || volume(block) > u64(kernel.max_threads))
        return failure(INVALID_VALUE, "this kernel's block cannot have %llu threads", volume(block));
    if (shared_bytes > u32(function->dynamic_shared_limit))
        return failure(INVALID_VALUE, "this kernel has not asked for %u bytes of shared memory", shared_bytes);
    const std::lock_guard guard(driver_lock);
    ++counts.launches;
    if (!settings.execute) return SUCCESS;
    enter_device();
    running.nctaid = grid, running.ntid = block;
    running.shared = shared_memory, running.shared_bytes = kernel.static_shared_bytes + shared_bytes;
    current_kernel = &kernel, current_parameters = parameters;
    const double start = thread_seconds();
    running.bytes_moved = 0;
    const Status status = run_grid();
    counts.bytes_moved += running.bytes_moved;
    counts.kernel_seconds += thread_seconds() - start;
    return status;
}

// The rest is how the runtime launches the kernels that come compiled in CuPy's wheel: CUB, Thrust and the generators.

Status emulated___cudaPushCallConfiguration(Triple grid, Triple block, u64 shared_bytes) {
    configuration = {grid, block, shared_bytes};
    return SUCCESS;
}

Status emulated___cudaPopCallConfiguration(Triple* grid, Triple* block, u64* shared_bytes, void** stream) {
    *grid = configuration.grid, *block = configuration.block, *shared_bytes = configuration.shared_bytes;
    *stream = nullptr;
    return SUCCESS;
}

Status emulated___cudaGetKernel(void** handle, void* stub) {
    *handle = stub;
    return SUCCESS;
}

Status emulated_cudaLaunchKernel(void* stub, Triple grid, Triple block, u8** parameters, u64 shared_bytes) {
    const Function* function = load_precompiled(stub);
    const Status status = function ? cuLaunchKernel(function, grid.x, grid.y, grid.z, block.x, block.y, block.z,
                                                    shared_bytes, nullptr, parameters)
                                   : INVALID_PTX;
    if (status) {
        // These callers ask cudaGetLastError, or nobody, so the error would otherwise be lost.
        std::fprintf(stderr, "One of CuPy's compiled kernels failed: %s\n", message);
        std::abort();
    }
    return SUCCESS;
}

[[gnu::alias("emulated_cudaLaunchKernel")]] Status emulated___cudaLaunchKernel();

Status emulated_cudaLaunchKernelExC(const decltype(configuration)* given, void* stub, u8** parameters) {
    return emulated_cudaLaunchKernel(stub, given->grid, given->block, parameters, given->shared_bytes);
}

// CUB picks its tuning by the version, which must be that of the PTX in the wheel.
Status emulated_cudaFuncGetAttributes(void* attributes) {
    struct Attributes {
        u64 shared_bytes, constant_bytes, local_bytes;
        int max_threads, registers, ptx_version, binary_version;
    };
    *static_cast<Attributes*>(attributes) = {0, 0, 0, max_threads, 32, 120, 120};
    return SUCCESS;
}

Status emulated_cudaOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks) {
    *blocks = 2;
    return SUCCESS;
}

[[gnu::alias("emulated_cudaOccupancyMaxActiveBlocksPerMultiprocessor")]] Status
emulated_cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags();

}  // extern "C"
