// Small helpers for handing work to a team, and for finding a sample in a store.
#pragma once

#include "operations.h"
#include "vector.h"

namespace GW_NAMESPACE {

using native::Chunk;
using native::Team;

GW_FN i64 ceil_div(i64 a, i64 b) { return (a + b - 1) / b; }

// Calls body(task, worker) for each task.
template <class Body>
void for_each_task(Team& team, i64 tasks, double nanoseconds, const Body& body) {
    const auto call = [](const void* context, i64 task, int worker) { (*static_cast<const Body*>(context))(task, worker); };
    team.run(tasks, nanoseconds, call, &body);
}

// Calls body(first, last, worker) on ranges of items that take long enough to be worth a task.
template <class Body>
void for_each_range(Team& team, i64 items, double nanoseconds_each, const Body& body) {
    const i64 size = greater(i64(20000 / nanoseconds_each), i64(1));
    for_each_task(team, ceil_div(items, size), items * nanoseconds_each,
                  [&](i64 task, int worker) { body(task * size, lesser(task * size + size, items), worker); });
}

template <class T>
GW_FN T* sample_at(const native::Store<T>& store, i64 slot, i64 index, i64 p) {
    const i64 page = store.table[(index >> store.page_shift) * store.slots + slot];
    return store.pool + ((page << store.page_shift) + (index & ((1 << store.page_shift) - 1))) * p;
}

// The same for so many samples in a row, with one look at the table for each page.
template <class T>
GW_FN void samples_from(const native::Store<T>& store, i64 slot, i64 index, i64 count, i64 p, T** samples) {
    const i64 within_page = (1 << store.page_shift) - 1;
    T* sample = nullptr;
    for (i64 i = 0; i < count; ++i) samples[i] = sample = i && (index + i) & within_page ? sample + p : sample_at(store, slot, index + i, p);
}

// Starts loading the first lines of a sample. The hardware follows on by itself in a longer one.
template <class T>
GW_FN void prefetch(const T* sample, i64 p) {
    const i64 bytes = lesser(p * i64(sizeof(T)) + 63, i64(1024));
    for (i64 offset = 0; offset < bytes; offset += 64) __builtin_prefetch(reinterpret_cast<const char*>(sample) + offset);
}

}  // namespace GW_NAMESPACE
