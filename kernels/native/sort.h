// Sorts as many samples at once as a vector has lanes. Transposed, vector i holds value i of each sample,
// so a sorting network needs only minima and maxima: no shuffles, and no padding to a power of two.
//
// Runs of 32 are sorted as they are transposed. Bitonic merges follow, in the form whose comparators all point
// the same way. Values past the end then act as infinities that never move, and their comparators are left out.
// A pass takes several levels in registers, and the last one also transposes back.
#pragma once

#include <type_traits>

#include "tasks.h"

namespace GW_NAMESPACE {

// Reads the square that starts at `first` in each sample, transposed.
template <class T, class Key>
GW_FN void load_transposed(const T* const* samples, i64 first, Key* keys) {
    Vector<T> square[width<T>];
#if GW_BYTES == 32 && defined(__AVX2__)
    // Loading in halves takes the place of the slowest round of shuffles.
    constexpr int half = width<T> / 2;
    GW_UNROLL
    for (int k = 0; k < width<T>; ++k) {
        const auto part = [&](int row) { return reinterpret_cast<const float*>(samples[row] + first + k / half * half); };
        square[k] = Vector<T>(_mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(part(k % half))),
                                                   _mm_loadu_ps(part(k % half + half)), 1));
    }
    transpose<half>(square);
#else
    GW_UNROLL
    for (int k = 0; k < width<T>; ++k) square[k] = load(samples[k] + first);
    transpose(square);
#endif
    GW_UNROLL
    for (int k = 0; k < width<T>; ++k) keys[k] = Key(square[k]);
}

template <class T, class Key>
GW_FN void store_transposed(T* const* samples, i64 first, const Key* keys) {
    Vector<T> square[width<T>];
    GW_UNROLL
    for (int k = 0; k < width<T>; ++k) square[k] = Vector<T>(keys[k]);
    transpose(square);
    GW_UNROLL
    for (int k = 0; k < width<T>; ++k) store(samples[k] + first, square[k]);
}

template <int count, class Key>
GW_FN void exchange(Key* x, int i, int j) {
    if (j >= count) return;
    const Key low = lesser(x[i], x[j]);
    x[j] = greater(x[j], x[i]);
    x[i] = low;
}

// Green's network of 60 comparators (Knuth 1998, section 5.3.4), ordered to finish with half the values
// before it needs the rest.
constexpr int green[60][2] = {
    {0, 1}, {2, 3}, {0, 2}, {1, 3}, {4, 5}, {6, 7}, {4, 6}, {5, 7}, {0, 4}, {1, 5}, {2, 6}, {3, 7},
    {8, 9}, {10, 11}, {8, 10}, {9, 11}, {12, 13}, {14, 15}, {12, 14}, {13, 15}, {8, 12}, {9, 13}, {10, 14}, {11, 15},
    {0, 8}, {7, 15}, {1, 9}, {2, 10}, {3, 11}, {4, 12}, {5, 13}, {6, 14}, {5, 10}, {6, 9}, {3, 12}, {13, 14},
    {7, 11}, {1, 2}, {4, 8}, {1, 4}, {7, 13}, {2, 8}, {11, 14}, {5, 6}, {9, 10}, {2, 4}, {11, 13}, {3, 8},
    {7, 12}, {6, 8}, {10, 12}, {3, 5}, {7, 9}, {3, 4}, {5, 6}, {7, 8}, {9, 10}, {11, 12}, {6, 7}, {8, 9}};

template <int count, class Key, int... comparators>
GW_FN void sort_in_registers(Key* x, std::integer_sequence<int, comparators...>) {
    (exchange<count>(x, green[comparators][0], green[comparators][1]), ...);
}

// Batcher's odd-even merge of the two sorted halves of 32 keys, for those `stride` apart from `first`.
template <int first, int stride, int count, class Key>
GW_FN void merge_in_registers(Key* x) {
    if constexpr (stride == 16) {
        exchange<count>(x, first, first + 16);
    } else {
        merge_in_registers<first, 2 * stride, count>(x);
        merge_in_registers<first + stride, 2 * stride, count>(x);
        GW_UNROLL
        for (int i = first + stride; i + stride < 32; i += 2 * stride) exchange<count>(x, i, i + stride);
    }
}

// Sorts the bitonic run of `size` keys from `first`, depth first, so that results leave the registers early.
template <int first, int size, int count, class Key>
GW_FN void clean_in_registers(Key* x) {
    if constexpr (size > 1 && first + 1 < count) {
        GW_UNROLL
        for (int i = first; i < first + size / 2; ++i) exchange<count>(x, i, i + size / 2);
        clean_in_registers<first, size / 2, count>(x);
        clean_in_registers<first + size / 2, size / 2, count>(x);
    }
}

enum class Pass { merge, clean };

