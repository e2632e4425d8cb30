// Sums, extremes and histograms of unsorted samples. See `Backend.tally`.
#pragma once

#include "../samples.h"
#include "buffer.h"
#include "record.h"
#include "wave_operations.h"

namespace GW_NAMESPACE {

// Finds values' bins by a table over a uniform grid. Values and edges go to their cells by the same non-decreasing
// function, so the table is exact for a cell that holds no edge. Only in the other cells is there a search.
template <class T>
class Binner {
    static constexpr int lanes = width<T>;
    using Cells = Vector<i32, 4 * lanes>;

public:
    static constexpr int tile = 1024, most_cells = 1 << 13;

    // `table` has room for `most_cells` + 1 entries. The grid is as fine as so many values can pay for.
    Binner(const T* edges, i64 count, i64 values, u32* table)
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
        int filled = 0;
        for (i64 k = 0; k < count; ++k) {
            const int cell = cells_of(VectorLane<T>::broadcast(edges[k]))[0];
            if (cell < filled) continue;
            for (; filled < cell; ++filled) table[filled] = u32(2 * k);
            table[filled++] = u32(2 * k + 1);
        }
        for (; filled <= cells; ++filled) table[filled] = u32(2 * count);
    }

    // Counts at most `tile` values, value i in the histogram at counts + offsets[i].
    void add(const T* values, int n, const u32* offsets, i64* counts) const {
        i32 cell[tile + lanes];
        int unsure[tile], pending = 0;
        for (int i = 0; i < n; i += lanes) {
            Vector<T> x{};
            if (i + lanes <= n) x = load(values + i);
            else for (int k = 0; i + k < n; ++k) x[k] = values[i + k];
            const Cells found = cells_of(x);
            __builtin_memcpy(cell + i, &found, sizeof found);
        }
        const u32* const entries = table;
        _Pragma("GCC unroll 4")
        for (int i = 0; i < n; ++i) {
            const u32 bin = entries[cell[i]];
            ++counts[offsets[i] + bin];
            unsure[pending] = i;
            pending += bin & 1;
        }
        for (int j = 0; j < pending; ++j) {
            const int i = unsure[j];
            const i64 guess = entries[cell[i]], first = guess / 2;
            const i64 below = first + count_below<false>(edges + first, entries[cell[i] + 1] / 2 - first, values[i]);
            --counts[offsets[i] + guess];
            ++counts[offsets[i] + 2 * below + (edges[lesser(below, count - 1)] == values[i])];
        }
    }

private:
    GW_FN Cells cells_of(Vector<T> x) const {
        const Vector<T> place = (x - low) * scale + T(1.5), last = VectorLane<T>::broadcast(T(cells - 1));
        return __builtin_convertvector(lesser(place > 0 ? place : Vector<T>{}, last), Cells);
    }

    const T* const edges;
    const i64 count;
    const int cells;
    u32* const table;
    T low = 0, scale = 1;
};

// Adds rows of `count` values, `pitch` apart, to their sums, and widens `range` to hold them.
template <class T>
void add_rows(const T* values, i64 rows, i64 count, i64 pitch, double* sums, T (&range)[2]) {
    constexpr int lanes = width<T>, wide = width<double>;
    Vector<T> least = VectorLane<T>::broadcast(range[0]), most = VectorLane<T>::broadcast(range[1]);
    i64 r = 0;
    for (; r + lanes <= count; r += lanes) {
        Vector<double> sum[lanes / wide];
        Vector<T> low = load(values + r), high = low;
        for (int k = 0; k < lanes / wide; ++k) sum[k] = load(sums + r + k * wide);
        for (i64 row = 0; row < rows; ++row) {
            const T* const from = values + row * pitch + r;
            low = lesser(low, load(from)), high = greater(high, load(from));
            for (int k = 0; k < lanes / wide; ++k) sum[k] += load_doubles(from + k * wide);
        }
        for (int k = 0; k < lanes / wide; ++k) store(sums + r + k * wide, sum[k]);
        least = lesser(least, low), most = greater(most, high);
    }
    T low = range[0], high = range[1];
    for (int k = 0; k < lanes; ++k) low = lesser(low, least[k]), high = greater(high, most[k]);
    for (; r < count; ++r) {
        double sum = sums[r];
        for (i64 row = 0; row < rows; ++row) {
            const T x = values[row * pitch + r];
            sum += x, low = lesser(low, x), high = greater(high, x);
        }
        sums[r] = sum;
    }
    range[0] = low, range[1] = high;
}

// Tallies one line of the plan for the groups from `first` to `last`.
template <class T>
void tally_groups(const native::Samples<T>& in, const native::TallyLine& line, const native::Tallies<T>& tallies, i64 first,
                  i64 last, u32* table, T (&range)[2]) {
    constexpr i64 tile = Binner<T>::tile;
    const i64 p = in.replications, groups = tallies.groups, bins = 2 * tallies.edge_count + 1;
    const i64 begin = first * p / groups, end = last * p / groups;
    const i64 values = tallies.edge_count ? (end - begin) * (line.end - line.begin) : 0;
    const Binner<T> binner(tallies.edges + line.slot * tallies.edge_count, tallies.edge_count, values, table);
    u32 offsets[tile];
    for (i64 r = begin, group = first; r < end; r += tile) {
        // Whole samples follow each other in memory, so several are counted at a time.
        const i64 count = lesser(end - r, tile), together = count == p ? tile / p : 1, rows_at_most = greater(together, i64(8));
        const i64 origin = group;
        for (i64 i = 0, next = (group + 1) * p / groups; i < count; ++i) {
            if (r + i == next) next = (++group + 1) * p / groups;
            offsets[i] = u32((group - origin) * bins);
        }
        for (i64 i = count; i < count * together; ++i) offsets[i] = offsets[i - count];
        for (i64 step = line.begin, rows; step < line.end; step += rows) {
            const i64 seen = line.seen + step - line.begin, batch = line.slot * tallies.batches + seen / line.width;
            rows = lesser(lesser(line.end - step, line.width - seen % line.width), rows_at_most);
            const T* const from = in.values + (line.row * in.steps + step) * p + r;
            add_rows(from, rows, count, p, tallies.sums + batch * p + r, range);
            for (i64 row = 0; values && row < rows; row += together)
                binner.add(from + row * p, int(lesser(together, rows - row) * count), offsets,
                           tallies.counts + (batch * groups + origin) * bins);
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
        u32* const table = static_cast<u32*>(team.scratch(worker, (Binner<T>::most_cells + 1) * sizeof(u32)));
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
