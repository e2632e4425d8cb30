// From random bits to variates, with + - * / and sqrt only, in a fixed order. Those are correctly rounded
// on every device, so with contraction off all back ends give the same bits.
// gpuwarm/compiler/variates.py mirrors this file, and says where the coefficients come from.
#pragma once

#include "philox.h"

namespace GW_NAMESPACE {

// The functions below take several values through each stage together. A CPU can then overlap their chains
// of dependent instructions, each of which is longer than it can see past. L::now keeps the compiler from
// undoing that order.
#define GW_EACH GW_UNROLL for (int i = 0; i < n; ++i)

// Horner's rule, highest power first.
template <class L, class Real, int n, class... Rest>
GW_FN void polynomial(const Real (&z)[n], Real (&sum)[n], double first, double second, Rest... rest) {
    using T = typename L::Scalar;
    const T coefficients[] = {T(rest)...};
    GW_EACH sum[i] = z[i] * T(first) + T(second);
    GW_UNROLL
    for (u32 power = 0; power < sizeof...(rest); ++power) {
        GW_EACH sum[i] = L::now(sum[i] * z[i] + coefficients[power]);
    }
}

// Uniforms are made in these units, which spares the logarithm a multiplication.
template <class T>
constexpr int unit_exponent = sizeof(T) == 4 ? 31 : 0;

// A float32 strictly inside (0, 2^31). Small values keep 31 bits, which gives the exponential a long tail.
template <class L>
GW_FN typename L::Real uniform32(typename L::Bits bits) {
    return lesser(L::convert((bits >> 1) | 1u), L::broadcast(0x1p31f - 0x1p7f));
}

// A float64 strictly inside (0, 1): the middle of one of 2^52 cells.
template <class L>
GW_FN typename L::Real uniform64(typename L::Bits bits) {
    return bit_cast<typename L::Real>((bits >> 12) | 0x3ff0000000000000ull) - (1.0 - 0x1p-53);
}

// a / b in float32, for a = 1 - m and b = 1 + m in `minus_log`, both times 2^scale. A GPU's own division checks the
// range and branches. This gives the same correctly rounded quotient for each of the 2^23 values of m, as the tests
// show by trying them all: a quadratic and one step of Householder's method give 1 / b, and the remainder does the rest.
template <int scale, class Real>
GW_FN Real log_quotient(Real a, Real b) {
#if defined(__CUDA_ARCH__)
    constexpr float unit = 1.0f / (1u << scale);
    const float rough = fmaf(fmaf(0.1169f * unit * unit * unit, b, -0.7225f * unit * unit), b, 1.4777f * unit);
    const float error = fmaf(-b, rough, 1), inverse = fmaf(rough, fmaf(error, error, error), rough);
    const float quotient = a * inverse;
    return fmaf(inverse, fmaf(-b, quotient, a), quotient);
#else
    return a / b;
#endif
}

// u becomes -log(u / 2^scale), from u / 2^scale = m 2^e with m within a factor sqrt(2) of 1, and
// log(m) = 2 atanh((m - 1) / (m + 1)). Scaling by a power of two is exact, so it is done wherever it is free.
template <class L, int scale = 0, int n>
GW_FN void minus_log(typename L::Real (&u)[n]) {
    using T = typename L::Scalar;
    using Real = typename L::Real;
    using Bits = typename L::Bits;
    using F = Format<T>;
    constexpr typename F::Bits unit = typename F::Bits(1) << F::mantissa;
    Bits exponent[n];
    Real s[n], z[n], series[n];
    if constexpr (sizeof(T) == 4) {
        constexpr T one = T(1u << scale);
        GW_EACH exponent[i] = (bit_cast<Bits>(u[i]) - (F::sqrt_half + scale * unit)) & -unit;
        GW_EACH s[i] = bit_cast<Real>(bit_cast<Bits>(u[i]) - exponent[i]);
        GW_EACH s[i] = log_quotient<scale>(one - s[i], one + s[i]);
        GW_EACH u[i] = L::convert(exponent[i]) * (T(-0.6931471805599453) / unit);
    } else {
        GW_EACH exponent[i] = (bit_cast<Bits>(u[i]) + (F::bias * unit - F::sqrt_half)) & -unit;
        GW_EACH s[i] = (bit_cast<Real>(exponent[i]) - u[i]) / (bit_cast<Real>(exponent[i]) + u[i]);
        // Placing the exponent in the mantissa of 2^mantissa converts it without a 64-bit conversion.
        GW_EACH u[i] = bit_cast<Real>((exponent[i] >> F::mantissa) | ((F::bias + F::mantissa) * unit));
        GW_EACH u[i] = (T(unit + F::bias + scale) - u[i]) * T(0.6931471805599453);
    }
    GW_EACH s[i] = L::now(s[i]);
    GW_EACH z[i] = L::now(s[i] * s[i]);
    if constexpr (sizeof(T) == 4) polynomial<L>(z, series, 0.41295043, 0.6665226, 2.0000002);
    else
        polynomial<L>(z, series, 0.16837813568898644, 0.18121922003893642, 0.22223434921408206, 0.2857141601597565,
                      0.40000000061773056, 0.6666666666655285, 2.0000000000000004);
    GW_EACH u[i] = u[i] + s[i] * series[i];
}

// The cosine and sine of 2 pi (u - 1/2), by doubling an angle that needs no range reduction.
template <class L, int n>
GW_FN void circle(const typename L::Real (&u)[n], typename L::Real (&cosine)[n], typename L::Real (&sine)[n]) {
    using T = typename L::Scalar;
    typename L::Real t[n], z[n], s[n], c[n];
    GW_EACH t[i] = u[i] - T(0.5);
    GW_EACH z[i] = t[i] * t[i];
    if constexpr (sizeof(T) == 4) {
        polynomial<L>(z, s, 0.07765591, -0.5982904, 2.5500774, -5.1677103, 3.1415927);
        polynomial<L>(z, c, 0.21968243, -1.3318729, 4.0584106, -4.934793, 0.99999994);
    } else {
        polynomial<L>(z, s, 7.697826768224191e-07, -2.1903497074626018e-05, 0.0004662998161898394,
                      -0.007370430505916944, 0.0821458865731029, -0.5992645293189447, 2.5501640398773007,
                      -5.167712780049969, 3.141592653589793);
        polynomial<L>(z, c, 4.149564353942586e-06, -0.00010456655338748738, 0.0019295562724817132,
                      -0.025806888737002202, 0.23533063012953284, -1.335262768843447, 4.058712126416497,
                      -4.934802200544676, 1.0);
    }
    GW_EACH s[i] = t[i] * s[i];
    GW_EACH cosine[i] = c[i] * c[i] - s[i] * s[i];
    GW_EACH sine[i] = (s[i] + s[i]) * c[i];
}

// The random numbers of one lane. Each (block, substream) is the address of four variates.
template <class L>
struct Draws {
    using Real = typename L::Real;
    u64 seed;
    typename L::Word experiment, replication;
    const typename L::Pair (*ahead)[2] = nullptr;  // the bits of the next call, if the back end has made them already