// One pass over groups `first` to `last` of a block. A group is `radix` keys `stride` apart, of which `count` exist.
// A merge takes the upper half from the far end, which makes two sorted halves one bitonic run.
template <Pass pass, int radix, int count, class Key>
GW_FN void run_groups(Key* block, i64 stride, i64 first, i64 last) {
    for (i64 group = first; group < last; ++group) {
        Key* const upper = block + group;
        Key* const lower = pass == Pass::merge ? block + (stride - 1 - group) : upper;
        Key x[radix];
        GW_UNROLL
        for (int i = 0; i < count; ++i) x[i] = (i < radix / 2 ? lower : upper)[i * stride];
        GW_UNROLL
        for (int i = 0; i < radix / 2; ++i) exchange<count>(x, i, pass == Pass::merge ? radix - 1 - i : i + radix / 2);
        clean_in_registers<0, radix / 2, count>(x);
        clean_in_registers<radix / 2, radix / 2, count>(x);
        GW_UNROLL
        for (int i = 0; i < count; ++i) (i < radix / 2 ? lower : upper)[i * stride] = x[i];
    }
}

template <Pass pass, int radix, int count, class Key>
__attribute__((noinline)) void run_partial_groups(Key* block, i64 stride, i64 first, i64 last) {
    if constexpr (count > (pass == Pass::merge ? radix / 2 - 1 : 1)) run_groups<pass, radix, count>(block, stride, first, last);
}

// One pass over n keys, in blocks of radix << shift.
template <Pass pass, int radix, class Key, int... counts>
void run_pass(Key* keys, i64 n, int shift, std::integer_sequence<int, counts...>) {
    const i64 stride = i64(1) << shift;
    if (shift == 0 && pass == Pass::clean && radix == 16)
        for (; n >= radix; n -= radix, keys += radix) run_groups<pass, radix, radix>(keys, 1, 0, 1);
    else if (shift == 4)
        for (; n >= radix * 16; n -= radix * 16, keys += radix * 16) run_groups<pass, radix, radix>(keys, 16, 0, 16);
    else
        for (; n >= radix * stride; n -= radix * stride, keys += radix * stride)
            run_groups<pass, radix, radix>(keys, stride, 0, stride);
    if (n <= (pass == Pass::merge ? radix / 2 * stride : 1)) return;
    static constexpr void (*partial[])(Key*, i64, i64, i64) = {run_partial_groups<pass, radix, counts, Key>...};
    const i64 longer = n & (stride - 1);
    if (longer) partial[(n >> shift) + 1](keys, stride, 0, longer);
    partial[n >> shift](keys, stride, longer, stride);
}

template <Pass pass, int radix, class Key>
GW_FN void run_pass(Key* keys, i64 n, int shift) {
    run_pass<pass, radix>(keys, n, shift, std::make_integer_sequence<int, radix + 1>());
}

// Keys that fit the first-level cache together, as a power of two.
template <class Key>
constexpr int cached_levels = sizeof(Key) == 64 ? 8 : sizeof(Key) == 32 ? 9 : 10;

// Merges, or cleans, each block of 2^levels keys. Unless `whole`, the last four levels are left for later.
template <Pass pass, class Key>
void finish_blocks(Key* keys, i64 n, int levels, bool whole) {
    if (levels == 4) return whole ? run_pass<Pass::clean, 16>(keys, n, 0) : void();
    const i64 part = i64(1) << greater(levels, cached_levels<Key>);
    // A pass never leaves a single level over. Sixteen keys far apart would evict each other from an eight-way cache.
    const int now = levels == 6 || levels == 9 ? 2 : levels == 8 ? 4 : 3;
    for (i64 done = 0; done < n; done += part) {
        const i64 size = lesser(n - done, part);
        if (now == 4) run_pass<pass, 16>(keys + done, size, levels - 4);
        else if (now == 3) run_pass<pass, 8>(keys + done, size, levels - 3);
        else run_pass<pass, 4>(keys + done, size, levels - 2);
        finish_blocks<Pass::clean>(keys + done, size, levels - now, whole);
    }
}

// As many samples of p values as a vector has lanes, where p is at least that number. The keys are the values
// or their bits. Bits are in the values' order only if none is negative, and sorting gives up at one that is.
template <class T, class Key>
class Network {
    static constexpr int lanes = width<T>, unit = lanes > 8 ? lanes : 8;

public:
    const T* const* in;
    T* const* out;
    i64 p;
    Key* keys;

