// Customers of an M/M/1 queue, by Lindley's recursion. The state is the last customer's response time.
// reals: the mean gap between arrivals, and the mean service time.
// integers: the customers present at time 0, and whether the output is the wait.
#pragma once

#include "../model.h"

namespace GW_NAMESPACE::models {

struct mm1 {
    static constexpr int draws = 8;

    template <class L>
    static GW_FN void advance(const Block<L>& block, typename L::Real (&out)[4]) {
        typename L::Real drawn[8], response = block.state(0);
        block.draws.exponentials(block.index, 0, drawn);
        const auto serve = [&](i32 present, bool gives_wait) {
            GW_UNROLL
            for (int i = 0; i < 4; ++i) {
                const auto left = greater(response - drawn[i] * block.reals[0], L::broadcast(0));
                const auto wait = i < present ? response : left;
                response = wait + drawn[4 + i] * block.reals[1];
                out[i] = gives_wait ? wait : response;
            }
        };
        // On vectors the usual case has no branches. A CUDA thread selects instead, and is spared the second copy.
        const i32 present = i32(block.integers[0] - 4 * block.index);
        if (sizeof response == sizeof *block.reals || present > 0 || block.integers[1]) serve(present, block.integers[1]);
        else serve(0, false);
        block.state(0) = response;
    }
};

}  // namespace GW_NAMESPACE::models
