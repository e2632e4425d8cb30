// Tests candidates against the averages of their windows, and against their partners.
#pragma once

#include "../philox.h"
#include "record.h"
#include "statistics.h"

namespace GW_NAMESPACE {

// Snaps the averages that lie between the neighbours of a tied value, since no other can move.
template <class T>
void snap_all(T* mean, const T* candidate, const T* latest, i64 p) {
    i64 next = 0;
    for (i64 first = 0, last; first + 1 < p; first = last) {
        while (first + width<T> < p && !any(load(candidate + first) == load(candidate + first + 1))) first += width<T>;
        for (last = first + 1; last < p && candidate[last] == candidate[first];) ++last;
        if (last == first + 1) continue;
        if (first > 0) next += count_below<false>(mean + next, p - next, candidate[first - 1]);
        for (; next < p && (last == p || mean[next] <= candidate[last]); ++next)
            mean[next] = snap(mean[next], candidate, latest, p);
    }
}

// Adds a candidate to `dropped`, and takes the average of its window from the totals at the window's end.
template <class T>
GW_FN void average_window(const T* candidate, const double* mark, double scale, i64 p, double* dropped, T* mean) {
    constexpr i64 lanes = width<double>;
    if (p < lanes) {
        for (i64 i = 0; i < p; ++i) mean[i] = T((mark[i] - (dropped[i] += candidate[i])) * scale);
        return;
    }
    using Narrow = Vector<T, lanes * sizeof(T)>;
    const auto finish = [&](i64 i, Vector<double> before) {
        const Vector<double> sum = before + load_doubles(candidate + i);
        const auto average = __builtin_convertvector((load(mark + i) - sum) * scale, Narrow);
        store(dropped + i, sum);
        __builtin_memcpy(mean + i, &average, sizeof average);
    };
    const Vector<double> last = load(dropped + p - lanes);  // It may overlap the vector before it.
    for (i64 i = 0; i < p - lanes; i += lanes) finish(i, load(dropped + i));
    finish(p - lanes, last);
}

// The chunk's start and steps are the first candidate's index and the number of candidates.
template <class T>
void compare_means(Team& team, const Chunk& chunk, const native::Store<T>& history, const native::Sums& sums,
                   const native::Test& test, u8* out) {
    const i64 p = chunk.replications, judge_bytes = Judge<T>::bytes(test, p);
    // Each task takes some candidates of one experiment: all of them, unless experiments are too few to share out.
    const i64 parts = lesser(ceil_div(team.size, chunk.count), chunk.steps), size = ceil_div(chunk.steps, parts);
    const auto add = [p](double* __restrict sum, const T* __restrict sample) {
        for (i64 i = 0; i < p; ++i) sum[i] += sample[i];
    };
    const double nanoseconds = size * (p + Judge<T>::nanoseconds(test, p));
    for_each_range(team, chunk.count * parts, nanoseconds, [&](i64 first, i64 last, int worker) {
        char* memory = static_cast<char*>(team.scratch(worker, judge_bytes + p * (sizeof(double) + sizeof(T))));
        const Judge<T> judge(test, p, memory);
        double* const copy = reinterpret_cast<double*>(memory + judge_bytes);
        T* const mean = reinterpret_cast<T*>(copy + p);
        for (i64 task = first; task < last; ++task) {
            const i64 experiment = task / parts, slot = chunk.active[experiment], begin = task % parts * size;
            double* dropped = sums.dropped + slot * p;
            if (parts > 1) dropped = static_cast<double*>(__builtin_memcpy(copy, dropped, p * sizeof(double)));
            for (i64 c = 0; c < lesser(begin + size, chunk.steps); ++c) {
                const i64 index = chunk.start + c;
                const T* candidate = sample_at(history, slot, index, p);
                // The candidates were stored long ago. Ask for those of the next experiment meanwhile.
                if (parts == 1 && experiment + 1 < chunk.count)
                    prefetch(sample_at(history, chunk.active[experiment + 1], index, p), p);
                if (c < begin) {
                    add(dropped, candidate);
                    continue;
                }
                const double* mark = sums.marks + (experiment * chunk.steps + c) * p;
                average_window(candidate, mark, 1 / ((index + 1) * (sums.every - 1.0)), p, dropped, mean);
                if (has_ties(candidate, p)) snap_all(mean, candidate, sample_at(history, slot, (index + 1) * sums.every - 1, p), p);
                out[experiment * chunk.steps + c] = judge.rejects(candidate, mean);
            }
        }
    });
    if (parts == 1) return;
    for (i64 experiment = 0; experiment < chunk.count; ++experiment) {
        const i64 slot = chunk.active[experiment];
        for (i64 c = 0; c < chunk.steps; ++c) add(sums.dropped + slot * p, sample_at(history, slot, chunk.start + c, p));
    }
}

template <class T>
void count_rejections(Team& team, const Chunk& chunk, const native::Store<T>& history, const native::Plan& plan,
                      const native::Test& test, int* out) {
    struct Row {
        int candidate, start, width, strata, allowed;
    };
    const Row* rows = reinterpret_cast<const Row*>(plan.rows);
    const i64 p = chunk.replications;
    const double each = lesser(rows[plan.candidates - 1].strata, rows[plan.candidates - 1].allowed + 2) * Judge<T>::nanoseconds(test, p);
    // A group of candidates is tested in rounds, so that their partners' cache misses overlap.
    constexpr i64 most = 16;
    const i64 size = each > 20000 ? 1 : most, groups = ceil_div(plan.candidates, size);
    for_each_range(team, chunk.count * groups, size * each, [&](i64 first, i64 last, int worker) {
        const Judge<T> judge(test, p, team.scratch(worker, Judge<T>::bytes(test, p)));
        for (i64 task = first; task < last; ++task) {
            const i64 experiment = task / groups, slot = chunk.active[experiment], begin = task % groups * size;
            int* const counts = out + experiment * plan.candidates;
            i64 open[most], count = 0;
            for (i64 c = begin; c < lesser(begin + size, plan.candidates); ++c) {
                counts[c] = plan.skip && plan.skip[experiment * plan.candidates + c] ? rows[c].allowed + 1 : 0;
                if (counts[c] <= rows[c].allowed && rows[c].strata > 0) open[count++] = c;
            }
            // The latest partners are the likeliest to differ, so they go first.
            for (int done = 1; count > 0; ++done) {
                const T* partners[most];
                for (i64 k = 0; k < count; ++k) {
                    const Row& row = rows[open[k]];
                    const i64 index = partner(plan.seed, plan.experiments[slot], row.candidate, row.strata - done, row.start, row.width);
                    partners[k] = sample_at(history, slot, index, p);
                    if (row.width > 1 || done == 1) prefetch(partners[k], p);
                }
                i64 still = 0;
                for (i64 k = 0; k < count; ++k) {
                    const i64 c = open[still] = open[k];
                    counts[c] += judge.rejects(sample_at(history, slot, rows[c].candidate, p), partners[k]);
                    still += (counts[c] <= rows[c].allowed) & (done < rows[c].strata);
                }
                count = still;
            }
        }
    });
}

}  // namespace GW_NAMESPACE
