// The SIMD lane type, GW_BYTES wide, on the vector extension of GCC and Clang.
#pragma once

#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "../lane.h"

namespace GW_NAMESPACE {

template <class T, int bytes = GW_BYTES>
struct VectorOf {
    typedef T type __attribute__((vector_size(bytes)));
    typedef T unaligned __attribute__((vector_size(bytes), aligned(sizeof(T)), may_alias));
};

template <class T, int bytes = GW_BYTES>
using Vector = typename VectorOf<T, bytes>::type;

template <class T>
constexpr int width = GW_BYTES / sizeof(T);

template <class T, int bytes = GW_BYTES>
GW_FN Vector<T, bytes> load(const T* from) {
    return *reinterpret_cast<const typename VectorOf<T, bytes>::unaligned*>(from);
}

template <class T>
GW_FN void store(T* to, Vector<T> value) {
    *reinterpret_cast<typename VectorOf<T>::unaligned*>(to) = value;
}

// 0, 1, 2, ... as integers as wide as T.
template <class T>
GW_FN auto positions() {
    decltype(Vector<T>{} < Vector<T>{}) result{};
    GW_UNROLL
    for (int i = 0; i < width<T>; ++i) result[i] = i;
    return result;
}

// Lane i of the result is lane Pattern::at(i) of a followed by b.
template <class Pattern, class V, int... lanes>
GW_FN V shuffle(V a, V b, std::integer_sequence<int, lanes...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, Pattern::at(lanes, sizeof...(lanes))...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){Pattern::at(lanes, sizeof...(lanes))...});
#endif
}

template <class Pattern, class V>
GW_FN V shuffle(V a, V b) {
    return shuffle<Pattern>(a, b, std::make_integer_sequence<int, sizeof(V) / sizeof(a[0])>());
}

// These two patterns are one instruction each, since they move 32-bit lanes only within 128 bits.
template <int upper>
struct Zip {
    static constexpr int at(int i, int n) { return i / 4 * 4 + 2 * upper + i % 4 / 2 + i % 2 * n; }
};

template <int odd>
struct EveryOther {
    static constexpr int at(int i, int n) { return i / 4 * 4 + i % 2 * 2 + odd + i % 4 / 2 * n; }
};

struct SwapMiddle {
    static constexpr int at(int i, int) { return i / 4 * 4 + i % 2 * 2 + i % 4 / 2; }
};

struct LowerHalves {
    static constexpr int at(int i, int n) { return i / 2 * 2 + i % 2 * n; }
};

template <int size, int upper>
struct SwapBlocks {
    static constexpr int at(int i, int n) { return (i & ~size) + upper * size + (i & size ? n : 0); }
};

template <int size, int side, class V, int n>
GW_FN void swap_blocks(V (&rows)[n]) {
    if constexpr (size < side && size < n) {
        GW_UNROLL
        for (int i = 0; i < n; ++i) {
            if (i & size) continue;
            const V a = rows[i], b = rows[i + size];
            rows[i] = shuffle<SwapBlocks<size, 0>>(a, b);
            rows[i + size] = shuffle<SwapBlocks<size, 1>>(a, b);
        }
        swap_blocks<2 * size, side>(rows);
    }
}

// Transposes the square, or each smaller one of this side within it.
template <int side = 16, class V, int n>
GW_FN void transpose(V (&rows)[n]) {
    if constexpr (sizeof(V) / n == 4) {
        GW_UNROLL
        for (int i = 0; i < n; i += 4) {
            const V a = shuffle<Zip<0>>(rows[i], rows[i + 2]), b = shuffle<Zip<0>>(rows[i + 1], rows[i + 3]);
            const V c = shuffle<Zip<1>>(rows[i], rows[i + 2]), d = shuffle<Zip<1>>(rows[i + 1], rows[i + 3]);
            rows[i] = shuffle<Zip<0>>(a, b);
            rows[i + 1] = shuffle<Zip<1>>(a, b);
            rows[i + 2] = shuffle<Zip<0>>(c, d);
            rows[i + 3] = shuffle<Zip<1>>(c, d);
        }
        swap_blocks<4, side>(rows);
    } else {
        swap_blocks<1, side>(rows);
    }
}

// Whether a comparison holds in any lane.
template <class Mask>
GW_FN bool any(Mask mask) {
#if GW_BYTES == 64 && defined(__AVX512F__)
    return _mm512_test_epi64_mask(__m512i(mask), __m512i(mask));
#elif GW_BYTES == 32 && defined(__AVX2__)
    return _mm256_movemask_epi8(__m256i(mask));
#elif GW_BYTES == 16 && defined(__SSE2__)
    return _mm_movemask_epi8(__m128i(mask));
#else
    u64 bits = 0;
    GW_UNROLL
    for (int i = 0; i < width<u64>; ++i) bits |= Vector<u64>(mask)[i];
    return bits;
#endif
}

