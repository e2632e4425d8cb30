// What the CUDA kernels share: exact values, the place of a sample, and teams of threads.
//
// Every kernel runs in blocks of `threads`, and starts with the parameters `first` and `last`: the tasks that
// this launch does. That is how gpuwarm/backends/cuda/kernels.py cuts long work into short launches.
#pragma once

#include "../lane.h"

// Asking for only two blocks on a multiprocessor keeps the compiler from spilling registers to fit more.
#define GW_KERNEL GW_KERNEL_FOR(2)
#define GW_KERNEL_FOR(blocks) __global__ void __launch_bounds__(threads, blocks)

namespace gw {

[[maybe_unused]] constexpr int threads = 256, warp = 32;
[[maybe_unused]] constexpr u32 whole_warp = 0xffffffffu;

template <int bytes>
struct Signed {
    using Type = i64;
};

template <>
struct Signed<4> {
    using Type = i32;
};

// A stored float32 or float64. CuPy compiles with -ftz=true, under which float32 instructions take subnormals for
// zero, so values are ordered and converted by their bits. That also spares a consumer GPU's few float64 units.
template <class T>
struct Value {
    using Bits = typename Format<T>::Bits;
    using Key = typename Signed<sizeof(T)>::Type;
    static constexpr Bits sign = Bits(1) << (8 * sizeof(T) - 1);
    static constexpr Key last_key = Key(sign - 1);
    Bits bits;

    // An integer that is ordered as the value is. Both zeros give 0.
    GW_FN Key key() const { return Key(bits & sign ? sign - bits : bits); }
    static GW_FN Value of_key(Key key) { return {key < 0 ? sign - Bits(key) : Bits(key)}; }

    GW_FN bool operator<(Value other) const { return key() < other.key(); }
    GW_FN bool operator<=(Value other) const { return key() <= other.key(); }
    GW_FN bool operator==(Value other) const { return key() == other.key(); }

    GW_FN explicit operator double() const {
        if constexpr (sizeof(T) == 4) {
            if ((bits & ~sign) - 1 < 0x7fffffu) return double(key()) * 0x1p-149;
        }
        return double(bit_cast<T>(bits));
    }

    static GW_FN Value nearest(double x) {
        if constexpr (sizeof(T) == 4) {
            // Adding 1.5 * 2^-97 rounds to a multiple of 2^-149, and leaves that multiple in the low bits.
            if (Value<double>{bit_cast<u64>(x) << 1 >> 1} < Value<double>{bit_cast<u64>(0x1p-126)})
                return of_key(i32(bit_cast<u64>(x + 0x1.8p-97)));
        }
        return {bit_cast<Bits>(T(x))};
    }
};

// Where the samples of the active slots are. With a table they are in a store's pages, and `pitch` is the number
// of slots. Without one they are in an array (active, pitch, p).
template <class V>
struct Rows {
    V* pool;
    const i32* table;
    const i32* active;
    i32 pitch, page_bits, p;

    GW_FN V* sample(i64 position, i32 index) const {
        if (!table) return pool + (position * pitch + index) * p;
        const i64 page = table[i64(index >> page_bits) * pitch + active[position]];
        return pool + ((page << page_bits) + (index & ((1 << page_bits) - 1))) * p;
    }
};

// A kernel takes its rows as separate parameters, so that each array can be checked at the launch.
#define GW_ROWS_OF(V) \
    V *__restrict__ pool, const i32 *__restrict__ table, const i32 *__restrict__ active, i32 pitch, i32 page_bits, i32 p
#define GW_ROWS {pool, table, active, pitch, page_bits, p}

// How many of the first `count` values of the merged runs come from run a.
template <class V>
GW_FN i32 merge_path(const V* a, i32 n, const V* b, i32 m, i32 count) {
    i32 low = greater(count - m, 0), high = lesser(count, n);
    while (low < high) {
        const i32 middle = (low + high) / 2;
        if (a[middle] <= b[count - 1 - middle]) low = middle + 1;
        else high = middle;
    }
    return low;
}

// `size` neighbouring threads that do one task together.
template <int size>
struct Team {
    static GW_FN i64 task(i64 first) { return first + i64(blockIdx.x) * (threads / size) + threadIdx.x / size; }
    static GW_FN int member() { return threadIdx.x % size; }

    // Waits for the team, whose writes it can then read. The team is a block, or lies within a warp.
    static GW_FN void wait() {
        if constexpr (size > warp) __syncthreads();
        else __syncwarp();
    }

    // Gives every member the same result, combined in a fixed order. The team is a warp or a block.
    template <class V, class Combine>
    static GW_FN V reduce(V value, Combine combine) {
        GW_UNROLL
        for (int distance = warp / 2; distance; distance /= 2)
            value = combine(value, __shfl_xor_sync(whole_warp, value, distance));
        if constexpr (size > warp) {
            __shared__ V parts[threads / warp];
            if (threadIdx.x % warp == 0) parts[threadIdx.x / warp] = value;
            __syncthreads();
            value = parts[0];
            for (int i = 1; i < threads / warp; ++i) value = combine(value, parts[i]);
            __syncthreads();
        }
        return value;
    }

    template <class V>
    static GW_FN V sum(V value) {
        return reduce(value, [](V a, V b) { return a + b; });
    }

    static GW_FN bool any(bool value) {
        if constexpr (size > warp) return __syncthreads_or(value);
        else return __any_sync(whole_warp, value);
    }
};

}  // namespace gw
