// What CUDA gives a kernel, for a host compiler. emulator.cpp runs the threads.

#include <math.h>
#include <string.h>

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __fdividef(a, b) ((a) / (b))

struct Index {
    unsigned x;
};
enum Meeting { finished, block_barrier, warp_barrier, warp_shuffle, warp_vote };

extern "C" {
extern Index threadIdx, blockIdx;
// Waits for the rest of the warp or block, which must arrive from the same line.
unsigned long long meet(Meeting meeting, int line, unsigned long long value, int lane_mask);
}

#define __syncthreads() meet(block_barrier, __LINE__, 0, 0)
#define __syncthreads_or(value) meet(block_barrier, __LINE__, value, 0)
#define __syncwarp() meet(warp_barrier, __LINE__, 0, 0)
#define __any_sync(mask, value) ((void)sizeof(char[mask == ~0u ? 1 : -1]), meet(warp_vote, __LINE__, value, 0))
#define __shfl_xor_sync(mask, value, lane_mask) shuffle<mask>(__LINE__, value, lane_mask)

template <unsigned mask, class V>
inline V shuffle(int line, V value, int lane_mask) {
    static_assert(mask == ~0u, "only whole warps are emulated");
    unsigned long long bits = 0;
    memcpy(&bits, &value, sizeof value);
    bits = meet(warp_shuffle, line, bits, lane_mask);
    memcpy(&value, &bits, sizeof value);
    return value;
}

inline double __hiloint2double(int high, int low) {
    const int halves[] = {low, high};
    double value;
    memcpy(&value, halves, sizeof value);
    return value;
}

template <class T, class V>
inline T atomicAdd(T* cell, V value) {
    return __atomic_fetch_add(cell, value, __ATOMIC_RELAXED);
}

// No other thread runs between the load and the store.
#define GW_ATOMIC(name, update)                                    \
    template <class T, class V>                                    \
    inline T name(T* cell, V given) {                              \
        const T old = __atomic_load_n(cell, __ATOMIC_RELAXED), value = given; \
        __atomic_store_n(cell, update, __ATOMIC_RELAXED);          \
        return old;                                                \
    }
GW_ATOMIC(atomicMin, old < value ? old : value)
GW_ATOMIC(atomicMax, old > value ? old : value)
GW_ATOMIC(atomicOr, old | value)
GW_ATOMIC(atomicExch, value)

// Calls a kernel with an array of pointers to its arguments, as the driver does.
template <class... Parameters>
inline void call(void (*kernel)(Parameters...), void** next) {
    struct InOrder {
        InOrder(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    InOrder{kernel, *static_cast<Parameters*>(*next++)...};
}
