// The segmented sort: a bitonic network in registers for tiles of a sample, and merges of the tiles.
#include "common.cuh"

namespace gw {

// Skips a cell of shared memory after every 32, so that threads with a run of cells each use different banks.
GW_FN int padded(int cell) { return cell + cell / warp; }

// The bitonic network is the kind in which all comparators ascend: a merge first compares each place with its mirror
// image, and then with the places at half the distance each time. Member t holds the places from t * items on.

// The stages from `stride` down, within one member's keys. `mask` turns a place into its partner in the first.
template <int stride, int mask, class Key, int items>
GW_FN void within(Key (&keys)[items]) {
    GW_UNROLL
    for (int i = 0; i < items; ++i) {
        if (i & stride) continue;
        const Key low = lesser(keys[i], keys[i ^ mask]), high = greater(keys[i], keys[i ^ mask]);
        keys[i] = low;
        keys[i ^ mask] = high;
    }
    if constexpr (stride > 1) within<stride / 2, stride / 2>(keys);
}

template <int size, class Key, int items>
GW_FN void sort_within(Key (&keys)[items]) {
    if constexpr (size > 2) sort_within<size / 2>(keys);
    within<size / 2, size - 1>(keys);
}

// One stage between members: by shuffles inside a warp, and through shared memory beyond it.
template <bool mirror, class Key, int items>
GW_FN void across(Key (&keys)[items], Key* shared, int stride) {
    const int mask = mirror ? 2 * stride - 1 : stride, flip = mirror ? items - 1 : 0;
    Key others[items];
    if (stride < warp) {
        GW_UNROLL
        for (int i = 0; i < items; ++i) others[i] = __shfl_xor_sync(whole_warp, keys[i ^ flip], mask);
    } else {
        GW_UNROLL
        for (int i = 0; i < items; ++i) shared[i * threads + threadIdx.x] = keys[i ^ flip];
        __syncthreads();
        GW_UNROLL
        for (int i = 0; i < items; ++i) others[i] = shared[i * threads + (threadIdx.x ^ mask)];
        __syncthreads();
    }
    const bool upper = threadIdx.x & stride;
    GW_UNROLL
    for (int i = 0; i < items; ++i) keys[i] = (others[i] < keys[i]) != upper ? others[i] : keys[i];
}

template <int team, class Key, int items>
GW_FN void network(Key (&keys)[items], Key* shared) {
    // Unrolled, the long networks would take many seconds to compile and would not fit the instruction cache.
    constexpr int unrolled = team * items <= 256 ? 5 : 1;
    sort_within<items>(keys);
#pragma unroll unrolled
    for (int level = 0; (1 << level) < team; ++level) {
        across<true>(keys, shared, 1 << level);
#pragma unroll unrolled
        for (int lower = level - 1; lower >= 0; --lower) across<false>(keys, shared, 1 << lower);
        within<items / 2, items / 2>(keys);
    }
}

// Each member holds a run of the keys. They pass through shared memory, so that the team writes side by side.
template <int team, class V, int items>
GW_FN void write(const typename V::Key (&keys)[items], typename V::Key* shared, V* to, int count) {
    GW_UNROLL
    for (int i = 0; i < items; ++i) shared[padded(threadIdx.x * items + i)] = keys[i];
    Team<team>::wait();
    const int member = Team<team>::member(), origin = (threadIdx.x - member) * items;
    GW_UNROLL
    for (int i = 0; i < items; ++i) {
        const int place = i * team + member;
        if (place < count) to[place] = V::of_key(shared[padded(origin + place)]);
    }
}

// A task is one of the `tiles` tiles of a sample. Sample r is number `start + r % steps` of the slot at position
// r / steps. It is read from row r of `source` if there is one, and written to row r - `base` of `spare` if there
// is one; otherwise it stays where it is.
template <class T, int team, int items>
GW_KERNEL sort_tiles(i64 first, i64 last, GW_ROWS_OF(Value<T>), i32 start, i32 steps, i32 tiles,
                     const Value<T>* __restrict__ source, Value<T>* __restrict__ spare, i64 base) {
    using V = Value<T>;
    __shared__ typename V::Key shared[threads * items + threads * items / warp];
    const Rows<V> rows GW_ROWS;
    // A team with no task takes part in the barriers, with nothing to read or write.
    const i64 own = Team<team>::task(first), task = lesser(own, last - 1), r = team < threads ? task : task / tiles;
    const i32 offset = team < threads ? 0 : i32(task - r * tiles) * team * items, count = own < last ? p - offset : 0;
    V* home = rows.sample(r / steps, start + i32(r % steps));
    const V* from = (source ? source + r * p : home) + offset;
    typename V::Key keys[items];
    GW_UNROLL
    for (int i = 0; i < items; ++i) {
        const int place = i * team + Team<team>::member();
        keys[i] = place < count ? from[place].key() : V::last_key;
    }
    network<team>(keys, shared);
    write<team>(keys, shared, (spare ? spare + (r - base) * p : home) + offset, count);
}

// Merges sorted runs of `width` values in pairs, from the samples to `spare` or back.
// A task is one of the `pieces` pieces of a sample's output.
template <class T, int items>
GW_KERNEL merge_runs(i64 first, i64 last, GW_ROWS_OF(Value<T>), i32 start, i32 steps, i32 pieces, i32 width,
                     Value<T>* __restrict__ spare, i64 base, i32 back) {
    using V = Value<T>;
    using Key = typename V::Key;
    constexpr int piece = threads * items;
    __shared__ Key shared[piece + piece / warp];
    __shared__ i32 ends[2];
    const Rows<V> rows GW_ROWS;
    const i64 task = Team<threads>::task(first), r = task / pieces;
    const i32 offset = i32(task - r * pieces) * piece, count = lesser(p - offset, piece), done = offset % (2 * width);
    V *home = rows.sample(r / steps, start + i32(r % steps)), *away = spare + (r - base) * p;
    const i32 left = p - (offset - done), run = lesser(width, left);
    const V *a = (back ? away : home) + (offset - done), *b = a + run;
    if (threadIdx.x < 2)
        ends[threadIdx.x] = merge_path(a, run, b, lesser(width, left - run), done + count * threadIdx.x);
    __syncthreads();
    const i32 n = ends[1] - ends[0];
    for (i32 i = threadIdx.x; i < count; i += threads)
        shared[i] = (i < n ? a[ends[0] + i] : b[done - ends[0] + i - n]).key();
    __syncthreads();
    const i32 before = lesser(i32(threadIdx.x) * items, count);
    i32 i = merge_path(shared, n, shared + n, count - n, before), j = n + before - i;
    Key keys[items];
    GW_UNROLL
    for (int k = 0; k < items; ++k) {
        const Key x = i < n ? shared[i] : V::last_key, y = j < count ? shared[j] : V::last_key;
        keys[k] = lesser(x, y);
        i += x <= y;
        j += x > y;
    }
    __syncthreads();
    write<threads>(keys, shared, (back ? home : away) + offset, count);
}

}  // namespace gw
