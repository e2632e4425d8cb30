// Devices and their memory, which is a range of the host's.
//
// A function `emulated_NAME` replaces NAME in the CUDA runtime that CuPy links statically. See redirect.py.
#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>

#include "driver.h"

Settings settings;
Counts counts;
thread_local int current_device;
std::mutex driver_lock;

namespace {

constexpr u64 page = 1 << PAGE_BITS, device_span = 1ull << DEVICE_BITS;
constexpr u64 poisoned_bytes = 1 << 24;  // Filling all of a large allocation would commit memory that is never used.

u8* reserve(u64 bytes) {
    void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) std::abort();
    return static_cast<u8*>(start);
}

struct Device {
    u8 *memory = reserve(device_span), *is_allocated = reserve(device_span / page);
    std::map<u64, u64> allocations;  // sizes by offset
    s64 used = 0;

    void mark(u64 offset, u64 size, bool allocated) {
        std::memset(is_allocated + offset / page, allocated, size / page);
        used += allocated ? size : -size;
    }

    // The first gap that leaves an unallocated page on either side.
    u64 find_gap(u64 size) const {
        u64 offset = page;
        for (const auto& [start, length] : allocations) {
            if (offset + size + page <= start) break;
            offset = start + length + page;
        }
        return offset;
    }
} devices[max_devices];

// The device that holds an address, or -1 for the host.
int owner(const void* pointer) {
    for (int number = 0; number < max_devices; ++number)
        if (u64(pointer) - u64(devices[number].memory) < device_span) return number;
    return -1;
}

Status count_wait() {
    const std::lock_guard guard(driver_lock);
    ++counts.waits;
    return SUCCESS;
}

template <class T, class Value>
Status answer(T* to, Value value) {
    *to = value;
    return SUCCESS;
}

}  // namespace

void enter_device() {
    running.device_memory = u64(devices[current_device].memory);
    running.is_allocated = devices[current_device].is_allocated;
}