// Bit i is whether a comparison holds in lane i.
template <class Mask>
GW_FN u32 lane_bits(Mask mask) {
    constexpr int size = sizeof(mask[0]);
#if GW_BYTES == 64 && defined(__AVX512F__)
    return size == 4 ? _mm512_movepi32_mask(__m512i(mask)) : _mm512_movepi64_mask(__m512i(mask));
#elif GW_BYTES == 32 && defined(__AVX2__)
    return size == 4 ? _mm256_movemask_ps(__m256(mask)) : _mm256_movemask_pd(__m256d(mask));
#elif GW_BYTES == 16 && defined(__SSE2__)
    return size == 4 ? _mm_movemask_ps(__m128(mask)) : _mm_movemask_pd(__m128d(mask));
#else
    u32 bits = 0;
    GW_UNROLL
    for (int i = 0; i < GW_BYTES / size; ++i) bits |= u32(mask[i] & 1) << i;
    return bits;
#endif
}

// GCC makes a comparison and a blend of the general forms when one side is a constant.
#define GW_EXTREMES(T, least, most)                                                 \
    template <>                                                                     \
    GW_FN Vector<T> lesser(Vector<T> a, Vector<T> b) { return least(a, b); }        \
    template <>                                                                     \
    GW_FN Vector<T> greater(Vector<T> a, Vector<T> b) { return most(a, b); }
#if GW_BYTES == 64 && defined(__AVX512F__)
GW_EXTREMES(float, _mm512_min_ps, _mm512_max_ps)
GW_EXTREMES(double, _mm512_min_pd, _mm512_max_pd)
#elif GW_BYTES == 32 && defined(__AVX2__)
GW_EXTREMES(float, _mm256_min_ps, _mm256_max_ps)
GW_EXTREMES(double, _mm256_min_pd, _mm256_max_pd)
#elif GW_BYTES == 16 && defined(__SSE2__)
GW_EXTREMES(float, _mm_min_ps, _mm_max_ps)
GW_EXTREMES(double, _mm_min_pd, _mm_max_pd)
#elif GW_BYTES == 16 && defined(__aarch64__)
GW_EXTREMES(float, vminq_f32, vmaxq_f32)
GW_EXTREMES(double, vminq_f64, vmaxq_f64)
#endif
#undef GW_EXTREMES

// The 64-bit products of the lower halves of the lanes with a factor.
GW_FN Vector<u64> multiply_lower(Vector<u64> x, u32 factor) {
#if GW_BYTES == 64 && defined(__AVX512F__)
    return Vector<u64>(_mm512_mul_epu32(__m512i(x), _mm512_set1_epi64(factor)));
#elif GW_BYTES == 32 && defined(__AVX2__)
    return Vector<u64>(_mm256_mul_epu32(__m256i(x), _mm256_set1_epi64x(factor)));
#elif GW_BYTES == 16 && defined(__SSE2__)
    return Vector<u64>(_mm_mul_epu32(__m128i(x), _mm_set1_epi64x(factor)));
#elif GW_BYTES == 16 && defined(__aarch64__)
    return Vector<u64>(vmull_n_u32(vmovn_u64(uint64x2_t(x)), factor));
#else
    return (x & 0xffffffffu) * factor;
#endif
}

// x, worked out at this point of the code. Left alone, compilers move each chain of operations to its first use.
template <bool wanted = true, class V>
GW_FN V pin(V x) {
#if defined(__AVX512F__) || (GW_BYTES == 32 && defined(__AVX2__)) || (GW_BYTES == 16 && defined(__SSE2__))
    if constexpr (wanted) asm volatile("" : "+v"(x));
#elif GW_BYTES == 16 && defined(__aarch64__)
    if constexpr (wanted) asm volatile("" : "+w"(x));
#endif
    return x;
}

// Philox's words for each precision. lane.h says what the members mean.
template <class T>
struct VectorWords;

// Words stay in the lower halves of the lanes, where the multiplier wants them and leaves them. The upper halves
// hold rubbish.
template <>
struct VectorWords<double> {
    using Word = Vector<u64>;
    using Pair = Word;
    static constexpr bool whole_products = true;

    static GW_FN Word addresses(Vector<u32, GW_BYTES / 2> numbers) { return __builtin_convertvector(numbers, Word); }
    static GW_FN Word word(u32 value) { return Word(Vector<u32>{} + value); }
    static GW_FN Word whole(Pair pair) { return pair; }

