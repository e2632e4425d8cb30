// Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): 128 random bits from a counter and a key.
#pragma once

#include "lane.h"

namespace GW_NAMESPACE {

// The counter is (block, replication, substream, experiment), and the key is the seed. This takes `count`
// substreams in a row, round by round, so that one's multiplications fill the waits of the other's.
// Each gives words 0 and 1 as the upper and lower half of one pair, and words 2 and 3 as another.
template <class L, int count>
GW_FN void philox(u64 seed, u32 block, typename L::Word replication, u32 substream, typename L::Word experiment,
                  typename L::Pair (&pairs)[count][2]) {
    typename L::Word words[count][4];
    constexpr u32 factor0 = 0xD2511F53u, factor1 = 0xCD9E8D57u;
    const auto key0 = [&](u32 round) { return u32(seed) + round * 0x9E3779B9u; };
    const auto key1 = [&](u32 round) { return u32(seed >> 32) + round * 0xBB67AE85u; };
    // Each even round mixes in its own key and, through the low words, that of the next round: a vector
    // does both in one instruction. Round 0 multiplies only what all lanes share, so it is done on scalars.
    GW_UNROLL
    for (u32 i = 0; i < count; ++i) {
        const u64 product0 = u64(factor0) * block, product1 = u64(factor1) * (substream + i);
        words[i][0] = L::word(u32(product1 >> 32) ^ key0(0)) ^ replication;
        words[i][1] = L::word(u32(product1) ^ key0(1));
        words[i][2] = L::word(u32(product0 >> 32) ^ key1(0)) ^ experiment;
        words[i][3] = L::word(u32(product0) ^ key1(1));
    }
    GW_UNROLL
    for (u32 round = 1; round < 9; ++round) {
        const u64 keys0 = round % 2 ? 0 : u64(key0(round)) << 32 | key0(round + 1);
        const u64 keys1 = round % 2 ? 0 : u64(key1(round)) << 32 | key1(round + 1);
        GW_UNROLL
        for (u32 i = 0; i < count; ++i) {
            typename L::Word high0, low0, high1, low1;
            L::multiply(factor0, words[i][0], keys1, high0, low0);
            L::multiply(factor1, words[i][2], keys0, high1, low1);
            words[i][0] = high1 ^ words[i][1];
            words[i][1] = low1;
            words[i][2] = high0 ^ words[i][3];
            words[i][3] = low0;
        }
    }
    GW_UNROLL
    for (u32 i = 0; i < count; ++i) {
        pairs[i][0] = L::multiply_and_mix(factor1, words[i][2], words[i][1]);
        pairs[i][1] = L::multiply_and_mix(factor0, words[i][0], words[i][3]);
    }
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
