// ARMA in transposed direct form: state j holds what the past adds to the value j + 1 steps ahead.
// reals: the constant, then each lag's AR and MA coefficients. integers: the number of lags.
#pragma once

#include "../model.h"

namespace GW_NAMESPACE::models {

struct arma {
    static constexpr int draws = 4;

    template <class L>
    static GW_FN void advance(const Block<L>& block, typename L::Real (&out)[4]) {
        typename L::Real noise[4];
        block.draws.normals(block.index, 0, noise);
        // With the usual orders as constants, the compiler removes the filter's loops and branches.
        switch (const u32 lags = block.integers[0]) {
            case 1: return filter(block, 1, noise, out);
            case 2: return filter(block, 2, noise, out);
            case 3: return filter(block, 3, noise, out);
            case 4: return filter(block, 4, noise, out);
            case 5: return filter(block, 5, noise, out);
            default: return filter(block, lags, noise, out);
        }
    }

    template <class L, class Real>
    static GW_FN void filter(const Block<L>& block, u32 lags, const Real (&noise)[4], Real (&out)[4]) {
        const typename L::Scalar* weights = block.reals + 1;
        // Cell j after `steps` more steps. Taking all four steps at once reads and writes each cell once.
        const auto cell = [&](u32 j, u32 steps) {
            Real sum = j + steps < lags ? block.state(j + steps) : L::broadcast(0);
            GW_UNROLL
            for (u32 i = 0; i < 4; ++i) {
                const u32 lag = j + steps - 1 - i;
                if (i < steps && lag < lags) sum = sum + (out[i] * weights[2 * lag] + noise[i] * weights[2 * lag + 1]);
            }
            return sum;
        };
        GW_UNROLL
        for (u32 i = 0; i < 4; ++i) out[i] = (noise[i] + block.reals[0]) + cell(0, i);
        for (u32 j = 0; j < lags; ++j) block.state(j) = cell(j, 4);
    }
};

}  // namespace GW_NAMESPACE::models