extern "C" {

Status emulated_cudaMalloc(void** pointer, u64 bytes) {
    const std::lock_guard guard(driver_lock);
    Device& device = devices[current_device];
    const u64 size = (bytes + page - 1) / page * page, offset = device.find_gap(size);
    const s64 limit = settings.room < 0 ? settings.capacity : settings.room;
    if (device.used + s64(size) > limit || offset + size > device_span) {
        ++counts.refused_allocations;
        return OUT_OF_MEMORY;
    }
    ++counts.allocations[current_device];
    if (!size) return answer(pointer, nullptr);
    device.allocations[offset] = size;
    device.mark(offset, size, true);
    if (settings.execute) std::memset(device.memory + offset, 0x7b, std::min(size, poisoned_bytes));
    return answer(pointer, device.memory + offset);
}

Status emulated_cudaFree(u8* pointer) {
    if (!pointer) return SUCCESS;
    if (owner(pointer) < 0) return INVALID_VALUE;
    const std::lock_guard guard(driver_lock);
    Device& device = devices[owner(pointer)];
    const auto allocation = device.allocations.extract(pointer - device.memory);
    if (!allocation) return INVALID_VALUE;
    device.mark(allocation.key(), allocation.mapped(), false);
    madvise(pointer, allocation.mapped(), MADV_DONTNEED);
    return SUCCESS;
}

Status emulated_cudaMemGetInfo(u64* free, u64* total) {
    *total = settings.capacity;
    return answer(free, std::max(settings.capacity - devices[current_device].used, 0ll));
}

Status emulated_cudaHostAlloc(void** pointer, u64 bytes) { return answer(pointer, std::malloc(bytes)); }

Status emulated_cudaFreeHost(void* pointer) {
    std::free(pointer);
    return SUCCESS;
}

// Bit 0 of `direction` says that the destination is on a device, and bit 1 that the source is. 4 leaves it open.
Status emulated_cudaMemcpyAsync(void* to, const void* from, u64 bytes, int direction) {
    const bool to_device = owner(to) >= 0, from_device = owner(from) >= 0;
    if (bytes && direction != 4 && direction != to_device + 2 * from_device) return INVALID_VALUE;
    const std::lock_guard guard(driver_lock);
    if (to_device && !from_device) ++counts.uploads, counts.bytes_uploaded += bytes;
    if (from_device && !to_device) counts.bytes_downloaded += bytes;
    std::memmove(to, from, bytes);
    return SUCCESS;
}

Status emulated_cudaMemcpy(void* to, const void* from, u64 bytes, int direction) {
    if (owner(to) < 0 || owner(from) < 0) count_wait();
    return emulated_cudaMemcpyAsync(to, from, bytes, direction);
}

Status emulated_cudaMemcpyPeerAsync(void* to, int, const void* from, int, u64 bytes) {
    return emulated_cudaMemcpyAsync(to, from, bytes, 3);
}

Status emulated_cudaMemsetAsync(void* to, int byte, u64 bytes) {
    if (bytes && owner(to) < 0) return INVALID_VALUE;
    std::memset(to, byte, bytes);
    return SUCCESS;
}

Status emulated_cudaPointerGetAttributes(void* attributes, void* pointer) {
    struct Attributes {
        int type, device;
        void *on_device, *on_host;
    };
    const int device = owner(pointer);
    const Attributes found = device < 0 ? Attributes{0, -2, nullptr, pointer} : Attributes{2, device, pointer, nullptr};
    return answer(static_cast<Attributes*>(attributes), found);
}

Status emulated_cudaGetDeviceCount(int* count) {
    *count = settings.status ? 0 : settings.devices;
    return Status(settings.status);
}

Status emulated_cudaSetDevice(int number) {
    return number < 0 || number >= settings.devices ? INVALID_DEVICE : answer(&current_device, number);
}

Status emulated_cudaDeviceGetAttribute(int* value, int attribute) {
    const std::map<int, s64> known = {
        {1, 1024},                         // threads in a block
        {5, 0x7fffffff},                   // blocks in a grid's x
        {8, 48 << 10},                     // shared memory for a block
        {10, 32},                          // threads in a warp
        {16, 4},                           // multiprocessors
        {39, 1536},                        // threads on a multiprocessor
        {41, 1},                           // unified addressing
        {75, settings.architecture / 10},  // compute capability
        {76, settings.architecture % 10},
        {97, settings.shared_limit},       // shared memory for a block that asks for more
    };
    return answer(value, known.count(attribute) ? known.at(attribute) : 0);
}

// The start of cudaDeviceProp, which has 1,008 bytes in CUDA 13.
struct Properties {
    char name[256], uuid[16], luid[12];
    s64 memory, shared_bytes;
    int registers, warp_size;
    char rest[696];
};

Status emulated_cudaGetDeviceProperties(Properties* properties, int number) {
    return answer(properties, Properties{"Emulated GPU", {char(1 + number)}, {}, settings.capacity, 48 << 10, 65536, 32});
}

Status emulated_cudaGetDevice(int* number) { return answer(number, current_device); }
Status emulated_cudaDriverGetVersion(int* version) { return answer(version, settings.driver); }
Status emulated_cudaRuntimeGetVersion(int* version) { return answer(version, 13000); }
Status emulated_cudaDeviceCanAccessPeer(int* can) { return answer(can, 0); }
Status emulated_cudaStreamIsCapturing(void*, int* is) { return answer(is, 0); }
Status emulated_cudaStreamSynchronize() { return count_wait(); }
Status emulated_cudaGetLastError() { return SUCCESS; }

// Streams and events have nothing to do but to differ from each other.
Status emulated_cudaStreamCreate(u64* handle) {
    static u64 last = 64;
    const std::lock_guard guard(driver_lock);
    return answer(handle, ++last);
}

#define SAME_AS(original, name) [[gnu::alias("emulated_" #original)]] Status emulated_##name();
SAME_AS(cudaMemcpyPeerAsync, cudaMemcpyPeer)
SAME_AS(cudaMemsetAsync, cudaMemset)
SAME_AS(cudaStreamSynchronize, cudaDeviceSynchronize)
SAME_AS(cudaStreamSynchronize, cudaEventSynchronize)
SAME_AS(cudaStreamCreate, cudaStreamCreateWithFlags)
SAME_AS(cudaStreamCreate, cudaStreamCreateWithPriority)
SAME_AS(cudaStreamCreate, cudaEventCreate)
SAME_AS(cudaStreamCreate, cudaEventCreateWithFlags)
SAME_AS(cudaGetLastError, cudaPeekAtLastError)
SAME_AS(cudaGetLastError, cudaStreamDestroy)
SAME_AS(cudaGetLastError, cudaStreamWaitEvent)
SAME_AS(cudaGetLastError, cudaEventRecord)
SAME_AS(cudaGetLastError, cudaEventRecordWithFlags)
SAME_AS(cudaGetLastError, cudaEventQuery)
SAME_AS(cudaGetLastError, cudaEventDestroy)

// A context is a device.
Status cuCtxGetCurrent(u64* context) { return answer(context, 1 + current_device); }
Status cuCtxGetDevice(int* number) { return answer(number, current_device); }
Status cuCtxSetCurrent(u64) { return SUCCESS; }

}  // extern "C"
