// Runs a traced program. Each instruction works through up to 16 vectors, which pays for decoding it.
// gpuwarm/compiler/targets.py writes the bytecode, and gpuwarm/compiler/program.py defines the instructions.
#pragma once

#include "../program.h"
#include "draws.h"
#include "tasks.h"

namespace GW_NAMESPACE {

#define GW_UNARY(X) X(copy) X(absolute) X(floor) X(root) X(power_of_two)
#define GW_BINARY(X) \
    X(add) X(subtract) X(multiply) X(divide) X(minimum) X(maximum) X(lesser) X(greater) X(less) X(less_equal) X(equal)
#define GW_FUSED(X) X(0, add) X(1, subtract) X(2, multiply) X(3, lesser) X(4, greater) X(5, less)

enum class Opcode : u32 {
#define GW_NAME(name) name,
    GW_UNARY(GW_NAME) minus_log, GW_BINARY(GW_NAME) select,
#undef GW_NAME
    lookup, scheduled, uniforms, check, output, loop, repeat, stop,
    uniform, exponential, normal, two_exponentials,
    fused = 32,  // and on: outer(inner(a, b), c), or if swapped outer(c, inner(a, b))
};

constexpr u32 fused_opcode(u32 inner, u32 outer, bool swapped) { return u32(Opcode::fused) + (inner * 6 + outer) * 2 + swapped; }

struct Instruction {
    Opcode opcode;
    u32 word[5];  // its registers, then its data, then for a loop the distance to its other end
};

template <class T>
class Interpreter {
    using L = VectorLane<T>;
    using Real = Vector<T>;
    using Op = Arithmetic<L>;
    static constexpr int unrolled = 4, max_depth = 16;

public:
    // The vectors in a register. More would push a small program's registers out of the first-level cache.
    static constexpr i64 group = 16;
    static_assert(group <= DrawsAhead<T, 4>::capacity);

    // Neighbouring vectors of a strip. Their rows of the state and of the tile are `pitch` vectors apart.
    struct Lanes {
        i64 first, vectors, count, pitch;  // `first` and `count` are in lanes, from the start of the chunk
        Real *state, *tile;
        const typename L::Word* addresses;
        const T* const* targets;  // where the observations will go after they are sorted
    };

    static i64 bytes(const native::Streams<T>& streams) { return streams.integers[1] * group * GW_BYTES; }

    Interpreter(const native::Streams<T>& streams, const Chunk& chunk, void* memory)
        : streams(streams), chunk(chunk), registers(static_cast<Real*>(memory)) {}

    // Arithmetic also runs on the unused end of a register, which must not hold slow subnormal numbers.
    void prepare() const {
        __builtin_memset(static_cast<void*>(registers), 0, bytes(streams));
        for (u32 constant = 0; constant < streams.integers[0]; ++constant)
            for (int v = 0; v < unrolled; ++v) registers[constant * group + v] = L::broadcast(streams.reals[constant]);
    }

    // Fills the rows of the tile with the steps that follow `step` of the chunk.
    void advance(const Lanes& lanes, i64 step, i64 steps) const {
        Real* const cells = registers + streams.integers[0] * group;
        for (i64 cell = 0; cell < streams.cells; ++cell)
            for (i64 v = 0; v < lanes.vectors; ++v) cells[cell * group + v] = L::now(lanes.state[cell * lanes.pitch + v]);
        for (i64 row = 0; row < steps; row += 4) run_block(lanes, step, row);
        for (i64 cell = 0; cell < streams.cells; ++cell)
            for (i64 v = 0; v < lanes.vectors; ++v) lanes.state[cell * lanes.pitch + v] = L::now(cells[cell * group + v]);
    }

private:
    // A register to read. A constant fills only its first vectors, and is read again and again.
    struct Operand {
        const Real* values;
        i64 stride;

        GW_FN Real operator[](i64 v) const { return values[v / unrolled * stride + v % unrolled]; }
    };

    // Calls body(v, the operands' vectors), for v up to the next multiple of `unrolled`.
    template <class Body, class... Operands>
    static GW_FN void for_each_vector(i64 vectors, const Body& body, Operands... operands) {
        for (i64 v = 0; v < vectors; v += unrolled, ((operands.values += operands.stride), ...)) {
            GW_UNROLL
            for (int i = 0; i < unrolled; ++i) body(v + i, operands.values[i]...);
        }
    }

    // Has make(draws, v, values) fill `count` registers from one call for variates.
    template <int count, class Make>
    static GW_FN void draw(const Lanes& lanes, u64 key, u32 block, u32 substream, Real* const (&to)[count], const Make& make) {
        const DrawsAhead<T, count> ahead(key, block, substream, lanes.addresses, lanes.vectors);
        for (i64 v = 0; v < lanes.vectors; ++v) {
            Real values[count];
            make(ahead[v], v, values);
            GW_UNROLL
            for (int i = 0; i < count; ++i) to[i][v] = values[i];
        }
    }

