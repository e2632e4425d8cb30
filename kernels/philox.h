// Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): 128 random bits from a counter and a key.
#pragma once

#include "lane.h"

namespace GW_NAMESPACE {

// The counter is (block, replication, substream, experiment), and the key is the seed. Between rounds, words 1 and 3
// already hold the next round's key, which keeps that step out of the chain of multiplications.
template <class L>
struct Philox {
    using Word = typename L::Word;
    static constexpr u32 factor0 = 0xD2511F53u, factor1 = 0xCD9E8D57u;
    u64 seed;

    GW_FN u32 key0(u32 round) const { return u32(seed) + round * 0x9E3779B9u; }
    GW_FN u32 key1(u32 round) const { return u32(seed >> 32) + round * 0xBB67AE85u; }

    // Round 0 multiplies only what all lanes share, so it is done on scalars.
    GW_FN void begin(u32 block, Word replication, u32 substream, Word experiment, Word (&words)[4]) const {
        const u64 product0 = u64(factor0) * block, product1 = u64(factor1) * substream;
        words[0] = L::word(u32(product1 >> 32) ^ key0(0)) ^ replication;
        words[1] = L::word(u32(product1) ^ key0(1));
        words[2] = L::word(u32(product0 >> 32) ^ key1(0)) ^ experiment;
        words[3] = L::word(u32(product0) ^ key1(1));
    }

    // Takes several counters round by round, so that one's multiplications fill the waits of the others'.
    // `pinned` keeps the compiler from undoing that order, but also from sharing work between the counters.
    template <u32 first, u32 end, bool pinned, int count>
    GW_FN void rounds(Word (&words)[count][4]) const {
        GW_UNROLL
        for (u32 round = first; round < end; ++round) {
            // A lane that keeps whole products mixes in the keys of two rounds with one instruction.
            const auto keys = [&](u64 now, u64 next) { return !L::whole_products ? next : round % 2 ? 0 : now << 32 | next; };
            GW_UNROLL
            for (int i = 0; i < count; ++i) {
                Word high0, low0, high1, low1;
                L::template multiply<pinned>(factor0, words[i][0], keys(key1(round), key1(round + 1)), high0, low0);
                L::template multiply<pinned>(factor1, words[i][2], keys(key0(round), key0(round + 1)), high1, low1);
                words[i][0] = high1 ^ words[i][1];
                words[i][1] = low1;
                words[i][2] = high0 ^ words[i][3];
                words[i][3] = low0;
            }
        }
    }

    // Round 9. It gives words 0 and 1 as the upper and lower half of one pair, and words 2 and 3 as another.
    static GW_FN void finish(const Word (&words)[4], typename L::Pair (&pairs)[2]) {
        pairs[0] = L::multiply_and_mix(factor1, words[2], words[1]);
        pairs[1] = L::multiply_and_mix(factor0, words[0], words[3]);
    }
};

// The bits of `count` substreams in a row.
template <class L, int count>
GW_FN void philox(u64 seed, u32 block, typename L::Word replication, u32 substream, typename L::Word experiment,
                  typename L::Pair (&pairs)[count][2]) {
    const Philox<L> generator{seed};
    typename L::Word words[count][4];
    GW_UNROLL
    for (int i = 0; i < count; ++i) generator.begin(block, replication, substream + i, experiment, words[i]);
    generator.template rounds<1, 9, false>(words);
    GW_UNROLL
    for (int i = 0; i < count; ++i) generator.finish(words[i], pairs[i]);
}

// Models count their substreams up from 0, and detectors from here.
constexpr u32 partner_substream = 0x80000000u;

// The index that a candidate is compared with in one stratum: uniform among `width` indices.
GW_FN i64 partner(u64 seed, u32 experiment, u32 candidate, u32 stratum, i64 start, u32 width) {
    const i64 first = start + i64(stratum) * width;
    if (width == 1) return first;
    u64 pairs[1][2];
    philox<ScalarLane<float>>(seed, candidate, stratum, partner_substream, experiment, pairs);
    return first + i64(((pairs[0][0] >> 32) * width) >> 32);
}

}  // namespace GW_NAMESPACE
