// The sequential loop: gives out pages, records, tests and retires. A thread takes a few experiments all the way to
// their ends before it starts others. Their samples then stay in the cache, the same pages serve again and again, and
// chunks can be so short that little is simulated past an answer.
#pragma once

#include <pthread.h>

#include "buffer.h"
#include "compare.h"
#include "record.h"
#include "wave_operations.h"

namespace GW_NAMESPACE {

// One worker of a team, as a team of its own. It stops when the first worker has been interrupted.
class SoloTeam final : public Team {
public:
    struct Interrupted {};

    SoloTeam(Team& whole, int worker, bool& interrupted) : whole(whole), worker(worker), interrupted(interrupted) {
        size = 1;
    }

    void run(i64 tasks, double nanoseconds, Task task, const void* context) override {
        for (i64 i = 0; i < tasks; ++i) {
            task(context, i, 0);
            if ((unchecked += nanoseconds / tasks) > 1e6) check();
        }
    }

    void* scratch(int, std::size_t bytes) override { return whole.scratch(worker, bytes); }

private:
    void check() {
        unchecked = 0;
        if (__atomic_load_n(&interrupted, __ATOMIC_RELAXED)) throw Interrupted{};
        if (worker > 0) return;
        try {
            for_each_task(whole, 1, 0, [](i64, int) {});  // A team looks for Ctrl-C after a task.
        } catch (...) {
            __atomic_store_n(&interrupted, true, __ATOMIC_RELAXED);
            throw;
        }
    }

    Team& whole;
    const int worker;
    bool& interrupted;
    double unchecked = 0;  // nanoseconds
};

// The stack of free pages, which all threads share.
class PageStack {
public:
    PageStack(native::Search& state, i64 slots) : state(state), slots(slots) {}

    // Gives each slot more pages. While there are too few, the last quarter is postponed. Returns how many are left.
    i64 assign(const int* active, i64 count, i64 held, i64 pages) {
        lock();
        while (count * pages > state.free_count)
            for (const i64 kept = count * 3 / 4; count > kept;) push(active[--count], -1, held);
        for (i64 i = 0; i < count; ++i)
            for (i64 row = held; row < held + pages; ++row) state.table[row * slots + active[i]] = state.free[--state.free_count];
        state.fewest_free = lesser(state.fewest_free, state.free_count);
        unlock();
        return count;
    }

    void retire(int slot, int outcome, i64 held) {
        lock();
        push(slot, outcome, held);
        unlock();
    }

private:
    void push(int slot, int outcome, i64 held) {
        state.outcomes[slot] = outcome;
        while (held--) state.free[state.free_count++] = state.table[held * slots + slot];
    }

    void lock() { pthread_mutex_lock(&mutex); }
    void unlock() { pthread_mutex_unlock(&mutex); }

    native::Search& state;
    const i64 slots;
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
};

// Takes the slots of `span` through its steps in lockstep.
template <class T>
void search_group(Team& team, const native::Streams<T>& streams, const Chunk& span, const native::Store<T>& history,
                  const native::Rule& rule, const native::Plan& plan, native::Search& state, PageStack& pages) {
    const i64 p = span.replications, page = i64(1) << history.page_shift, stop = span.start + span.steps;
    // A chunk is about a fortieth of the length so far. With several threads it must also pay for starting them.
    const i64 shortest = team.size > 1 ? 150000 * team.size / (span.count * p) : 0, longest = (1 << 21) / (span.count * p);
    const auto chunk_steps = [&](i64 length) { return greater(greater(lesser(length / 40, longest), shortest) / page, i64(1)) * page; };
    const i64 cells = span.count * (lesser(chunk_steps(stop), span.steps) / rule.every + 1);
    const Buffer<int> active(span.count), counts(cells);
    const Buffer<u8> differs(cells);
    const Buffer<double> marks(rule.averages ? cells * p : 0);
    __builtin_memcpy(active.data, span.active, span.count * sizeof(int));

    for (Chunk chunk{active.data, span.count, p, span.start, 0}; chunk.start < stop; chunk.start += chunk.steps) {
        chunk.steps = lesser(chunk_steps(chunk.start), stop - chunk.start);
        const i64 held = chunk.start / page, added = ceil_div(chunk.steps, page);
        chunk.count = pages.assign(active.data, chunk.count, held, added);
        if (!chunk.count) return;

        const i64 tested = chunk.start / rule.every, candidates = (chunk.start + chunk.steps) / rule.every - tested;
        const native::Sums sums{rule.averages ? rule.every : 0, state.totals, state.dropped, marks.data, candidates};
        native::Streams<T> ahead = streams;
        ahead.schedule += (chunk.start - span.start) * streams.schedule_columns;
        record_model(team, ahead, chunk, history, sums);
        if (!candidates) continue;

        const int* const rows = plan.rows + 5 * (tested - span.start / rule.every);
        if (rule.averages)
            compare_means(team, {active.data, chunk.count, p, tested, candidates}, history, sums, rule.test, differs.data);
        const native::Plan part{rows, candidates, plan.seed, plan.experiments, rule.averages ? differs.data : nullptr};
        count_rejections(team, chunk, history, part, rule.test, counts.data);

        i64 running = 0;
        for (i64 i = 0; i < chunk.count; ++i) {
            i64 c = 0;
            while (c < candidates && (counts.data[i * candidates + c] > rows[5 * c + 4]) != rule.until_failure) ++c;
            if (c < candidates) pages.retire(active.data[i], int(tested + c + 1), held + added);
            else active.data[running++] = active.data[i];
        }
        chunk.count = running;
    }
}

// `plan` has a row for each candidate that is tested within the span.
template <class T>
void search(Team& team, const native::Streams<T>& streams, const Chunk& span, const native::Store<T>& history,
            const native::Rule& rule, const native::Plan& plan, native::Search& state) {
    constexpr i64 group_lanes = 1024, groups_a_thread = 8;
    PageStack pages(state, history.slots);
    // Too few experiments would leave threads idle while the longest one ends, so the threads share each chunk.
    if (team.size > 1 && span.count < groups_a_thread * team.size)
        return search_group(team, streams, span, history, rule, plan, state, pages);
    const i64 most = team.size > 1 ? span.count / (groups_a_thread * team.size) : span.count;
    const i64 size = greater(lesser(group_lanes / span.replications, most), i64(1));
    bool interrupted = false;
    for_each_task(team, ceil_div(span.count, size), 300.0 * span.count * span.replications, [&](i64 task, int worker) {
        SoloTeam solo(team, worker, interrupted);
        const Chunk group{span.active + task * size, lesser(size, span.count - task * size), span.replications, span.start, span.steps};
        search_group(solo, streams, group, history, rule, plan, state, pages);
    });
}

}  // namespace GW_NAMESPACE