    // The draws that begin the code. Returns the instruction after them.
    __attribute__((noinline)) const Instruction* draw_block(const Lanes& lanes, const Instruction* at, u32 block, i64 row) const {
        // Asking for the targets' memory among the arithmetic of a draw lets it arrive unnoticed.
        const i64 p = chunk.replications;
        for (const Instruction* const first = at; at->opcode >= Opcode::uniform && at->opcode < Opcode::fused; ++at) {
            const auto prefetch = [&, is_first = at == first](i64 v) __attribute__((always_inline)) {
                GW_UNROLL
                for (int i = 0; i < 4; ++i)
                    if (is_first) __builtin_prefetch(lanes.targets[v] + (row + i) * p, 1, 2);
            };
            Real* const r = registers + at->word[0] * group;
            Real* const four[] = {r, r + group, r + 2 * group, r + 3 * group};
            const u32 substream = at->word[1], terms = at->word[2];
#define GW_DRAW(to, substream, variates, ...)                                                                          \
    draw(lanes, streams.seed, block, substream, to, [&](const Draws<L>& draws, i64 v, auto& out) __attribute__((always_inline)) { \
        prefetch(v);                                                                                                   \
        draws.variates(block, substream, out);                                                                         \
        __VA_ARGS__                                                                                                    \
    })
            if (at->opcode == Opcode::two_exponentials) {
                Real* const eight[] = {r, four[1], four[2], four[3], r + 4 * group, r + 5 * group, r + 6 * group, r + 7 * group};
                GW_DRAW(eight, substream, exponentials);
            } else if (at->opcode == Opcode::exponential) {
                // The sum of Draws::erlangs, a term at a time.
                for (u32 term = 0; term < terms; ++term)
                    GW_DRAW(four, substream + 2 * term, exponentials, if (term) for (int i = 0; i < 4; ++i) out[i] += four[i][v];);
            } else if (at->opcode == Opcode::normal) GW_DRAW(four, substream, normals);
            else GW_DRAW(four, substream, uniforms);
#undef GW_DRAW
        }
        return at;
    }

    // A vector with no active lane gets no numbers.
    __attribute__((noinline)) void draw_in_loop(const Lanes& lanes, const u32* word, const Loop& loop, const Real* active, u32 step) const {
        Real* const to[] = {registers + word[0] * group, registers + word[1] * group, registers + word[2] * group,
                            registers + word[3] * group};
        typename L::Word addresses[2 * group];
        i64 needed[group], count = 0;
        for (i64 v = 0; v < lanes.vectors; ++v) {
            for (Real* const values : to) values[v] = L::broadcast(0.5);
            addresses[2 * count] = lanes.addresses[2 * v];
            addresses[2 * count + 1] = lanes.addresses[2 * v + 1];
            needed[count] = v;
            count += any(active[v] != 0);
        }
        const DrawsAhead<T, 4> ahead(loop.site_key(word[4]), step, loop.iteration, addresses, count);
        for (i64 k = 0; k < count; ++k) {
            Real values[4];
            ahead[k].uniforms(step, loop.iteration, values);
            GW_UNROLL
            for (int i = 0; i < 4; ++i) to[i][needed[k]] = values[i];
        }
    }

    // The number by which a fault names a lane of the chunk.
    u32 lane_number(i64 lane) const {
        return u32(chunk.active[lane / chunk.replications] * chunk.replications + lane % chunk.replications);
    }

    // Reports the fault for each lane in which fails(v) holds.
    template <class Fails>
    __attribute__((noinline, cold)) void report(const Lanes& lanes, u32 step, u32 fault, Fails fails) const {
        for (i64 lane = 0; fault && lane < lanes.count; ++lane)
            if (fails(lane / width<T>)[lane % width<T>])
                report_fault(streams.fault, pack_fault(step, lane_number(lanes.first + lane), fault));
    }

