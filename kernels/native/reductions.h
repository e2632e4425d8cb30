// Reductions of unsorted samples: sums of rows, and sums of scores. Also the transposition of samples into runs.
#pragma once

#include "../pairwise.h"
#include "tasks.h"
#include "wave_operations.h"

namespace GW_NAMESPACE {

template <class T>
void transpose_samples(Team& team, const native::Samples<T>& in, T* runs, i64 experiment_pitch, i64 pitch) {
    constexpr i64 lanes = width<T>, side = 1024 / sizeof(T);  // A block of this side stays in the second-level cache.
    const i64 steps = in.steps, p = in.replications, rows = lesser(p, lanes);
    // With fewer replications than lanes, a vector reads on into later samples, so the last steps are moved one by one.
    const i64 in_squares = p >= lanes ? steps : 4 * p < lanes ? 0 : steps - ceil_div(lanes, p);
    const i64 squared = in_squares < lanes ? 0 : in_squares;
    // The last block of each kind takes what is left over, and its last square overlaps the one before it.
    const i64 across = greater(p / side, i64(1)), down = greater(squared / side, i64(1)), blocks = across * down;
    for_each_range(team, in.count * blocks, 2 + 0.5 * p * steps / blocks, [&](i64 task, i64 last, int) {
        for (; task < last; ++task) {
            const T* samples = in.values + task / blocks * steps * p;
            T* out = runs + task / blocks * experiment_pitch;
            const i64 column = task % blocks / down, row = task % down;
            const i64 last_run = column + 1 == across ? p : (column + 1) * side, last_step = row + 1 == down ? squared : (row + 1) * side;
            for (i64 run = column * side; run < last_run; run += lanes)
                for (i64 first = row * side; first < last_step; first += lanes) {
                    const i64 step = lesser(first, squared - lanes), r = lesser(run, p - rows);
                    Vector<T> square[lanes];
                    GW_UNROLL
                    for (int k = 0; k < lanes; ++k) square[k] = load(samples + (step + k) * p + r);
                    transpose(square);
                    GW_UNROLL
                    for (int k = 0; k < lanes; ++k)
                        if (k < rows) store(out + (r + k) * pitch + step, square[k]);
                }
            if (row + 1 == down)
                for (i64 r = column * side; r < last_run; ++r)
                    for (i64 step = squared; step < steps; ++step) out[r * pitch + step] = samples[step * p + r];
        }
    });
}

template <class T>
double pairwise_sum(const T* values, i64 n, double origin) {
    if (n <= pairwise_leaf) return leaf_sum(values, int(n), origin);
    const i64 half = n / 16 * 8;
    return pairwise_sum(values, half, origin) + pairwise_sum(values + half, n - half, origin);
}

template <class T>
void row_sums(Team& team, const native::Samples<T>& in, const double* origins, double* out) {
    const i64 rows = in.steps, n = in.replications;
    for_each_range(team, in.count * rows, 2 + 0.2 * n, [&](i64 row, i64 last, int) {
        for (i64 block = row / rows; row < last; ++block) {
            const double origin = origins ? origins[block] : 0;
            for (const i64 end = lesser((block + 1) * rows, last); row < end; ++row)
                out[row] = n <= pairwise_leaf ? leaf_sum(in.values + row * n, int(n), origin) : pairwise_sum(in.values + row * n, n, origin);
        }
    });
}

// Sums one experiment's scores. A value's four scores, each raised by 128, are the bytes of one word. Its even and its
// odd bytes are added apart, in 16 bits each, which holds the sum of up to 256 of them.
template <class T>
class Scorer {
    using Scoring = native::Scoring<T>;
    using Words = Vector<u32>;
    using Mask = decltype(Vector<T>{} < Vector<T>{});
    static constexpr int lanes = width<u32>, most = 256, tile = 2048, bias = 128, unrolled = 4;

public:
    Scorer(const Scoring& scoring, i64 experiment) : groups(scoring.groups) {
        for (int k = 0; k < Scoring::edge_count; ++k)
            edges[k] = VectorLane<T>::broadcast(scoring.edges[experiment * Scoring::edge_count + k]);
        u32 previous = 0;
        for (int k = 0; k <= Scoring::edge_count; ++k) {
            const signed char* own = scoring.scores + (experiment * (Scoring::edge_count + 1) + k) * Scoring::kinds;
            u32 word = 0;
            for (int kind = 0; kind < Scoring::kinds; ++kind) word |= u32(own[kind] + bias) << 8 * kind;
            changes[k] = Mask{} + int(word ^ previous);
            previous = word;
        }
    }

