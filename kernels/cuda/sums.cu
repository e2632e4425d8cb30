// Running sums of order statistics, and the averages of windows. Each sum is added up in order by one thread.
#include "common.cuh"

namespace gw {

// A task is one order statistic of one slot. `marks` has `count` rows a slot, from that of window `first_window`.
template <class T>
GW_KERNEL accumulate(i64 first, i64 last, GW_ROWS_OF(const Value<T>), i32 start, i32 steps, i32 every,
                     double* __restrict__ totals, double* __restrict__ marks, i32 first_window, i32 count) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const Rows<const Value<T>> rows GW_ROWS;
    const i64 position = task / p, rank = task - position * p, own = i64(active[position]) * p + rank;
    i64 mark = (position * count + (start / every - first_window)) * p + rank;
    i32 wait = every - start % every;
    double total = totals[own];
    for (i32 index = start; index < start + steps;) {
        const Value<T>* from = rows.sample(position, index) + rank;
        const i32 stop = lesser((index | ((1 << page_bits) - 1)) + 1, start + steps);
        for (; index < stop; ++index, from += p) {
            total += double(*from);
            if (--wait) continue;
            marks[mark] = total;
            mark += p;
            wait = every;
        }
    }
    totals[own] = total;
}

// A task is one order statistic of one slot, for `steps` of the `count` candidates from number `start`.
// Candidate c is the sample `index + c`, and `shares[c]` is 1 over the size of its window.
template <class T>
GW_KERNEL average(i64 first, i64 last, GW_ROWS_OF(const Value<T>), i32 index, i32 start, i32 steps, i32 count,
                  const double* __restrict__ marks, const double* __restrict__ shares, double* __restrict__ dropped,
                  Value<T>* __restrict__ means) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const Rows<const Value<T>> rows GW_ROWS;
    const i64 position = task / p, rank = task - position * p, own = i64(active[position]) * p + rank;
    double sum = dropped[own];
    for (i32 c = start; c < start + steps; ++c) {
        const i64 cell = (position * count + c) * p + rank;
        sum += double(rows.sample(position, index + c)[rank]);
        means[cell] = Value<T>::nearest((marks[cell] - sum) * shares[c]);
    }
    dropped[own] = sum;
}

// float32 to float64. CuPy's own conversion loses subnormals. A task is one value.
template <class T>
GW_KERNEL widen(i64 first, i64 last, const Value<T>* __restrict__ from, double* __restrict__ to) {
    const i64 task = Team<1>::task(first);
    if (task < last) to[task] = double(from[task]);
}

}  // namespace gw