    void run_block(const Lanes& lanes, i64 first_step, i64 row) const {
        const i64 vectors = lanes.vectors;
        const u32 constants = streams.integers[0];
        Real* const file = registers;
        u32 step = u32(chunk.start + first_step + row);
        const Instruction* at = draw_block(lanes, reinterpret_cast<const Instruction*>(streams.integers + 2), step / 4, row);
        const auto in = [&](int i) { return Operand{file + at->word[i] * group, at->word[i] < constants ? 0 : unrolled}; };
        Loop loops[max_depth + 1];
        const Real* actives[max_depth + 1];
        for (int depth = 0;; ++at) {
            const u32* const word = at->word;
            Real* const to = file + word[0] * group;
            switch (u32(at->opcode)) {
#define GW_CASE(opcode, value, ...)                                                                       \
    case u32(opcode):                                                                                     \
        for_each_vector(vectors, [to](i64 v, Real a, [[maybe_unused]] Real b = Real{}, [[maybe_unused]] Real c = Real{}) { to[v] = value; }, __VA_ARGS__); \
        break;
#define GW_ONE(name) GW_CASE(Opcode::name, Op::name(a), in(1))
#define GW_TWO(name) GW_CASE(Opcode::name, Op::name(a, b), in(1), in(2))
#define GW_PAIR(i, inner, j, outer) GW_CASE(fused_opcode(i, j, false), Op::outer(Op::inner(a, b), c), in(1), in(2), in(3))
#define GW_PAIRS(i, inner, j, outer) \
    GW_PAIR(i, inner, j, outer) GW_CASE(fused_opcode(i, j, true), Op::outer(c, Op::inner(a, b)), in(1), in(2), in(3))
#define GW_INNER(i, inner)                                                                     \
    GW_PAIR(i, inner, 0, add) GW_PAIRS(i, inner, 1, subtract) GW_PAIR(i, inner, 2, multiply) \
    GW_PAIRS(i, inner, 3, lesser) GW_PAIRS(i, inner, 4, greater) GW_PAIRS(i, inner, 5, less)
                GW_UNARY(GW_ONE)
                GW_BINARY(GW_TWO)
                GW_FUSED(GW_INNER)
                GW_CASE(Opcode::select, Op::select(a, b, c), in(1), in(2), in(3))
#undef GW_INNER
#undef GW_PAIRS
#undef GW_PAIR
#undef GW_TWO
#undef GW_ONE
#undef GW_CASE
                case u32(Opcode::minus_log): {
                    const Operand from = in(1);
                    for (i64 v = 0; v < vectors; v += unrolled) {
                        Real values[unrolled] = {from[v], from[v + 1], from[v + 2], from[v + 3]};
                        minus_log<L>(values);
                        GW_UNROLL
                        for (int i = 0; i < unrolled; ++i) to[v + i] = values[i];
                    }
                    break;
                }
                case u32(Opcode::lookup): {
                    const Operand index = in(1);
                    for (i64 v = 0; v < vectors; ++v) to[v] = Op::lookup(index[v], streams.reals + word[2], word[3]);
                    break;
                }
                case u32(Opcode::scheduled): {
                    const Real value = L::broadcast(streams.schedule[(first_step + row) * streams.schedule_columns + word[1]]);
                    for_each_vector(vectors, [&](i64 v) { to[v] = value; });
                    break;
                }
                case u32(Opcode::uniforms): draw_in_loop(lanes, word, loops[depth], actives[depth], step); break;
                case u32(Opcode::check): {
                    // The quick test takes in inactive and unused lanes too, so it can only raise a false alarm.
                    const Operand value = in(0), active = in(2);
                    const Real limit = *in(1).values;
                    auto holds = limit == limit;
                    for_each_vector(vectors, [&](i64, Real x) { holds &= Op::absolute(x) <= limit; }, value);
                    if (!any(~holds)) break;
                    const auto fails = [=](i64 v) { return ~(Op::absolute(value[v]) <= limit) & (active[v] != 0); };
                    auto failed = fails(0);
                    for (i64 v = 1; v < vectors; ++v) failed |= fails(v);
                    if (any(failed)) report(lanes, step, word[3], fails);
                    break;
                }
                case u32(Opcode::output): {
                    const Operand value = in(0);
                    const auto fails = [=](i64 v) { return ~(Op::absolute(value[v]) <= Format<T>::largest); };
                    Real* const out = lanes.tile + row * lanes.pitch;
                    auto failed = fails(0);
                    for (i64 v = 0; v < vectors; ++v) {
                        failed |= fails(v);
                        out[v] = Op::observation(value[v]);
                    }
                    if (any(failed)) report(lanes, step, word[1], fails);
                    break;
                }
                case u32(Opcode::loop):
                    loops[depth + 1] = depth ? loops[depth].nested() : Loop{streams.seed, 0};
                    if (goes_on(lanes, loops[depth + 1], in(0), word, step)) actives[++depth] = to;
                    else at += word[3];
                    break;
                case u32(Opcode::repeat):
                    at -= word[0];
                    ++loops[depth].iteration;
                    if (!goes_on(lanes, loops[depth], in(0), at->word, step)) at += word[0], --depth;
                    break;
                case u32(Opcode::stop):
                    if (++row, ++step % 4 == 0) return;
                    break;
                default: __builtin_unreachable();
            }
        }
    }

    // `word` is that of the loop's first instruction.
    GW_FN bool goes_on(const Lanes& lanes, const Loop& loop, Operand active, const u32* word, u32 step) const {
        const u32 limit = word[1], fault = word[2];
        const auto is_active = [=](i64 v) { return active.values[v] != 0; };
        auto some = is_active(0);
        for (i64 v = 1; v < lanes.vectors; ++v) some |= is_active(v);
        if (!any(some)) return false;
        if (fault && loop.iteration % 256 == 0 && is_abandoned(streams.fault, loop, step, lane_number(lanes.first))) return false;
        if (loop.iteration == limit) report(lanes, step, fault, is_active);
        return loop.iteration < limit;
    }

    const native::Streams<T>& streams;
    const Chunk& chunk;
    Real* const registers;
};

#undef GW_UNARY
#undef GW_BINARY
#undef GW_FUSED

}  // namespace GW_NAMESPACE