    template <bool pinned>
    static GW_FN void multiply(u32 factor, Word word, u64 keys, Word& high, Word& low) {
        const Word product = pin<pinned>(multiply_lower(word, factor));
        low = product ^ keys;
        // AVX-512 joins the key to the round's other exclusive-or for nothing.
        high = GW_BYTES == 64 ? (product >> 32) ^ (keys >> 32) : low >> 32;
    }

    static GW_FN Pair multiply_and_mix(u32 factor, Word word, Word other) { return multiply_lower(word, factor) ^ (other << 32); }
};

// Even and odd lanes are multiplied apart. The one shuffle that joins their upper halves swaps the middle two of every
// four lanes. The lower halves keep their order, so they meet those of the next round, which swaps them back.
template <>
struct VectorWords<float> {
    using Word = Vector<u32>;
    struct Pair {
        Word upper, lower;
    };
    static constexpr bool whole_products = false;

    // Swapped beforehand, so that nine rounds bring each lane its own bits.
    static GW_FN Word addresses(Word numbers) { return shuffle<SwapMiddle>(numbers, numbers); }
    static GW_FN Word word(u32 value) { return Word{} + value; }
    static GW_FN Word upper(Pair pair) { return pair.upper; }
    static GW_FN Word lower(Pair pair) { return pair.lower; }

    template <bool pinned>
    static GW_FN void multiply(u32 factor, Word word, u64 keys, Word& high, Word& low) {
        const Vector<u64> shifted = pin<pinned>(Vector<u64>(word) >> 32);
        const auto even = pin<pinned>(multiply_lower(Vector<u64>(word), factor)), odd = pin<pinned>(multiply_lower(shifted, factor));
        // In AVX2, multiplying again is one instruction and that shuffle is two.
        low = pin<pinned>(GW_BYTES == 32 ? word * factor : join<LowerHalves>(even, odd)) ^ u32(keys);
        high = pin<pinned>(join<EveryOther<1>>(even, odd));
    }

    static GW_FN Pair multiply_and_mix(u32 factor, Word word, Word other) {
        const Vector<u64> even = multiply_lower(Vector<u64>(word), factor), odd = multiply_lower(Vector<u64>(word) >> 32, factor);
        return {join<EveryOther<1>>(even, odd) ^ other, join<EveryOther<0>>(even, odd)};
    }

private:
    template <class Pattern>
    static GW_FN Word join(Vector<u64> a, Vector<u64> b) { return Word(shuffle<Pattern>(Vector<float>(a), Vector<float>(b))); }
};

template <class T>
struct VectorLane : VectorWords<T> {
    using Scalar = T;
    using Real = Vector<T>;
    using Bits = Vector<typename Format<T>::Bits>;

    static GW_FN Real broadcast(T value) { return value - Real{}; }

    static GW_FN Real gather(const T* table, Real index) {
        const auto places = __builtin_convertvector(index, Vector<i32, width<T> * sizeof(i32)>);
#if GW_BYTES == 32 && defined(__AVX2__)
        if constexpr (sizeof(T) == 8) return _mm256_i32gather_pd(table, __m128i(places), 8);
        else return _mm256_i32gather_ps(table, __m256i(places), 4);
#endif
        GW_UNROLL
        for (int i = 0; i < width<T>; ++i) index[i] = table[places[i]];
        return index;
    }

    static GW_FN Real now(Real x) { return pin(x); }
    static GW_FN Real convert(Bits as_signed) { return __builtin_convertvector(Vector<i32>(as_signed), Real); }

    static GW_FN Real round_down(Real x) {
#if GW_BYTES == 64 && defined(__AVX512F__)
        if constexpr (sizeof(T) == 8) return _mm512_floor_pd(x);
        else return _mm512_floor_ps(x);
#elif GW_BYTES == 32 && defined(__AVX2__)
        if constexpr (sizeof(T) == 8) return _mm256_floor_pd(x);
        else return _mm256_floor_ps(x);
#else
        for (int i = 0; i < width<T>; ++i) x[i] = ScalarLane<T>::round_down(x[i]);
        return x;
#endif
    }

    static GW_FN Real root(Real x) {
#if GW_BYTES == 64 && defined(__AVX512F__)
        if constexpr (sizeof(T) == 8) return _mm512_sqrt_pd(x);
        else return _mm512_sqrt_ps(x);
#elif GW_BYTES == 32 && defined(__AVX2__)
        if constexpr (sizeof(T) == 8) return _mm256_sqrt_pd(x);
        else return _mm256_sqrt_ps(x);
#else
        for (int i = 0; i < width<T>; ++i) x[i] = ScalarLane<T>::root(x[i]);
        return x;
#endif
    }
};

}  // namespace GW_NAMESPACE
