// A lane type says how many replications a piece of code advances at once, and in which precision.
// This is the lane of a CUDA thread: one replication. native/vector.h has the SIMD one.
#pragma once

#include "portability.h"

namespace GW_NAMESPACE {

// The layout of an IEEE 754 number.
template <class T>
struct Format;

template <>
struct Format<float> {
    using Bits = u32;
    static constexpr int mantissa = 23, bias = 127;
    static constexpr Bits sqrt_half = 0x3f3504f3u;
    static constexpr float smallest = 0x1p-126f, largest = 0x1.fffffep127f;  // among normal numbers
};

template <>
struct Format<double> {
    using Bits = u64;
    static constexpr int mantissa = 52, bias = 1023;
    static constexpr Bits sqrt_half = 0x3fe6a09e667f3bcdull;
    static constexpr double smallest = 0x1p-1022, largest = 0x1.fffffffffffffp1023;
};

// Given the plain product, NVRTC multiplies in 64 bits, which costs a second instruction.
GW_FN u64 wide_product(u32 a, u32 b) {
#if defined(__CUDA_ARCH__)
    u64 product;
    asm("mul.wide.u32 %0, %1, %2;" : "=l"(product) : "r"(b), "r"(a));
    return product;
#else
    return u64(a) * b;
#endif
}

template <class T>
struct ScalarLane {
    using Scalar = T;
    using Real = T;
    using Bits = typename Format<T>::Bits;  // an unsigned integer as wide as Real
    using Word = u32;                       // 32 bits of Philox state
    using Pair = u64;                       // two words of its output
    static constexpr bool whole_products = true;

    static GW_FN Real broadcast(T value) { return value; }
    static GW_FN Word word(u32 value) { return value; }
    static GW_FN Bits whole(Pair pair) { return pair; }  // for float64
    static GW_FN Bits upper(Pair pair) { return pair >> 32; }  // these three for float32
    static GW_FN Bits lower(Pair pair) { return u32(pair); }
    static GW_FN Real convert(Bits as_signed) { return Real(i32(as_signed)); }
    static GW_FN Real now(Real x) { return x; }
    static GW_FN Real gather(const T* table, Real index) { return table[i32(index)]; }

    // The halves of (factor * word) ^ keys.
    template <bool pinned>
    static GW_FN void multiply(u32 factor, Word word, u64 keys, Word& high, Word& low) {
        const u64 product = wide_product(factor, word);
        high = u32(product >> 32) ^ u32(keys >> 32);
        low = u32(product) ^ u32(keys);
    }

    // factor * word, with `other` mixed into its upper half.
    static GW_FN Pair multiply_and_mix(u32 factor, Word word, Word other) {
        return wide_product(factor, word) ^ (u64(other) << 32);
    }

    static GW_FN Real round_down(Real x) {
#if defined(__CUDA_ARCH__)
        return floor(x);
#else
        return T(__builtin_floor(x));
#endif
    }

    static GW_FN Real root(Real x) {
#if defined(__CUDACC__)
        if constexpr (sizeof(T) == 4) return sqrtf(x);
        else return sqrt(x);
#else
        if constexpr (sizeof(T) == 4) return __builtin_sqrtf(x);
        else return __builtin_sqrt(x);
#endif
    }
};

}  // namespace GW_NAMESPACE
