// Sums, extremes and histograms of unsorted samples. See `Backend.tally`.
#pragma once

#include "../samples.h"
#include "buffer.h"
#include "record.h"
#include "wave_operations.h"

namespace GW_NAMESPACE {

using BinEntry = unsigned short;

// Finds values' bins by a table over a uniform grid. Values and edges go to their cells by the same non-decreasing
// function, so the table is exact for a cell that holds no edge. Only in the other cells is there a search.
template <class T>
class Binner {
    static constexpr int lanes = width<T>;
    using Cells = Vector<i32, 4 * lanes>;

public:
    static constexpr int tile = 512, most_cells = 1 << 14;

    // `table` has room for `most_cells` entries. The grid is as fine as so many values can pay for.
    Binner(const T* edges, i64 count, i64 values, BinEntry* table)
        : edges(edges), count(count), cells(int(lesser(values / 8 + 1, i64(most_cells)))), table(table) {
        // The outermost edges are left off the grid, since a heavy tail would crowd the others into a few cells.
        const i64 finite = count_below<false>(edges, count, T(__builtin_inf())), outer = finite / 64;
        if (finite > 1) {
            const T first = edges[outer], factor = T(cells - 3) / (edges[finite - 1 - outer] - first);
            if (factor > 0 && factor < __builtin_inf()) low = first, scale = factor;
        } else if (finite && edges[0] > -__builtin_inf()) {
            low = edges[0], scale = T(1e30);
        }
        // An entry is twice the number of edges in earlier cells, plus one if its own cell holds any.
        // One that does not fit becomes the largest, which is odd and so leads to a search.
        const auto entry = [](i64 bin) { return BinEntry(lesser(bin, i64(0xffff))); };
        int filled = 0;
        for (i64 k = 0; k < count; ++k) {
            const int cell = cells_of(VectorLane<T>::broadcast(edges[k]))[0];
            if (cell < filled) continue;
            for (; filled < cell; ++filled) table[filled] = entry(2 * k);
            table[filled++] = entry(2 * k + 1);
        }
        for (; filled < cells; ++filled) table[filled] = entry(2 * count);
    }

    // Counts n values, value i in the histogram at counts + offsets[i]. Both arrays can be read for a whole tile.
    // Each stage has a loop of its own, so that no load has to wait for the address of a store.
    void add(const T* values, int n, const u32* offsets, i64* counts) const {
        constexpr int word = 64, burst = 8;
        const BinEntry* const entries = table;
        const int padded = (n + word - 1) / word * word;
        u32 cell[tile], bins[tile], places[tile];
        for (int i = 0; i < padded; i += lanes) {
            const Cells found = cells_of(load(values + i));
            __builtin_memcpy(cell + i, &found, sizeof found);
        }
        for (int i = 0; i < padded; i += 16) {
            GW_UNROLL
            for (int k = 0; k < 16; ++k) {
                u32 entry = entries[cell[i + k]];
                asm("" : "+r"(entry));  // Compilers would gather a vector of them, which is slower.
                bins[i + k] = entry;
            }
        }
        for (int first = 0; first < padded; first += word) {
            u64 unsure = 0;
            GW_UNROLL
            for (int k = 0; k < word; k += width<u32>) {
                const Vector<u32> bin = load(bins + first + k);
                unsure |= u64(lane_bits(Vector<i32>(bin << 31) < 0)) << k;
                store(places + first + k, bin + load(offsets + first + k));
            }
            for (; unsure; unsure &= unsure - 1) {
                const int i = first + __builtin_ctzll(unsure);
                places[i] = offsets[i] + bin_from(bins[i] / 2, values[i]);
            }
        }
        int i = 0;
        for (; i + burst <= n; i += burst) {
            u32 at[burst];
            GW_UNROLL
            for (int k = 0; k < burst; ++k) at[k] = places[i + k];
            asm volatile("" ::: "memory");
            GW_UNROLL
            for (int k = 0; k < burst; ++k) ++counts[at[k]];
        }
        for (; i < n; ++i) ++counts[places[i]];
    }

private:
    // The bin of a value that exceeds all edges before this one. Few cells hold more than a vector of edges.
    GW_FN u32 bin_from(i64 edge, T x) const {
        if (edge + lanes <= count) {
            const Vector<T> near = load(edges + edge);
            if (const u32 above = lane_bits(near >= x)) return u32(2 * (edge + __builtin_ctz(above)) + any(near == x));
        }
        edge += count_below<false>(edges + edge, count - edge, x);
        return u32(2 * edge + (edges[lesser(edge, count - 1)] == x));
    }

    GW_FN Cells cells_of(Vector<T> x) const {
        const Vector<T> place = (x - low) * scale + T(1.5), last = VectorLane<T>::broadcast(T(cells - 1));
        return __builtin_convertvector(lesser(place > 0 ? place : Vector<T>{}, last), Cells);
    }

