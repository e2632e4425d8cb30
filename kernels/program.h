// What a traced program is made of: gpuwarm/compiler/program.py defines each operation. The native interpreter
// runs them on vectors, and the C++ that is emitted for a GPU calls them on scalars.
#pragma once

#include "model.h"

// CuPy compiles with -ftz=true, and a model's own values may be subnormal. PTX written out is not affected.
#if defined(__CUDA_ARCH__)
#define GW_PTX(text, ...)                        \
    if constexpr (sizeof(Real) == 4) {           \
        float result;                            \
        asm(text : "=f"(result) : __VA_ARGS__);  \
        return result;                           \
    } else
#else
#define GW_PTX(text, ...)
#endif

namespace GW_NAMESPACE {

template <class L>
struct Arithmetic {
    using T = typename L::Scalar;
    using Real = typename L::Real;
    using Bits = typename L::Bits;
    using F = Format<T>;

    static GW_FN Real zero() { return L::broadcast(0); }
    static GW_FN Real one() { return L::broadcast(1); }

    static GW_FN Real copy(Real a) { return a; }
    static GW_FN Real absolute(Real a) { return bit_cast<Real>(bit_cast<Bits>(a) & (~typename F::Bits(0) >> 1)); }
    static GW_FN Real floor(Real a) { GW_PTX("cvt.rmi.f32.f32 %0, %1;", "f"(a)) return L::round_down(a); }
    static GW_FN Real root(Real a) { GW_PTX("sqrt.rn.f32 %0, %1;", "f"(a)) return L::root(a); }

    static GW_FN Real minus_log(Real a) {
        Real values[1] = {a};
        GW_NAMESPACE::minus_log<L>(values);
        return values[0];
    }

    static GW_FN Real power_of_two(Real k) {
        return bit_cast<Real>(bit_cast<Bits>(k + T((u64(1) << F::mantissa) + F::bias)) << F::mantissa);
    }

    static GW_FN Real add(Real a, Real b) { GW_PTX("add.rn.f32 %0, %1, %2;", "f"(a), "f"(b)) return a + b; }
    static GW_FN Real subtract(Real a, Real b) { GW_PTX("sub.rn.f32 %0, %1, %2;", "f"(a), "f"(b)) return a - b; }
    static GW_FN Real multiply(Real a, Real b) { GW_PTX("mul.rn.f32 %0, %1, %2;", "f"(a), "f"(b)) return a * b; }
    static GW_FN Real divide(Real a, Real b) { GW_PTX("div.rn.f32 %0, %1, %2;", "f"(a), "f"(b)) return a / b; }

#if defined(__SSE2__) && !defined(__CUDA_ARCH__)  // Its instructions have just this meaning, NaN and -0 included.
    static GW_FN Real lesser(Real a, Real b) { return GW_NAMESPACE::lesser(a, b); }
    static GW_FN Real greater(Real a, Real b) { return GW_NAMESPACE::greater(a, b); }
#else
    static GW_FN Real lesser(Real a, Real b) { return select(less(a, b), a, b); }
    static GW_FN Real greater(Real a, Real b) { return select(less(b, a), a, b); }
#endif

    // The sum passes on a NaN in a, as the comparison does one in b, and it turns -0 into 0.
    static GW_FN Real minimum(Real a, Real b) { return add(lesser(a, b), a != a ? a : zero()); }
    static GW_FN Real maximum(Real a, Real b) { return add(greater(a, b), a != a ? a : zero()); }

    static GW_FN Real less(Real a, Real b) {
        GW_PTX("set.lt.f32.f32 %0, %1, %2;", "f"(a), "f"(b)) return a < b ? one() : zero();
    }

    static GW_FN Real less_equal(Real a, Real b) {
        GW_PTX("set.le.f32.f32 %0, %1, %2;", "f"(a), "f"(b)) return a <= b ? one() : zero();
    }

    static GW_FN Real equal(Real a, Real b) {
        GW_PTX("set.eq.f32.f32 %0, %1, %2;", "f"(a), "f"(b)) return a == b ? one() : zero();
    }

    static GW_FN Real select(Real condition, Real a, Real b) { return condition == zero() ? b : a; }

    static GW_FN Real lookup(Real index, const T* table, u32 length) {
        return L::gather(table, (index >= zero()) & (index < L::broadcast(T(length))) ? index : zero());
    }

    // What the sort and the sums can take on every device: no NaN, infinity, subnormal number or -0.
    static GW_FN Real observation(Real a) {
        return (absolute(a) >= L::broadcast(F::smallest)) & (absolute(a) <= L::broadcast(F::largest)) ? a : zero();
    }
};

#undef GW_PTX

// A loop in progress. Its draws have the step and the iteration as their address, under a key for each site.
struct Loop {
    u64 key;
    u32 iteration;

    GW_FN u64 site_key(u32 site) const { return key + site * 0xD1342543DE82EF95ull; }
    GW_FN Loop nested() const { return {key * 0xAF251AF3B0F025B5ull + (iteration + 1) * 0xB564EF22EC7AECE5ull, 0}; }
};

// One word for a fault, such that the earliest has the least.
GW_FN u64 pack_fault(u32 step, u32 lane, u32 fault) {
    return u64(step) << 33 | u64(lesser(lane, (1u << 25) - 1)) << 8 | fault;
}

GW_FN u64 earliest_fault(const u64* word) {
#if defined(__CUDA_ARCH__)
    return *static_cast<const volatile u64*>(word);
#else
    return __atomic_load_n(word, __ATOMIC_RELAXED);
#endif
}

GW_FN void report_fault(u64* word, u64 packed) {
#if defined(__CUDA_ARCH__)
    atomicMin(word, packed);
#else
    u64 seen = earliest_fault(word);
    while (packed < seen && !__atomic_compare_exchange_n(word, &seen, packed, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
#endif
}

// Whether a loop may stop early, because a fault that comes before any of its own will end the run.
GW_FN bool is_abandoned(const u64* word, const Loop& loop, u32 step, u32 lane) {
    return loop.iteration % 256 == 0 && earliest_fault(word) < pack_fault(step, lane, 0);
}

// The operations beyond arithmetic, for step i of a block on a scalar lane.
template <class L>
struct Step {
    using Real = typename L::Real;
    const Block<L>& block;
    u32 i;

    GW_FN u32 number() const { return 4 * block.index + i; }

    GW_FN void report(u32 fault) const {
        if (fault) report_fault(block.fault, pack_fault(number(), block.lane, fault));
    }

    GW_FN void uniforms(const Loop& loop, u32 site, Real& a, Real& b, Real& c, Real& d) const {
        Draws<L> draws = block.draws;
        draws.seed = loop.site_key(site);
        Real u[4];
        draws.uniforms(number(), loop.iteration, u);
        a = u[0], b = u[1], c = u[2], d = u[3];
    }

    GW_FN void check(Real value, Real limit, Real active, u32 fault) const {
        if (active != 0 && !(Arithmetic<L>::absolute(value) <= limit)) report(fault);
    }

    GW_FN Real output(Real value, u32 fault) const {
        check(value, Format<Real>::largest, 1, fault);
        return Arithmetic<L>::observation(value);
    }

    GW_FN bool goes_on(const Loop& loop, Real active, u32 limit, u32 fault) const {
        if (active == 0 || (fault && is_abandoned(block.fault, loop, number(), block.lane))) return false;
        if (loop.iteration == limit) report(fault);
        return loop.iteration < limit;
    }
};

}  // namespace GW_NAMESPACE
