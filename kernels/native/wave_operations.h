// The operations of gpuwarm/backends/waves, as every SIMD level offers them. Like operations.h, it has no inline code.
#pragma once

#include "operations.h"

namespace native {

struct Rule {
    i64 every;
    Test test;
    bool averages, until_failure;
};

struct Search {
    int *table, *free, *outcomes;
    i64 free_count, fewest_free;
    double *totals, *dropped;
};

template <class T>
struct Tallies {
    const T* edges;
    double* sums;
    i64* counts;
    double* extremes;
    i64 edge_count, batches, groups;
};

struct TallyLine {
    i64 row, slot, begin, end, seen, width;
};

// A contiguous array of three dimensions.
template <class T>
struct Samples {
    const T* values;
    i64 count, steps, replications;
};

template <class T>
struct Scoring {
    static constexpr int edge_count = 15, kinds = 4;
    const int* rows;
    const T* edges;
    const signed char* scores;
    const int* marks;
    i64 count, cells, groups;
};

template <class T>
struct WaveOperations {
    void (*search)(Team&, const Streams<T>&, const Chunk&, const Store<T>&, const Rule&, const Plan&, Search&);
    void (*transpose)(Team&, const Samples<T>&, T* runs, i64 experiment_pitch, i64 pitch);
    void (*row_sums)(Team&, const Samples<T>&, const double* origins, double* out);
    void (*tally)(Team&, const Samples<T>&, const TallyLine* plan, i64 lines, const Tallies<T>&);
    void (*score_sums)(Team&, const Samples<T>&, const Scoring<T>&, int* cells, int* totals);
};

}  // namespace native
