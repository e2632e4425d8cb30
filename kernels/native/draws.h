// Makes the random bits of some vectors ahead of their use. A core overlaps the turns of a short loop far better than
// those of one that also holds the logarithms and the model, and the bits stay in the first-level cache.
#pragma once

#include "../variates.h"
#include "vector.h"

namespace GW_NAMESPACE {

// For one call that draws n variates in each of up to `capacity` vectors.
template <class T, int n>
class DrawsAhead {
    using L = VectorLane<T>;
    using Word = typename L::Word;
    static constexpr int words_each = sizeof(T) / 4, counters = n * words_each / 4;
    // Until this round, substreams 0 and 1 have products in common, which the compiler finds if it knows their numbers.
    static constexpr u32 split = 4;
    // As many counters as the registers hold.
    static constexpr int together = GW_BYTES == 64 ? 4 : sizeof(T) == 4 ? 2 : 3;

public:
    static constexpr i64 capacity = 32 / words_each;

    // `addresses` has the experiments and then the replications of each vector.
    __attribute__((noinline)) DrawsAhead(u64 seed, u32 block, u32 substream, const Word* addresses, i64 vectors) {
        const Philox<L> generator{seed};
        Word halfway[capacity * counters + together][4];
        const auto begin = [&](u32 first) __attribute__((always_inline)) {
            for (i64 v = 0; v < vectors; ++v) {
                Word words[counters][4];
                GW_UNROLL
                for (int i = 0; i < counters; ++i) generator.begin(block, addresses[2 * v + 1], first + i, addresses[2 * v], words[i]);
                generator.template rounds<1, split, false>(words);
                GW_UNROLL
                for (int i = 0; i < 4 * counters; ++i) halfway[v * counters + i / 4][i % 4] = pin(words[i / 4][i % 4]);
            }
        };
        if (counters > 1 && substream == 0) begin(0);
        else begin(words_each * substream);
        const i64 total = vectors * counters;
        for (i64 i = 4 * total; i % (4 * together); ++i) halfway[i / 4][i % 4] = pin(Word{});
        for (i64 first = 0; first < total; first += together) {
            Word words[together][4];
            GW_UNROLL
            for (int i = 0; i < 4 * together; ++i) words[i / 4][i % 4] = halfway[first + i / 4][i % 4];
            generator.template rounds<split, 9, true>(words);
            GW_UNROLL
            for (int i = 0; i < together; ++i) generator.finish(words[i], bits[first + i]);
        }
    }

    GW_FN Draws<L> operator[](i64 v) const { return {0, Word{}, Word{}, bits + v * counters}; }

private:
    typename L::Pair bits[capacity * counters + together][2];
};

}  // namespace GW_NAMESPACE