    bool sort() const {
        if (!sort_keys(0, p, false)) return false;
        // Stores could change anything that is not a local copy, for all that the compiler knows.
        T* samples[lanes];
        for (int row = 0; row < lanes; ++row) samples[row] = out[row];
        const Key* const sorted = keys;
        const i64 whole = p > 32 ? p / 16 * 16 : 0, last = p - lanes;
        // The partly filled block goes first, since its last square reaches back into values that are not ready.
        if (p > 32) run_pass<Pass::clean, 16>(keys + whole, p - whole, 0);
        for (i64 next = whole; next < last + lanes; next += lanes)
            store_transposed(samples, lesser(next, last), sorted + lesser(next, last));
        for (i64 next = 0; next < whole; next += 16) {
            Key x[16];
            GW_UNROLL
            for (int i = 0; i < 16; ++i) x[i] = sorted[next + i];
            clean_in_registers<0, 16, 16>(x);
            GW_UNROLL
            for (int i = 0; i < 16; i += lanes) store_transposed(samples, next + i, x + i);
        }
        return true;
    }

private:
    // Reads a square that may pass the end. It then moves back, and infinities take the place of what it repeats.
    GW_FN void load_padded(i64 first, Key* x) const {
        const i64 moved = lesser(first, p - lanes);
        load_transposed(in, moved, x);
        if (moved == first) return;
        GW_UNROLL
        for (int k = 0; k < lanes; ++k) x[k] = moved + k < first ? Key(VectorLane<T>::broadcast(__builtin_inf())) : x[k];
    }

    template <int start, int count>
    GW_FN void sort_half(i64 first, Key* x) const {
        constexpr int end = start + 16 < count ? start + 16 : count;
        GW_UNROLL
        for (int i = start; i < end; i += lanes) {
            if (i < count - unit) load_transposed(in, first + i, x + i);
            else load_padded(first + i, x + i);
        }
        sort_in_registers<end - start>(x + start, std::make_integer_sequence<int, 60>());
    }

    template <int count>
    __attribute__((noinline)) bool sort_run(i64 first) const {
        Key x[count], *const run = keys + first;
        sort_half<0, count>(first, x);
        if constexpr (count > 16) {
            sort_half<16, count>(first, x);
            merge_in_registers<0, 1, count>(x);
        }
        _Pragma("GCC unroll 32")
        for (int i = 0; i < count; ++i) run[i] = x[i];
        return std::is_same_v<Key, Vector<T>> || !any(x[0] < 0);
    }

    // Sorts keys `first` to `last`. Unless `whole`, the last four levels of the last merge are left for later.
    GW_FN bool sort_keys(i64 first, i64 last, bool whole) const {
        const i64 n = last - first;
        if (n > 32) return sort_and_merge(first, last, whole);
        if constexpr (unit == 8) {
            if (n <= 8) return sort_run<8>(first);
            if (n > 16 && n <= 24) return sort_run<24>(first);
        }
        return n > 16 ? sort_run<32>(first) : sort_run<16>(first);
    }

    __attribute__((noinline)) bool sort_and_merge(i64 first, i64 last, bool whole) const {
        const int levels = 64 - __builtin_clzll(u64(last - first - 1));
        const i64 middle = first + (i64(1) << (levels - 1));
        if (!sort_keys(first, middle, true) || !sort_keys(middle, last, true)) return false;
        finish_blocks<Pass::merge>(keys + first, last - first, levels, whole);
        return true;
    }
};

GW_FN i64 network_bytes(i64 p) { return ceil_div(p, 16) * 16 * GW_BYTES; }

// Samples that are shorter than a vector are sorted a value at a time.
template <class T>
void sort_short(const T* const* in, T* const* out, i64 p) {
    Vector<T> x[16];
    for (i64 i = 0; i < p; ++i) {
        Vector<T> value;
        GW_UNROLL
        for (int row = 0; row < width<T>; ++row) value[row] = in[row][i];
        for (i64 j = 0; j < i; ++j) {
            const Vector<T> low = lesser(x[j], value);
            value = greater(value, x[j]);
            x[j] = low;
        }
        x[i] = value;
    }
    for (int row = 0; row < width<T>; ++row)
        for (i64 i = 0; i < p; ++i) out[row][i] = x[i][row];
}

// `workspace` holds network_bytes(p).
template <class T>
void sort_samples(const T* const* in, T* const* out, i64 p, void* workspace) {
    if (p < width<T>) return sort_short(in, out, p);
    // With AVX2, AMD's cores take the minimum of integers faster than that of floats, and Intel's no slower.
    if constexpr (GW_BYTES == 32 && sizeof(T) == 4) {
        const Vector<i32> signs = Vector<i32>(load(in[0])) | Vector<i32>(load(in[3])) | Vector<i32>(load(in[7]));
        if (!any(signs < 0) && Network<T, Vector<i32>>{in, out, p, static_cast<Vector<i32>*>(workspace)}.sort()) return;
    }
    Network<T, Vector<T>>{in, out, p, static_cast<Vector<T>*>(workspace)}.sort();
}

// Sorts `rows` samples of p values, at most one for each lane, from from(row) to to(row).
template <class T, class From, class To>
GW_FN void sort_samples(i64 rows, i64 p, void* workspace, const From& from, const To& to) {
    const T* in[width<T>];
    T* out[width<T>];
    for (int row = 0; row < width<T>; ++row) {
        in[row] = from(lesser(i64(row), rows - 1));  // Spare lanes repeat the last sample.
        out[row] = to(lesser(i64(row), rows - 1));
    }
    sort_samples<T>(in, out, p, workspace);
}

}  // namespace GW_NAMESPACE
