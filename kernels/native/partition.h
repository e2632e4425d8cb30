// Sorts long samples, for which a network has too many levels: quicksort's partitions split each one into
// short parts, and the network sorts as many of those at once as a vector has lanes.
#pragma once

#include "sort.h"

namespace GW_NAMESPACE {

// Moves the values that go first to the first lanes, and counts them. With `inclusive`, values that equal
// the pivot go first, and so does NaN.
template <bool inclusive, class T>
i64 split(Vector<T>& x, T pivot);

#if GW_BYTES == 64 && defined(__AVX512F__)
constexpr bool can_split = true;

template <bool inclusive, class T>
GW_FN i64 split(Vector<T>& x, T pivot) {
    constexpr int order = inclusive ? _CMP_NGT_UQ : _CMP_LT_OQ;
    if constexpr (sizeof(T) == 4) {
        const __mmask16 first = _mm512_cmp_ps_mask(x, _mm512_set1_ps(pivot), order);
        const int count = __builtin_popcount(first);
        x = _mm512_mask_expand_ps(_mm512_mask_compress_ps(x, first, x), __mmask16(0xffffu << count),
                                  _mm512_mask_compress_ps(x, __mmask16(~first), x));
        return count;
    } else {
        const __mmask8 first = _mm512_cmp_pd_mask(x, _mm512_set1_pd(pivot), order);
        const int count = __builtin_popcount(first);
        x = _mm512_mask_expand_pd(_mm512_mask_compress_pd(x, first, x), __mmask8(0xffu << count),
                                  _mm512_mask_compress_pd(x, __mmask8(~first), x));
        return count;
    }
}
#elif GW_BYTES == 32 && defined(__AVX2__)
constexpr bool can_split = true;

// For each set of 32-bit lanes, their numbers in order, and then those of the others.
struct Splits {
    alignas(32) int lanes[256][8] = {};

    constexpr Splits() {
        for (int set = 0; set < 256; ++set)
            for (int lane = 0, count = 0; lane < 16; ++lane)
                if ((set >> lane % 8 & 1) == (lane < 8)) lanes[set][count++] = lane % 8;
    }
};
constexpr Splits splits;

template <bool inclusive, class T>
GW_FN i64 split(Vector<T>& x, T pivot) {
    const u64 first = u32(_mm256_movemask_ps(__m256(inclusive ? ~(x > pivot) : x < pivot)));
    x = Vector<T>(_mm256_permutevar8x32_ps(__m256(x), __m256i(load(splits.lanes[first]))));
    return __builtin_popcountll(first) / (sizeof(T) / 4);
}
#else
constexpr bool can_split = false;  // A value at a time, partitions lose to the network even at 100,000 values.
#endif

GW_FN bool is_long(i64 p) { return can_split && p >= 9000; }

template <class T>
class LongSorter {
    static constexpr int lanes = width<T>;
    static constexpr i64 longest = 512, grain = 32;  // A window's length is a multiple of the grain.

public:
    static i64 bytes(i64 p) { return network_bytes(longest) + ceil_div(p, lanes) * GW_BYTES; }

    LongSorter(i64 p, void* memory) : p(p), keys(memory), spare(static_cast<T*>(memory) + longest * lanes) {}

    // The sample is sorted in `to` once `finish` has been called.
    void add(const T* from, T* to) {
        sample = to;
        divide(from, 0, p);
        enqueue(to, longest);
    }

    void finish() {
        for (auto& side : queues)
            for (i64 i = 0; i < longest / grain; ++i) sort_windows(side[i], (i + 1) * grain);
    }

private:
    // Windows of one length, which wait until there is one for each lane.
    struct Queue {
        T* starts[lanes];
        int count = 0;
    };

    void sort_windows(Queue& queue, i64 length) {
        const auto start = [&](i64 i) { return queue.starts[i]; };
        if (queue.count) sort_samples<T>(queue.count, length, keys, start, start);
        queue.count = 0;
    }

    // A window may reach into its neighbours, since sorting any stretch keeps the partitions. But those that are
    // sorted together must not overlap. That is rare, because neighbours take turns between two queues.
    void enqueue(T* start, i64 length) {
        Queue& queue = queues[turn ^= 1][length / grain - 1];
        bool overlaps = false;
        for (int i = 0; i < queue.count; ++i)
            overlaps |= (queue.starts[i] < start + length) & (start < queue.starts[i] + length);
        if (overlaps) sort_windows(queue, length);
        queue.starts[queue.count++] = start;
        if (queue.count == lanes) sort_windows(queue, length);
    }

