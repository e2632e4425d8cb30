// Runs a launch under the sanitizers, with a fiber for each CUDA thread (x86-64 Linux). emulator.h comes before it.
//
// A warp runs as far as it can before the next one starts, and blocks run last to first, so that code which relies
// on an order goes wrong. This file is never instrumented: ThreadSanitizer learns only of the order that CUDA
// promises, in which a shuffle or a vote orders nothing.
#include <cstdio>
#include <cstdlib>
#include <vector>

using Entry = void (*)(void**);

extern "C" {
Index threadIdx, blockIdx;
// These exist only when ThreadSanitizer is linked.
[[gnu::weak]] void *__tsan_get_current_fiber(), *__tsan_create_fiber(unsigned);
[[gnu::weak]] void __tsan_switch_to_fiber(void*, unsigned), __tsan_acquire(void*), __tsan_release(void*);
void switch_stack(void** save, void* resume);
}

asm(R"(
.text
switch_stack:
    push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
    pop %rax; jmp *%rax
)");

namespace {

constexpr int most_threads = 1024, warp = 32;

struct Fiber {
    void *top, *sanitizer;
    Meeting meeting;
    int line, lane_mask;
    unsigned long long given, taken;
    bool parity[2];
    alignas(16) void* stack[4096 + 24];
} fibers[most_threads], scheduler;

// What ThreadSanitizer takes for locks. Barriers alternate, as a thread can reach one before another leaves the last.
long long block_start, block_end, barriers[1 + most_threads / warp][2];
Entry entry;
void** arguments;

void release(void* lock) { if (__tsan_release) __tsan_release(lock); }
void acquire(void* lock) { if (__tsan_acquire) __tsan_acquire(lock); }

void hand_over(Fiber& from, Fiber& to) {
    if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(to.sanitizer, 1);  // 1: this orders nothing.
    switch_stack(&from.top, to.top);
}

void thread() {
    acquire(&block_start);
    entry(arguments);
    release(&block_end);
    meet(finished, 0, 0, 0);
}

bool together(const Fiber& a, const Fiber& b) { return a.meeting == b.meeting && a.line == b.line; }

// Runs a warp to its end or to the block's next barrier. False if its threads part ways.
bool run_warp(int first) {
    for (Fiber* lanes = fibers + first;;) {
        bool any = false;
        for (int i = 0; i < warp; ++i) {
            threadIdx.x = first + i;
            hand_over(scheduler, lanes[i]);
            if (!together(lanes[i], lanes[0])) return false;
            any |= lanes[i].given != 0;
        }
        if (lanes->meeting == finished || lanes->meeting == block_barrier) return true;
        for (int i = 0; i < warp; ++i) {
            if (lanes[i].lane_mask >= warp) return false;
            lanes[i].taken = lanes->meeting == warp_shuffle ? lanes[i ^ lanes[i].lane_mask].given : any;
        }
    }
}

bool run_block(int threads) {
    for (int i = 0; i < threads; ++i) {
        Fiber& fiber = fibers[i];
        void** top = fiber.stack + sizeof fiber.stack / sizeof(void*) - 8;
        top[6] = reinterpret_cast<void*>(thread);  // Under it are the six registers that `switch_stack` pops.
        fiber.top = top;
        fiber.parity[0] = fiber.parity[1] = false;
        if (__tsan_create_fiber && !fiber.sanitizer) fiber.sanitizer = __tsan_create_fiber(0);
    }
    release(&block_start);
    do {
        bool any = false;
        for (int first = 0; first < threads; first += warp)
            if (!run_warp(first) || !together(fibers[first], fibers[0])) return false;
        for (int i = 0; i < threads; ++i) any |= fibers[i].given != 0;
        for (int i = 0; i < threads; ++i) fibers[i].taken = any;
    } while (fibers[0].meeting != finished);
    acquire(&block_end);
    return true;
}

}  // namespace

unsigned long long meet(Meeting meeting, int line, unsigned long long value, int lane_mask) {
    Fiber& self = fibers[threadIdx.x];
    self.meeting = meeting, self.line = line, self.given = value, self.lane_mask = lane_mask;
    void* lock = nullptr;
    if (meeting == block_barrier) lock = &barriers[0][self.parity[0] ^= 1];
    if (meeting == warp_barrier) lock = &barriers[1 + threadIdx.x / warp][self.parity[1] ^= 1];
    if (lock) release(lock);
    hand_over(self, scheduler);
    if (lock) acquire(lock);
    return self.taken;
}

// Reads a launch from stdin, giving each array an allocation of exactly its size.
extern "C" int replay(Entry kernel) {
    const auto next = [] {
        long long word;
        if (std::fread(&word, sizeof word, 1, stdin) != 1) std::abort();
        return word;
    };
    const int blocks = next(), threads = next();
    std::vector<long long> values(next());
    std::vector<void*> pointers;
    for (long long& value : values) {
        const bool is_array = next();
        value = next();
        if (is_array) {
            void* array = std::malloc(value);
            if (std::fread(array, 1, value, stdin) != std::size_t(value)) std::abort();
            value = reinterpret_cast<long long>(array);
        }
        pointers.push_back(&value);
    }
    entry = kernel, arguments = pointers.data();
    if (__tsan_get_current_fiber) scheduler.sanitizer = __tsan_get_current_fiber();
    for (blockIdx.x = blocks; blockIdx.x--;) {
        if (run_block(threads)) continue;
        std::fputs("the threads did not all reach the same barrier or shuffle", stderr);
        return 1;
    }
    return 0;
}