    static constexpr int scale = unit_exponent<typename L::Scalar>;

    // Uniforms times 2^scale. An array of eight takes two substreams in a row.
    template <int n>
    GW_FN void scaled_uniforms(u32 block, u32 substream, Real (&out)[n]) const {
        constexpr int words_each = sizeof(typename L::Scalar) / 4;
        typename L::Pair pairs[n * words_each / 4][2];
        if (!ahead) philox<L>(seed, block, replication, words_each * substream, experiment, pairs);
        const auto* const bits = ahead ? ahead : pairs;
        GW_EACH {
            if constexpr (words_each == 2) out[i] = uniform64<L>(L::whole(bits[i / 2][i % 2]));
            else out[i] = uniform32<L>(i % 2 ? L::lower(bits[i / 4][i / 2 % 2]) : L::upper(bits[i / 4][i / 2 % 2]));
        }
    }

    template <int n>
    GW_FN void uniforms(u32 block, u32 substream, Real (&out)[n]) const {
        scaled_uniforms(block, substream, out);
        GW_EACH out[i] = out[i] * (1.0f / (1u << scale));
    }

    template <int n>
    GW_FN void exponentials(u32 block, u32 substream, Real (&out)[n]) const {
        scaled_uniforms(block, substream, out);
        minus_log<L, scale>(out);
    }

    // Sums of so many exponential variates, from every other substream.
    GW_FN void erlangs(u32 block, u32 substream, u32 terms, Real (&out)[4]) const {
        constexpr int n = 4;
        GW_EACH out[i] = L::broadcast(0);
        for (u32 term = 0; term < terms; ++term) {
            Real drawn[n];
            exponentials(block, substream + 2 * term, drawn);
            GW_EACH out[i] = out[i] + drawn[i];
        }
    }

    // Box and Muller's transform.
    GW_FN void normals(u32 block, u32 substream, Real (&out)[4]) const {
        constexpr int n = 2;
        uniforms(block, substream, out);
        Real radius[n] = {out[0], out[2]}, turn[n] = {out[1], out[3]}, cosine[n], sine[n];
        minus_log<L>(radius);
        GW_EACH radius[i] = L::root(radius[i] + radius[i]);
        circle<L>(turn, cosine, sine);
        GW_EACH out[2 * i] = radius[i] * cosine[i];
        GW_EACH out[2 * i + 1] = radius[i] * sine[i];
    }
};

#undef GW_EACH

}  // namespace GW_NAMESPACE
