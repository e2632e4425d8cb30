// NumPy's order of summation, so that a total has the same bits on every back end. A row of more than `pairwise_leaf`
// values is split after the multiple of 8 at or below its middle, again and again, and the halves' sums are added.
#pragma once

#include "portability.h"

namespace GW_NAMESPACE {

[[maybe_unused]] constexpr int pairwise_leaf = 128;

// The sum of a piece that is split no further, with `origin` subtracted from each value.
template <class V>
GW_FN double leaf_sum(const V* values, int n, double origin) {
    double sum = 0;
    int i = 0;
    if (n >= 8) {
        double parts[8] = {};
        for (; i + 8 <= n; i += 8) {
            GW_UNROLL
            for (int k = 0; k < 8; ++k) parts[k] += double(values[i + k]) - origin;
        }
        sum = ((parts[0] + parts[1]) + (parts[2] + parts[3])) + ((parts[4] + parts[5]) + (parts[6] + parts[7]));
    }
    for (; i < n; ++i) sum += double(values[i]) - origin;
    return sum;
}

}  // namespace GW_NAMESPACE
