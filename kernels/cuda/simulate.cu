// Advances a model in lockstep. The loader puts the model's code before this file.
#include "../model.h"
#include "common.cuh"

namespace gw {

// A task is one replication, so neighbouring threads write neighbouring values of a sample.
// Step `start` goes to the row `index`, and has the first row of the schedule.
template <class Model, class T>
GW_KERNEL simulate(i64 first, i64 last, GW_ROWS_OF(T), i32 index, i32 start, i32 steps, u64 seed,
                   const u32* __restrict__ experiments, const T* __restrict__ reals, const u32* __restrict__ integers,
                   const T* __restrict__ schedule, i32 columns, T* __restrict__ state, i32 cells, u64* fault) {
    const i64 task = Team<1>::task(first);
    if (task >= last) return;
    const Rows<T> rows GW_ROWS;
    const i64 position = task / p, slot = active[position];
    const u32 replication = u32(task - position * p);
    Block<ScalarLane<T>> block{reals, integers, schedule, state + slot * cells * p + replication, p,
                               {seed, experiments[slot], replication}, u32(start) / 4, fault, u32(slot * p + replication)};
    for (i32 step = 0; step < steps; step += 4, ++block.index, block.schedule += 4 * columns) {
        T out[4];
        Model::advance(block, out);
        // The four rows follow each other unless pages are shorter than that.
        T* to = rows.sample(position, index + step);
        GW_UNROLL
        for (int i = 0; i < 4; ++i, to += p) {
            if (i && page_bits < 2 && table) to = rows.sample(position, index + step + i);
            to[replication] = out[i];
        }
    }
}

}  // namespace gw