    // Sorts the n values that belong from `first` in the sample. Each partition moves them between the sample
    // and the spare memory. The parts are finished from left to right, so a window reaches only to its left.
    void divide(const T* from, i64 first, i64 n) {
        while (n > longest) {
            T* const to = (from == spare + first ? sample : spare) + first;
            const T pivot = choose_pivot(from, n);
            i64 low = partition<false>(from, to, n, pivot);
            if (low) divide(to, first, low);
            else gather(to, first, low = partition<true>(from, to, n, pivot));  // These all equal the pivot.
            from = to + low;
            first += low;
            n -= low;
        }
        gather(from, first, n);
        const i64 length = ceil_div(n, grain) * grain;
        if (n > 1 && first + n > longest) enqueue(sample + first + n - length, length);
    }

    void gather(const T* from, i64 first, i64 n) const {
        if (from != sample + first) __builtin_memcpy(sample + first, from, n * sizeof(T));
    }

    // The median of three medians. Their places vary, so that no pattern in the data keeps defeating it.
    T choose_pivot(const T* x, i64 n) {
        const auto median = [](T a, T b, T c) { return greater(lesser(a, b), lesser(greater(a, b), c)); };
        const i64 step = n / 9;
        shuffled = shuffled * 1664525u + 1013904223u;
        x += u64(shuffled) * step >> 32;
        const auto of_three = [&](int i) { return median(x[i * step], x[(i + 3) * step], x[(i + 6) * step]); };
        return median(of_three(0), of_three(1), of_three(2));
    }

    // Fills `to` from both ends, and counts the values that go first. Each vector is written whole at both ends.
    template <bool inclusive>
    static i64 partition(const T* from, T* to, i64 n, T pivot) {
        // What is over a whole number of vectors comes first. Infinities fill its vector, and stay in its last lanes.
        const i64 odd = n % lanes;
        T head[2 * lanes];
        Vector<T> x = positions<T>() < int(odd) ? load(from) : VectorLane<T>::broadcast(__builtin_inf());
        const i64 low_in_head = lesser(split<inclusive>(x, pivot), odd);
        store(to, x);
        store(head, x);
        store(head + lanes, x);
        store(to + n - lanes, load(head + odd));
        T* low = to + low_in_head;
        i64 gap = n - odd - lanes;  // From the next store at the low end to the next at the high end.
        const T *next = from + odd, *const end = from + n;
        while (end - next >= 8 * lanes) split_several<inclusive, 8>(next, pivot, low, gap);
        if (end - next >= 4 * lanes) split_several<inclusive, 4>(next, pivot, low, gap);
        while (next < end) split_several<inclusive, 1>(next, pivot, low, gap);
        return low - to;
    }

    // The loads go first, so that none has to wait for the address of a store.
    template <bool inclusive, int count>
    static GW_FN void split_several(const T*& next, T pivot, T*& low, i64& gap) {
        Vector<T> x[count];
        i64 first[count];
        GW_UNROLL
        for (int i = 0; i < count; ++i, next += lanes) {
            x[i] = load(next);
            first[i] = split<inclusive>(x[i], pivot);
        }
        GW_UNROLL
        for (int i = 0; i < count; ++i) {
            store(low, x[i]);
            store(low + gap - i * lanes, x[i]);
            low += first[i];
        }
        gap -= count * lanes;
    }

    const i64 p;
    void* const keys;
    T* const spare;
    T* sample = nullptr;
    Queue queues[2][longest / grain];
    int turn = 0;
    u32 shuffled = 0;
};

template <class T>
GW_FN i64 sort_bytes(i64 p) {
    return is_long(p) ? LongSorter<T>::bytes(p) : network_bytes(p);
}

// Sorts samples from from(row) to to(row), on one worker. `workspace` holds sort_bytes(p).
template <class T, class From, class To>
GW_FN void sort_rows(i64 first, i64 last, i64 p, void* workspace, const From& from, const To& to) {
    if constexpr (can_split) {
        if (is_long(p)) {
            LongSorter<T> sorter(p, workspace);
            for (i64 row = first; row < last; ++row) sorter.add(from(row), to(row));
            return sorter.finish();
        }
    }
    for (i64 row = first; row < last; row += width<T>)
        sort_samples<T>(lesser(i64(width<T>), last - row), p, workspace, [&](i64 i) { return from(row + i); },
                        [&](i64 i) { return to(row + i); });
}

// The same on the whole team.
template <class T, class From, class To>
void sort_all(Team& team, i64 rows, i64 p, const From& from, const To& to) {
    const i64 size = is_long(p) ? ceil_div(400000, p) : width<T>;
    for_each_range(team, ceil_div(rows, size), 1.5 * size * p, [&](i64 first, i64 last, int worker) {
        sort_rows<T>(first * size, lesser(last * size, rows), p, team.scratch(worker, sort_bytes<T>(p)), from, to);
    });
}

template <class T>
void sort(Team& team, const T* in, T* out, i64 rows, i64 p) {
    sort_all<T>(team, rows, p, [&](i64 row) { return in + row * p; }, [&](i64 row) { return out + row * p; });
}

}  // namespace GW_NAMESPACE
