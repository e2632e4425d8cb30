// What differs between a host compiler and NVRTC, which has no standard headers.
#pragma once

#if defined(__CUDACC__)
#define GW_FN __device__ __forceinline__
#define GW_UNROLL _Pragma("unroll")
#define GW_KEEP_LOOP _Pragma("unroll 1")
#else
#define GW_FN inline __attribute__((always_inline))
#define GW_UNROLL _Pragma("GCC unroll 16")
#define GW_KEEP_LOOP _Pragma("GCC unroll 1")
#endif

// The native back end compiles these headers once for each SIMD level, each time in a namespace of its
// own. Otherwise the linker could keep one level's copy of an inline function for all of them.
#ifndef GW_NAMESPACE
#define GW_NAMESPACE gw
#endif

namespace GW_NAMESPACE {

using u8 = unsigned char;
using i32 = int;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

template <class To, class From>
GW_FN To bit_cast(From from) {
    static_assert(sizeof(To) == sizeof(From), "a bit cast keeps the size");
    To to;
#if defined(__CUDACC__)
    memcpy(&to, &from, sizeof to);
#else
    __builtin_memcpy(&to, &from, sizeof to);
#endif
    return to;
}

// These work on scalars and, lane by lane, on vectors.
template <class V>
GW_FN V lesser(V a, V b) {
    return a < b ? a : b;
}

template <class V>
GW_FN V greater(V a, V b) {
    return a > b ? a : b;
}

}  // namespace GW_NAMESPACE
