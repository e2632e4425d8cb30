// Customers of an M/M/1 queue, by Lindley's recursion. The state is the last customer's response time.
// reals: the mean gap between arrivals, and the mean service time.
// integers: the customers present at time 0, and whether the output is the wait.
#pragma once

#include "../model.h"

namespace GW_NAMESPACE::models {

struct mm1 {
    template <class L>
    static GW_FN void advance(const Block<L>& block, typename L::Real (&out)[4]) {
        typename L::Real drawn[8], gaps[4], services[4];
        block.draws.exponentials(block.index, 0, drawn);
        GW_UNROLL
        for (int i = 0; i < 4; ++i) {
            gaps[i] = drawn[i] * block.reals[0];
            services[i] = drawn[4 + i] * block.reals[1];
        }
        typename L::Real response = block.state(0);
        const i32 still_present = i32(block.integers[0] - 4 * block.index);
        GW_UNROLL
        for (int i = 0; i < 4; ++i) {
            const bool present = i < still_present;
            const typename L::Real wait = present ? response : greater(response - gaps[i], L::broadcast(0));
            response = wait + services[i];
            out[i] = block.integers[1] ? wait : response;
        }
        block.state(0) = response;
    }
};

}  // namespace GW_NAMESPACE::models
