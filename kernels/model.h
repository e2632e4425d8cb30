// What a model's C++ works with. That is a header in models/, or is emitted from a traced program.
// It defines a struct in the namespace `models`, with
//
//     template <class L> static GW_FN void advance(const Block<L>& block, typename L::Real (&out)[4]);
//
// which gives the next four observations of a lane's replications and updates their state. A header makes one call for
// its variates, from substream 0, and gives their number as `draws`, so that the native back end can make them ahead.
#pragma once

#include "variates.h"

namespace GW_NAMESPACE {

template <class L>
struct Block {
    using Scalar = typename L::Scalar;
    const Scalar* reals;      // the model's parameters, as its Python `Kernel` lists them
    const u32* integers;
    const Scalar* schedule;   // the rows of the kernel's schedule from this block's first step, if it has one
    typename L::Real* cells;  // the state
    i64 stride;
    Draws<L> draws;
    u32 index;                // the block holds steps 4 * index to 4 * index + 3, counted from 0
    u64* fault = nullptr;     // where a traced program reports what goes wrong: see program.h
    u32 lane = 0;             // and the number by which it names this replication

    GW_FN typename L::Real& state(i64 i) const { return cells[i * stride]; }
};

}  // namespace GW_NAMESPACE