    const T* const edges;
    const i64 count;
    const int cells;
    BinEntry* const table;
    T low = 0, scale = 1;
};

// Adds rows of `count` values, `pitch` apart, to their sums, and copies them to `tile`, one after another.
template <class T>
void add_rows(const T* values, i64 rows, i64 count, i64 pitch, double* sums, T* tile) {
    constexpr int lanes = width<T>, wide = width<double>;
    i64 r = 0;
    for (; r + lanes <= count; r += lanes) {
        Vector<double> sum[lanes / wide];
        for (int k = 0; k < lanes / wide; ++k) sum[k] = load(sums + r + k * wide);
        for (i64 row = 0; row < rows; ++row) {
            const T* const from = values + row * pitch + r;
            __builtin_prefetch(from + rows * pitch + lanes - 1, 0, 2);  // The next call's rows.
            store(tile + row * count + r, load(from));
            for (int k = 0; k < lanes / wide; ++k) sum[k] += load_doubles(from + k * wide);
        }
        for (int k = 0; k < lanes / wide; ++k) store(sums + r + k * wide, sum[k]);
    }
    for (; r < count; ++r) {
        double sum = sums[r];
        for (i64 row = 0; row < rows; ++row) sum += tile[row * count + r] = values[row * pitch + r];
        sums[r] = sum;
    }
}

// Widens `range` to hold n values. The last is repeated to fill its vector.
template <class T>
void widen_range(T* values, i64 n, T (&range)[2]) {
    store(values + n, VectorLane<T>::broadcast(values[n - 1]));
    Vector<T> least = VectorLane<T>::broadcast(range[0]), most = VectorLane<T>::broadcast(range[1]);
    for (i64 i = 0; i < n; i += width<T>) least = lesser(least, load(values + i)), most = greater(most, load(values + i));
    for (int k = 0; k < width<T>; ++k) range[0] = lesser(range[0], least[k]), range[1] = greater(range[1], most[k]);
}

// Tallies one line of the plan for the groups from `first` to `last`.
template <class T>
void tally_groups(const native::Samples<T>& in, const native::TallyLine& line, const native::Tallies<T>& tallies, i64 first,
                  i64 last, BinEntry* table, T (&range)[2]) {
    constexpr i64 tile = Binner<T>::tile, cached_groups = 16;  // whose histograms stay in the first-level cache
    const i64 p = in.replications, groups = tallies.groups, bins = 2 * tallies.edge_count + 1;
    const i64 begin = first * p / groups, end = last * p / groups;
    const i64 values = tallies.edge_count ? (end - begin) * (line.end - line.begin) : 0;
    const i64 columns = lesser(values ? p / groups * cached_groups : tile, tile / 8);
    const Binner<T> binner(tallies.edges + line.slot * tallies.edge_count, tallies.edge_count, values, table);
    u32 offsets[tile] = {};
    T copy[tile + width<T>] = {};
    for (i64 r = begin, group = first; r < end; r += columns) {
        const i64 count = lesser(end - r, columns), together = tile / count, origin = group;
        for (i64 i = 0, next = (group + 1) * p / groups; i < count; ++i) {
            if (r + i == next) next = (++group + 1) * p / groups;
            offsets[i] = u32((group - origin) * bins);
        }
        for (i64 i = count; i < count * lesser(together, line.end - line.begin); ++i) offsets[i] = offsets[i - count];
        for (i64 step = line.begin, rows; step < line.end; step += rows) {
            const i64 seen = line.seen + step - line.begin, batch = line.slot * tallies.batches + seen / line.width;
            rows = lesser(lesser(line.end - step, line.width - seen % line.width), together);
            add_rows(in.values + (line.row * in.steps + step) * p + r, rows, count, p, tallies.sums + batch * p + r, copy);
            widen_range(copy, rows * count, range);
            if (values) binner.add(copy, int(rows * count), offsets, tallies.counts + (batch * groups + origin) * bins);
        }
    }
}

template <class T>
void tally(Team& team, const native::Samples<T>& in, const native::TallyLine* plan, i64 lines, const native::Tallies<T>& tallies) {
    if (!lines) return;
    double values = 0;
    for (i64 i = 0; i < lines; ++i) values += double(plan[i].end - plan[i].begin) * in.replications;
    // Lines that are too few to share out are divided by groups, so that no two threads add to one count.
    const i64 parts = lesser(lesser(ceil_div(team.size, lines), tallies.groups), ceil_div(in.replications, 32));
    const Buffer<T[2]> ranges(lines * parts);
    for_each_task(team, lines * parts, values * (tallies.edge_count ? 1.2 : 0.2), [&](i64 task, int worker) {
        T range[2] = {T(__builtin_inf()), T(-__builtin_inf())};
        BinEntry* const table = static_cast<BinEntry*>(team.scratch(worker, Binner<T>::most_cells * sizeof(BinEntry)));
        const i64 part = task % parts;
        tally_groups(in, plan[task / parts], tallies, part * tallies.groups / parts, (part + 1) * tallies.groups / parts, table, range);
        __builtin_memcpy(ranges.data[task], range, sizeof range);
    });
    for (i64 task = 0; task < lines * parts; ++task) {
        double* const extremes = tallies.extremes + 2 * plan[task / parts].slot;
        extremes[0] = lesser(extremes[0], double(ranges.data[task][0]));
        extremes[1] = greater(extremes[1], double(ranges.data[task][1]));
    }
}

}  // namespace GW_NAMESPACE
