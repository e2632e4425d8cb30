// Simulates, sorts and sums a chunk, a tile at a time, so that a value reaches main memory only once.
#pragma once

#include "partition.h"
#include "simulate.h"

namespace GW_NAMESPACE {

template <class T>
GW_FN Vector<double> load_doubles(const T* from) {
#if GW_BYTES == 64 && defined(__AVX512F__)
    if constexpr (sizeof(T) == 4) return _mm512_cvtps_pd(_mm256_loadu_ps(from));
#elif GW_BYTES == 32 && defined(__AVX2__)
    if constexpr (sizeof(T) == 4) return _mm256_cvtps_pd(_mm_loadu_ps(from));  // GCC would convert in halves.
#endif
    return __builtin_convertvector((load<T, width<double> * sizeof(T)>(from)), Vector<double>);
}

// A sample to be added, and where the totals are then to be copied, if anywhere.
template <class T>
struct Addend {
    const T* sample;
    double* mark;
};

// Adds samples to the totals from `first` to `last`, held in so many vectors. The last may overlap the one before it.
template <class T, int vectors>
void add_columns(const Addend<T>* rows, i64 count, double* totals, i64 first, i64 last) {
    const auto column = [&](int k) { return k + 1 < vectors ? first + k * width<double> : last - width<double>; };
    Vector<double> sum[vectors];
    const auto write = [&](double* to) {
        GW_UNROLL
        for (int k = 0; k < vectors; ++k) store(to + column(k), sum[k]);
    };
    GW_UNROLL
    for (int k = 0; k < vectors; ++k) sum[k] = load(totals + column(k));
    for (const Addend<T>* row = rows; row < rows + count; ++row) {
        GW_UNROLL
        for (int k = 0; k < vectors; ++k) sum[k] += load_doubles(row->sample + column(k));
        if (row->mark) write(row->mark);
    }
    write(totals);
}

template <class T, int... sizes>
GW_FN void add_samples(const Addend<T>* rows, i64 count, double* totals, i64 first, i64 last, std::integer_sequence<int, sizes...>) {
    constexpr i64 lanes = width<double>, most = sizeof...(sizes);
    static constexpr decltype(&add_columns<T, 1>) add[] = {add_columns<T, sizes + 1>...};
    if (last - first < lanes) {
        for (const Addend<T>* row = rows; row < rows + count; ++row)
            for (i64 i = first; i < last; ++i) {
                totals[i] += row->sample[i];
                if (row->mark) row->mark[i] = totals[i];
            }
        return;
    }
    while (last - first > most * lanes) {
        const i64 vectors = lesser(most, (last - first) / lanes - 1);  // At least one whole vector must be left.
        add[vectors - 1](rows, count, totals, first, first + vectors * lanes);
        first += vectors * lanes;
    }
    add[ceil_div(last - first, lanes) - 1](rows, count, totals, first, last);
}

// Adds the samples from `step` on, at at(0), at(1), ..., to an experiment's totals, over the ranks `first` to `last`.
template <class T, class At>
void accumulate(const Chunk& chunk, const native::Sums sums, i64 experiment, i64 step, i64 steps, i64 first, i64 last, const At& at) {
    constexpr i64 most = 16;
    const i64 p = chunk.replications, slot = chunk.active[experiment], every = sums.every;
    const i64 window = u32(chunk.start + step) / u32(every);
    i64 mark = experiment * sums.candidates + window - u32(chunk.start) / u32(every), boundary = (window + 1) * every;
    for (i64 done = 0, index = chunk.start + step; done < steps; done += most) {
        Addend<T> rows[most];
        const i64 count = lesser(steps - done, most);
        for (i64 row = 0; row < count; ++row) {
            const bool marked = ++index == boundary;
            rows[row] = {at(done + row), marked ? sums.marks + mark * p : nullptr};
            mark += marked, boundary += marked * every;
        }
        add_samples(rows, count, sums.totals + slot * p, first, last, std::make_integer_sequence<int, 13>());
    }
}

// The same in three stages that each use the whole team, for a few large experiments.
// stage(step, steps) readies the unsorted samples that from(experiment, step) then points to.
template <class T, class Stage, class From>
void record_in_stages(Team& team, const Chunk& chunk, const native::Store<T>& history, const native::Sums& sums,
                      const Stage& stage, const From& from) {
    const i64 p = chunk.replications, unit = Strip<T>::tile_steps * team.size, ranks = 2000;
    const i64 stride = greater((i64(1) << 20) * team.size / (chunk.count * p * unit), i64(1)) * unit;
    for (i64 step = 0; step < chunk.steps; step += stride) {
        const i64 steps = lesser(stride, chunk.steps - step), parts = ceil_div(p, ranks);
        stage(step, steps);
        sort_all<T>(
            team, chunk.count * steps, p, [&](i64 row) { return from(row / steps, step + row % steps); },
            [&](i64 row) { return sample_at(history, chunk.active[row / steps], chunk.start + step + row % steps, p); });
        if (!sums.every) continue;
        for_each_task(team, chunk.count * parts, 0.2 * chunk.count * steps * p, [&](i64 task, int) {
            const i64 experiment = task / parts, first = task % parts * ranks;
            accumulate<T>(chunk, sums, experiment, step, steps, first, lesser(first + ranks, p),
                          [&](i64 row) { return sample_at(history, chunk.active[experiment], chunk.start + step + row, p); });
        });
    }
}

template <class T>
void record_array(Team& team, const T* samples, const Chunk& chunk, const native::Store<T>& history,
                  const native::Sums& sums) {
    record_in_stages(team, chunk, history, sums, [](i64, i64) {}, [&](i64 experiment, i64 step) {
        return samples + (experiment * chunk.steps + step) * chunk.replications;
    });
}

template <class T>
void record_model(Team& team, const native::Streams<T>& streams, const Chunk& chunk, const native::Store<T>& history,
                  const native::Sums& sums) {
    const i64 p = chunk.replications;
    const auto stored = [&](i64 experiment, i64 step) {
        return sample_at(history, chunk.active[experiment], chunk.start + step, p);
    };
    if (p > 20000 || (p >= 500 && team.size > 1 && chunk.count < 6 * team.size)) {
        const auto stage = [&](i64 step, i64 steps) { simulate_into(team, streams, chunk, step, steps, stored); };
        return record_in_stages(team, chunk, history, sums, stage, stored);
    }
    // Experiments share a strip until their lanes fill whole vectors, or the waste is small.
    i64 together = 1;
    while (together * p < 64 || (together * p % width<T> && together * p < 400)) ++together;
    const double nanoseconds = (1 + streams.cost) * chunk.count * chunk.steps * p;
    for_each_task(team, ceil_div(chunk.count, together), nanoseconds, [&](i64 task, int worker) {
        const i64 lanes = lesser(together, chunk.count - task * together) * p;
        char* memory = static_cast<char*>(team.scratch(worker, sort_bytes<T>(p) + Strip<T>::bytes(lanes, streams)));
        Strip<T> strip(streams, chunk, task * together * p, lanes, memory + sort_bytes<T>(p));
        for (i64 step = 0; step < chunk.steps; step += strip.tile_steps) {
            const i64 steps = lesser(strip.tile_steps, chunk.steps - step);
            strip.aim([&](i64 experiment) { return stored(experiment, step); });
            strip.advance(step, steps);
            strip.for_each_experiment([&](i64 experiment, i64, i64 lane, i64) {
                T* samples[Strip<T>::tile_steps];
                samples_from(history, chunk.active[experiment], chunk.start + step, steps, p, samples);
                const auto at = [&](i64 row) { return samples[row]; };
                sort_rows<T>(0, steps, p, memory, [&](i64 row) { return strip.row(row) + lane; }, at);
                if (sums.every) accumulate<T>(chunk, sums, experiment, step, steps, 0, p, at);
            });
        }
        strip.keep_state();
    });
}

}  // namespace GW_NAMESPACE
