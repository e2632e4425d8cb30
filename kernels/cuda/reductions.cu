// Reductions of unsorted samples. Real numbers are added in a fixed order, and only integers by atomic operations.
#include "../pairwise.h"
#include "../samples.h"
#include "common.cuh"

namespace gw {

// A task is one of the `leaves` pieces of a row, which run between consecutive `bounds`. Each `rows` share an origin.
template <class T>
GW_KERNEL sum_leaves(i64 first, i64 last, const Value<T>* __restrict__ values, const i32* __restrict__ bounds, i32 leaves,
                     const double* __restrict__ origins, i32 rows, double* __restrict__ sums) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const i64 row = task / leaves, leaf = task - row * leaves;
    sums[task] = leaf_sum(values + row * bounds[leaves] + bounds[leaf], bounds[leaf + 1] - bounds[leaf],
                          origins ? origins[row / rows] : 0);
}

// A line of the plan in `Backend.tally`.
struct TallyLine {
    i64 row, slot, begin, end, seen, width;
};

// Lowers or raises a float64 by its bits, which are ordered as signed integers if it is positive and in reverse, as
// unsigned ones, if it is negative.
template <bool lower>
GW_FN void widen_range(double* bound, double value) {
    const i64 bits = bit_cast<i64>(value);
    if (bits >= 0 && lower) atomicMin(reinterpret_cast<i64*>(bound), bits);
    else if (bits >= 0) atomicMax(reinterpret_cast<i64*>(bound), bits);
    else if (lower) atomicMax(reinterpret_cast<u64*>(bound), u64(bits));
    else atomicMin(reinterpret_cast<u64*>(bound), u64(bits));
}

// A task is one replication in one of the `touched` batches of a line, over at most `length` steps from `offset`.
template <class T>
GW_KERNEL tally_sums(i64 first, i64 last, const Value<T>* __restrict__ samples, i32 steps, i32 p,
                     const i64* __restrict__ plan, i32 batches, i32 touched, i32 offset, i32 length,
                     double* __restrict__ sums, double* extremes) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const i64 replication = task % p, part = task / p % touched;
    const TallyLine line = reinterpret_cast<const TallyLine*>(plan)[task / p / touched];
    const i64 room = line.width - line.seen % line.width;  // in the line's first batch
    const i64 begin = line.begin + (part ? room + (part - 1) * line.width : 0) + offset;
    const i64 end = lesser(line.begin + lesser(room + part * line.width, line.end - line.begin), begin + length);
    if (begin >= end) return;
    const Value<T>* from = samples + (line.row * steps + begin) * p + replication;
    double* const own = sums + (line.slot * batches + line.seen / line.width + part) * p + replication;
    Value<T> low = *from, high = low;
    double sum = *own;
    for (i64 step = begin; step < end; ++step, from += p) {
        sum += double(*from);
        if (*from < low) low = *from;
        if (high < *from) high = *from;
    }
    *own = sum;
    widen_range<true>(extremes + 2 * line.slot, double(low));
    widen_range<false>(extremes + 2 * line.slot + 1, double(high));
}

// A task is one replication in one of a line's `pieces` runs of `length` steps.
template <class T>
GW_KERNEL tally_counts(i64 first, i64 last, const Value<T>* __restrict__ samples, i32 steps, i32 p,
                       const i64* __restrict__ plan, i32 batches, i32 pieces, i32 length,
                       const Value<T>* __restrict__ edges, i32 edge_count, i32 groups, i64* counts) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const TallyLine line = reinterpret_cast<const TallyLine*>(plan)[task / p / pieces];
    const i64 replication = task % p, group = ((replication + 1) * groups - 1) / p, bins = 2 * edge_count + 1;
    const i64 skipped = task / p % pieces * length, end = lesser(line.begin + skipped + length, line.end);
    const Value<T>* const own = edges + line.slot * edge_count;
    i64 batch = line.slot * batches + (line.seen + skipped) / line.width, filled = (line.seen + skipped) % line.width;
    for (i64 step = line.begin + skipped; step < end; ++step) {
        const Value<T> value = samples[(line.row * steps + step) * p + replication];
        const i64 below = count_below<false>(own, edge_count, value);
        const i64 bin = 2 * below + (below < edge_count && own[below] == value);
        atomicAdd(reinterpret_cast<u64*>(counts) + (batch * groups + group) * bins + bin, u64(1));
        if (++filled == line.width) ++batch, filled = 0;
    }
}

// See `Backend.score_sums`. A task is one of an experiment's `runs` runs of `length` steps, over one of its `pieces`
// pieces of `depth` * `groups` replications. Member g takes group g. `cells` and `totals` start at zero.
template <class T>
GW_KERNEL score_sums(i64 first, i64 last, const Value<T>* __restrict__ samples, i32 steps, i32 p,
                     const i32* __restrict__ rows, const Value<T>* __restrict__ edges, const u32* __restrict__ scores,
                     const i32* __restrict__ marks, i32 cell_count, i32 groups, i32 runs, i32 length, i32 pieces,
                     i32 depth, i32* cells, i32* totals) {
    using Warp = Team<warp>;
    constexpr int edge_count = 15, kinds = 4;
    const i64 task = Warp::task(first);
    if (task >= last) return;
    const i64 experiment = task / pieces / runs;
    const i32 begin = i32(task / pieces % runs) * length, end = lesser(begin + length, steps), group = Warp::member();
    const i32 lowest = i32(task % pieces) * depth * groups, beyond = group < groups ? lesser(lowest + depth * groups, p) : 0;
    const Value<T>* const own = edges + experiment * edge_count;
    i32 cell = i32(count_below<true>(marks, cell_count, begin)) - 1, kept[kinds] = {};
    for (i32 step = begin; step < end; ++step) {
        const Value<T>* const sample = samples + (i64(rows[experiment]) * steps + step) * p;
        i32 sums[kinds] = {};
        for (i32 r = lowest + group; r < beyond; r += groups) {
            int bin = 0;
            GW_UNROLL
            for (int half = 8; half; half /= 2) bin += own[bin + half - 1] < sample[r] ? half : 0;
            const u32 word = scores[experiment * (edge_count + 1) + bin];
            GW_UNROLL
            for (int k = 0; k < kinds; ++k) sums[k] += (signed char)(word >> 8 * k);
        }
        const bool closes = step + 1 == marks[cell + 1], leaves = closes || step + 1 == end;
        GW_UNROLL
        for (int k = 0; k < kinds; ++k) {
            const i32 total = Warp::sum(sums[k]);
            if (group == k) atomicAdd(totals + (experiment * steps + step) * kinds + k, total);
            kept[k] += sums[k];
            if (leaves && group < groups) atomicAdd(cells + ((experiment * cell_count + cell) * groups + group) * kinds + k, kept[k]);
            if (leaves) kept[k] = 0;
        }
        cell += closes;
    }
}

}  // namespace gw
