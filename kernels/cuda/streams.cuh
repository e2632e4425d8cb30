// A model's replications, as the kernels that advance them take them. The loader puts the model's code first.
#pragma once

#include "../model.h"
#include "common.cuh"

namespace gw {

// See `Streams` in gpuwarm/backends/streams.py. The schedule starts at the first step of the launch.
template <class T>
struct Streams {
    u64 seed;
    const u32* experiments;
    const T* reals;
    const u32* integers;
    const T* schedule;
    i32 columns;
    T* state;
    i32 cells;
    u64* fault;

    // One of a slot's p replications at `step`, which is `done` steps into the launch.
    GW_FN Block<ScalarLane<T>> block(i32 slot, u32 replication, i32 p, i32 step, i32 done) const {
        // No slot is negative. But a seed that may differ between threads has its round keys kept in registers, where
        // those of a common one would be worked out again for every block, on sm_100 and later.
        const Draws<ScalarLane<T>> draws{seed + (slot < 0), experiments[slot], replication};
        T* own = state + i64(slot) * cells * p + replication;
        const T* rows = schedule + i64(done) * columns;
        return {reals, integers, rows, own, p, draws, u32(step) / 4, fault, u32(slot) * p + replication};
    }

    template <class Model>
    GW_FN void advance(Block<ScalarLane<T>>& block, T (&out)[4]) const {
        Model::advance(block, out);
        ++block.index;
        block.schedule += 4 * columns;
    }
};

#define GW_STREAMS_OF(T)                                                                                          \
    u64 seed, const u32 *__restrict__ experiments, const T *__restrict__ reals, const u32 *__restrict__ integers, \
        const T *__restrict__ schedule, i32 columns, T *__restrict__ state, i32 cells, u64 *fault
#define GW_STREAMS {seed, experiments, reals, integers, schedule, columns, state, cells, fault}

}  // namespace gw
