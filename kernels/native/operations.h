// The operations of gpuwarm/backends/protocol.py, as every SIMD level offers them to module.cpp.
// Nothing here may be inline code: it would be compiled for one level and could be run on another.
#pragma once

#include <cstddef>

namespace native {

using i64 = long long;

// The threads of one call.
class Team {
public:
    using Task = void (*)(const void* context, i64 task, int worker);
    // Runs the tasks, on as many threads as `nanoseconds` of work in all can pay for.
    virtual void run(i64 tasks, double nanoseconds, Task task, const void* context) = 0;
    // A worker's own memory, aligned to a cache line. It lasts until the worker's next request.
    virtual void* scratch(int worker, std::size_t bytes) = 0;
    int size;
};

template <class T>
struct Streams {
    const char* kernel;  // a header's name, or empty if `integers` holds a program
    unsigned long long seed;
    const unsigned* experiments;
    const T* reals;
    const unsigned* integers;
    const T* schedule;
    i64 schedule_columns;
    T* state;
    i64 cells;
    double cost;
    unsigned long long* fault;  // may be null
};

// Some steps of the active slots.
struct Chunk {
    const int* active;
    i64 count, replications, start, steps;
};

template <class T>
struct Store {
    T* pool;
    const int* table;
    i64 slots;
    int page_shift;
};

struct Sums {
    i64 every;  // 0 if none are kept
    double *totals, *dropped, *marks;
    i64 candidates;
};

struct Test {
    bool ad;
    double critical;
};

struct Plan {
    const int* rows;
    i64 candidates;
    unsigned long long seed;
    const unsigned* experiments;
    const unsigned char* skip;  // may be null
};

template <class T>
struct WaveOperations;  // in wave_operations.h

template <class T>
struct Operations {
    void (*simulate)(Team&, const Streams<T>&, const Chunk&, T* out);
    void (*sort)(Team&, const T* in, T* out, i64 rows, i64 p);
    void (*record_model)(Team&, const Streams<T>&, const Chunk&, const Store<T>&, const Sums&);
    void (*record_array)(Team&, const T* samples, const Chunk&, const Store<T>&, const Sums&);
    void (*compare_means)(Team&, const Chunk&, const Store<T>&, const Sums&, const Test&, unsigned char* out);
    void (*count_rejections)(Team&, const Chunk&, const Store<T>&, const Plan&, const Test&, int* out);
    void (*statistics)(Team&, bool ad, const T* first, const T* second, i64 pairs, i64 n, i64 m, double* out);
    bool (*has_model)(const char* kernel);
    const WaveOperations<T>* waves;
};

struct Level {
    Operations<float> f32;
    Operations<double> f64;
    int vector_bytes;
};

}  // namespace native
