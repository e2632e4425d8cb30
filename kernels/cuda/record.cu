// Simulates, sorts and sums in one kernel, so that a sample goes to device memory once and is not read back.
#include "streams.cuh"

namespace gw {

// One pass of Batcher's merge exchange (Knuth, The Art of Computer Programming 3, algorithm 5.2.2M) and all that follow
// it, with Knuth's p, q, r and d as `bit`, `span`, `wanted` and `distance`. All indices are constants, so the values
// stay in registers. A model's observations are never NaN or subnormal, so they need no keys.
template <int top, int bit = top, int span = top, int wanted = 0, int distance = top, class T, int n>
GW_FN void merge_exchange(T (&values)[n]) {
    GW_UNROLL
    for (int i = 0; i < n - distance; ++i) {
        if ((i & bit) != wanted) continue;
        const T a = values[i], b = values[i + distance];
        if constexpr (sizeof(T) == 4) values[i] = fminf(a, b), values[i + distance] = fmaxf(a, b);
        else values[i] = b < a ? b : a, values[i + distance] = b < a ? a : b;
    }
    if constexpr (span > bit) merge_exchange<top, bit, span / 2, bit, span - bit>(values);
    else if constexpr (bit > 1) merge_exchange<top, bit / 2, top, 0, bit / 2>(values);
}

template <int n, int top = 1, class T>
GW_FN void sort_in_registers(T* sample) {
    if constexpr (2 * top < n) {
        sort_in_registers<n, 2 * top>(sample);
    } else {
        T values[n];
        GW_UNROLL
        for (int i = 0; i < n; ++i) values[i] = sample[i];
        merge_exchange<top>(values);
        GW_UNROLL
        for (int i = 0; i < n; ++i) sample[i] = values[i];
    }
}

// total + value for a finite value, with one float64 instruction and not two, as a consumer GPU has few units for
// them. Shifted into the fields of a float64, the bits of a float32 are its value over 2^896.
GW_FN double plus(double total, float value) {
    const i64 shifted = i64(bit_cast<i32>(value)) * (1 << 29);
    return fma(__hiloint2double(i32(shifted >> 32) & ~(7 << 28), i32(shifted)), 0x1p896, total);
}

GW_FN double plus(double total, double value) { return total + value; }

// The thread's number, in a way that keeps the compiler from holding what follows from it in registers.
GW_FN u32 thread_afresh() {
    u32 thread = threadIdx.x;
    asm volatile("" : "+r"(thread));
    return thread % threads;
}

// A task is one slot of `size` replications, and a block takes as many as it has threads for. It works through a tile
// of steps at a time, in shared memory: a thread simulates each replication, then a thread sorts each sample, and then
// a thread stores and sums each order statistic. `start`, `steps` and the page are multiples of the tile. The sums are
// as in `accumulate`. Larger samples, and models in float64, take more registers than two blocks on a
// multiprocessor can have.
template <class Model, class T, int size, bool sums>
GW_KERNEL_FOR(sizeof(T) == 4 && size <= 100 ? 2 : 1)
record(i64 first, i64 last, i32 start, i32 steps, GW_STREAMS_OF(T), GW_ROWS_OF(T), i32 every,
       double* __restrict__ totals, double* __restrict__ marks, i32 first_window, i32 count) {
    // Neighbouring samples are an odd number of values apart, or of 16-byte words, so that they use different banks.
    constexpr int slots = threads / size, tile = 128 / sizeof(T), row = size * sizeof(T) % 32 == 16 ? size : size | 1;
    alignas(16) __shared__ T shared[slots * tile * row];
    const Streams<T> streams GW_STREAMS;
    const u32 lowest = u32(first) + blockIdx.x * slots, present = lesser(u32(last) - lowest, u32(slots));
    // The sort needs nearly all the registers, so nothing else is carried from one tile to the next.
    for (i32 index = start; index < start + steps; index += tile) {
        if (const u32 thread = thread_afresh(), own = thread / size, member = thread % size; own < present) {
            const u32 column = own * tile * row + member;
            auto block = streams.block(active[lowest + own], member, size, index, index - start);
            GW_KEEP_LOOP
            for (u32 cell = column; cell < (own + 1) * tile * row; cell += 4 * row) {
                T out[4];
                streams.template advance<Model>(block, out);
                GW_UNROLL
                for (int i = 0; i < 4; ++i) shared[cell + i * row] = out[i];
            }
        }
        __syncthreads();
        GW_KEEP_LOOP
        for (u32 sample = threadIdx.x; sample < present * tile; sample += threads)
            sort_in_registers<size>(shared + sample * row);
        __syncthreads();
        // A thread reads just the cells that it writes in the next tile, so no third barrier is needed.
        const u32 thread = thread_afresh(), own = thread / size, member = thread % size;
        if (own >= present) continue;
        const u32 position = lowest + own, column = own * tile * row + member;
        const u32 slot = active[position], page = table[u64(u32(index) >> page_bits) * u32(pitch) + slot];
        T* to = pool + ((u64(page) << page_bits) + (index & ((1 << page_bits) - 1))) * size + member;
        const u32 window = u32(index) / u32(every);
        u32 due = (window + 1) * every - 1 - index, offset = 0;
        const u64 mark = (u64(position) * u32(count) + (window - first_window)) * size + member;
        double total = sums ? totals[u64(slot) * size + member] : 0;
        GW_UNROLL
        for (u32 step = 0; step < tile; ++step) {
            const T value = to[step * size] = shared[column + step * row];
            if constexpr (sums) {
                total = plus(total, value);
                if (step != due) continue;
                marks[mark + offset] = total;
                offset += size, due += every;
            }
        }
        if (sums) totals[u64(slot) * size + member] = total;
    }
}

}  // namespace gw