    // Adds some consecutive samples to their cell (groups, kinds) and to their totals (steps, kinds).
    void add(const T* samples, i64 steps, i64 p, int* cell, int* totals) {
        for (i64 r = 0; r < p; r += most)
            for (i64 step = 0; step < steps; step += most)
                add_block(samples + step * p + r, int(lesser(steps - step, i64(most))), int(lesser(p - r, i64(most))), p,
                          r % groups, cell, totals + step * Scoring::kinds);
    }

private:
    void add_block(const T* values, int steps, int count, i64 p, i64 group, int* cell, int* totals) {
        const int vectors = (count + lanes - 1) / lanes, together = count == p ? tile / count : 1;
        const Words bytes = Words{} + 0x00ff00ff, last = bytes & Words(positions<u32>() < count - (vectors - 1) * lanes);
        Words even[most / lanes], odd[most / lanes];
        for (int v = 0; v < vectors; ++v) even[v] = odd[v] = Words{};
        for (int first = 0; first < steps; first += together) {
            const int rows = lesser(together, steps - first);
            score(values + first * p, rows * count);
            for (int row = 0; row < rows; ++row) {
                Words low{}, high{};
                for (int v = 0; v < vectors; ++v) {
                    const Words word = load(words + row * count + v * lanes), mask = v + 1 < vectors ? bytes : last;
                    const Words a = word & mask, b = word >> 8 & mask;
                    even[v] += a, odd[v] += b, low += a, high += b;
                }
                unpack(total(low), total(high), count, totals + (first + row) * Scoring::kinds);
            }
        }
        for (int r = 0; r < count; ++r, group = group + 1 == groups ? 0 : group + 1)
            unpack(even[r / lanes][r % lanes], odd[r / lanes][r % lanes], steps, cell + group * Scoring::kinds);
    }

    // Fills `words` for so many values.
    void score(const T* values, int count) {
        constexpr int step = unrolled * width<T>;
        int i = 0;
        for (; i + step <= count; i += step) score_vectors(values + i, words + i);
        if (i == count) return;
        if (i) return score_vectors(values + count - step, words + count - step);
        T padded[step] = {};
        __builtin_memcpy(padded, values, count * sizeof(T));
        score_vectors(padded, words);
    }

    GW_FN void score_vectors(const T* values, u32* to) const {
        Vector<T> x[unrolled];
        Mask word[unrolled];
        GW_UNROLL
        for (int v = 0; v < unrolled; ++v) x[v] = load(values + v * width<T>), word[v] = changes[0];
        _Pragma("GCC unroll 1")
        for (int k = 0; k < Scoring::edge_count; ++k) {
            GW_UNROLL
            for (int v = 0; v < unrolled; ++v) word[v] ^= (x[v] > edges[k]) & changes[k + 1];
        }
        GW_UNROLL
        for (int v = 0; v < unrolled; ++v) {
            const auto narrow = __builtin_convertvector(word[v], Vector<u32, 4 * width<T>>);
            __builtin_memcpy(to + v * width<T>, &narrow, sizeof narrow);
        }
    }

    static GW_FN u32 total(Words x) {
        u32 each[lanes], sum = 0;
        store(each, x);
        for (int k = 0; k < lanes; ++k) sum += each[k];
        return sum;
    }

    static GW_FN void unpack(u32 even, u32 odd, int terms, int* sums) {
        using Four = Vector<int, 16>;
        const Four fields = Four{int(even & 0xffff), int(odd & 0xffff), int(even >> 16), int(odd >> 16)};
        const Four result = load<int, 16>(sums) + fields - bias * terms;
        __builtin_memcpy(sums, &result, sizeof result);
    }

    const i64 groups;
    Vector<T> edges[Scoring::edge_count];
    Mask changes[Scoring::edge_count + 1];  // The bits in which each bin's word differs from the one before.
    u32 words[tile + lanes] = {};
};

// `cells` and `totals` start at zero.
template <class T>
void score_sums(Team& team, const native::Samples<T>& in, const native::Scoring<T>& scoring, int* cells, int* totals) {
    const i64 p = in.replications, kinds = scoring.kinds;
    for_each_range(team, scoring.count * scoring.cells, (3 + 0.5 * p) * in.steps / scoring.cells, [&](i64 task, i64 last, int) {
        for (i64 experiment = task / scoring.cells; task < last; ++experiment) {
            Scorer<T> scorer(scoring, experiment);
            for (const i64 end = lesser((experiment + 1) * scoring.cells, last); task < end; ++task) {
                const int* const mark = scoring.marks + (task - experiment * scoring.cells);
                scorer.add(in.values + (scoring.rows[experiment] * in.steps + mark[0]) * p, mark[1] - mark[0], p,
                           cells + task * scoring.groups * kinds, totals + (experiment * in.steps + mark[0]) * kinds);
            }
        }
    });
}

}  // namespace GW_NAMESPACE
