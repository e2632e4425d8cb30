// Runs a model on SIMD lanes. The replications of all active experiments form one line of lanes, so no
// vector is left part empty at the end of an experiment, even when each has a single replication.
#pragma once

#include "draws.h"
#include "interpreter.h"
#include "models.h"  // Made by the build: includes each of kernels/models, and lists them in GW_MODELS.

namespace GW_NAMESPACE {

// Some neighbouring lanes, with their state at hand, that advance a tile of steps at a time.
template <class T>
class Strip {
    using L = VectorLane<T>;
    using Advance = void (*)(Strip&, i64 step, i64 steps);
    static constexpr int lanes = width<T>;

public:
    static constexpr i64 tile_steps = lanes > 8 ? lanes : 8;

    // `kernel` names a header, or is empty for a traced program.
    static Advance find(const char* kernel) {
#define GW_FIND(name) \
    if (!__builtin_strcmp(kernel, #name)) return advance_model<models::name>;
        GW_MODELS(GW_FIND)
#undef GW_FIND
        return *kernel ? nullptr : advance_program;
    }

    static i64 bytes(i64 count, const native::Streams<T>& streams) {
        const i64 each = (tile_steps + streams.cells) * GW_BYTES + 2 * sizeof(typename L::Word) + sizeof(T*);
        return register_bytes(streams) + ceil_div(count, lanes) * each;
    }

    Strip(const native::Streams<T>& streams, const Chunk& chunk, i64 first, i64 count, void* memory)
        : streams(streams), chunk(chunk), first(first), count(count), vectors(ceil_div(count, lanes)),
          model(find(streams.kernel)), interpreter(streams, chunk, memory),
          tile(static_cast<Vector<T>*>(memory) + register_bytes(streams) / GW_BYTES), state(tile + tile_steps * vectors),
          addresses(reinterpret_cast<typename L::Word*>(state + streams.cells * vectors)),
          targets(reinterpret_cast<const T**>(addresses + 2 * vectors)) {
        for (i64 v = 0; v < vectors; ++v) targets[v] = row(0);
        if (model == advance_program) interpreter.prepare();
        // Each lane's experiment and replication are listed in the tile, which is not yet in use. The last replication
        // also fills the rest of its vector, where no other state could be trusted to be valid.
        using Numbers = Vector<u32, 4 * lanes>;
        u32 *const numbers = reinterpret_cast<u32*>(tile), *const replications = numbers + (vectors + 2) * lanes;
        const Numbers ramp = __builtin_convertvector(positions<T>(), Numbers);
        for_each_experiment([&](i64 experiment, i64 replication, i64 lane, i64 size) {
            const Numbers number = Numbers{} + streams.experiments[chunk.active[experiment]], last = Numbers{} + u32(replication + size - 1);
            for (i64 i = 0; i < size + lanes - 1; i += lanes) {
                const Numbers own = lesser(ramp + u32(replication + i), last);
                __builtin_memcpy(numbers + lane + i, &number, sizeof number);
                __builtin_memcpy(replications + lane + i, &own, sizeof own);
            }
            for (i64 cell = 0; cell < streams.cells; ++cell)
                __builtin_memcpy(cell_here(cell) + lane, cell_kept(experiment, cell) + replication, size * sizeof(T));
        });
        for (i64 cell = 0; cell < streams.cells; ++cell)
            for (i64 i = count; i < vectors * lanes; ++i) cell_here(cell)[i] = cell_here(cell)[count - 1];
        typename L::Word* const words = addresses;
        for (i64 v = 0, end = vectors; v < end; ++v) {
            words[2 * v] = L::addresses(load<u32, 4 * lanes>(numbers + v * lanes));
            words[2 * v + 1] = L::addresses(load<u32, 4 * lanes>(replications + v * lanes));
        }
    }

    void keep_state() const {
        for_each_experiment([&](i64 experiment, i64 replication, i64 lane, i64 size) {
            for (i64 cell = 0; cell < streams.cells; ++cell)
                __builtin_memcpy(cell_kept(experiment, cell) + replication, cell_here(cell) + lane, size * sizeof(T));
        });
    }

    // Says where each experiment's next samples will be written, one after another. The next advance asks for
    // that memory a little at a time, so that it has arrived by then.
    template <class To>
    GW_FN void aim(const To& to) {
        for_each_experiment([&](i64 experiment, i64 replication, i64 lane, i64 size) {
            const T* target = to(experiment) + replication;
            for (i64 v = ceil_div(lane, lanes); v * lanes < lane + size; ++v, target += lanes) targets[v] = target;
        });
    }

    // Fills the tile with the steps that follow `step` of the chunk.
    void advance(i64 step, i64 steps) { model(*this, step, steps); }

    const T* row(i64 step) const { return reinterpret_cast<const T*>(tile + step * vectors); }

    // Calls body(experiment, its first replication here, that replication's lane, how many it has here).
    template <class Body>
    GW_FN void for_each_experiment(const Body& body) const {
        i64 experiment = first / chunk.replications, replication = first % chunk.replications;
        for (i64 lane = 0; lane < count; ++experiment, replication = 0) {
            const i64 size = lesser(chunk.replications - replication, count - lane);
            body(experiment, replication, lane, size);
            lane += size;
        }
    }

private:
    static i64 register_bytes(const native::Streams<T>& streams) { return *streams.kernel ? 0 : Interpreter<T>::bytes(streams); }

    static void advance_program(Strip& strip, i64 step, i64 steps) {
        for (i64 v = 0; v < strip.vectors; v += Interpreter<T>::group) {
            const i64 count = lesser(Interpreter<T>::group, strip.vectors - v);
            strip.interpreter.advance({strip.first + v * lanes, count, lesser(count * lanes, strip.count - v * lanes), strip.vectors,
                                       strip.state + v, strip.tile + v, strip.addresses + 2 * v, strip.targets + v},
                                      step, steps);
        }
    }

    template <class Model>
    static void advance_model(Strip& strip, i64 step, i64 steps) {
        using Ahead = DrawsAhead<T, Model::draws>;
        const native::Streams<T> streams = strip.streams;
        const i64 vectors = strip.vectors, p = strip.chunk.replications;
        const i64 group = ceil_div(vectors, ceil_div(vectors, Ahead::capacity));
        for (i64 done = 0; done < steps; done += 4) {
            const T* schedule = streams.schedule + (step + done) * streams.schedule_columns;
            const u32 index = u32((strip.chunk.start + step + done) / 4);
            Vector<T>*const tile = strip.tile + done * vectors, *const state = strip.state;
            for (i64 first = 0; first < vectors; first += group) {
                const i64 count = lesser(group, vectors - first);
                const Ahead ahead(streams.seed, index, 0, strip.addresses + 2 * first, count);
                for (i64 v = first; v < first + count; ++v) {
                    GW_UNROLL
                    for (int i = 0; i < 4; ++i) __builtin_prefetch(strip.targets[v] + (done + i) * p, 1, 2);
                    Vector<T> out[4];
                    Model::advance(Block<L>{streams.reals, streams.integers, schedule, state + v, vectors, ahead[v - first], index}, out);
                    GW_UNROLL
                    for (int i = 0; i < 4; ++i) tile[i * vectors + v] = out[i];
                }
            }
        }
    }

    T* cell_here(i64 cell) const { return reinterpret_cast<T*>(state + cell * vectors); }

    T* cell_kept(i64 experiment, i64 cell) const {
        return streams.state + (chunk.active[experiment] * streams.cells + cell) * chunk.replications;
    }

    const native::Streams<T>& streams;
    const Chunk& chunk;
    const i64 first, count, vectors;
    const Advance model;
    const Interpreter<T> interpreter;
    Vector<T>*const tile, *const state;
    typename L::Word* const addresses;
    const T** const targets;
};

// Takes `steps` steps from `step` of the chunk, and puts each sample at to(experiment, step).
template <class T, class To>
void simulate_into(Team& team, const native::Streams<T>& streams, const Chunk& chunk, i64 step, i64 steps, const To& to) {
    const i64 lanes = chunk.count * chunk.replications;
    // Slow steps get small tasks, but none too small to fill the interpreter's registers.
    const i64 largest = streams.cost > 100 ? Interpreter<T>::group * width<T> : 512;
    const i64 size = lesser(ceil_div(ceil_div(lanes, team.size), 16) * 16, largest);
    for_each_task(team, ceil_div(lanes, size), 1.5 * streams.cost * lanes * steps, [&](i64 task, int worker) {
        const i64 count = lesser(size, lanes - task * size);
        Strip<T> strip(streams, chunk, task * size, count, team.scratch(worker, Strip<T>::bytes(count, streams)));
        for (i64 at = step; at < step + steps; at += strip.tile_steps) {
            const i64 rows = lesser(strip.tile_steps, step + steps - at);
            if (chunk.replications >= width<T>) strip.aim([&](i64 experiment) { return to(experiment, at); });
            strip.advance(at, rows);
            strip.for_each_experiment([&](i64 experiment, i64 replication, i64 lane, i64 size) {
                for (i64 row = 0; row < rows; ++row) {
                    T* const out = to(experiment, at + row) + replication;
                    if (size == 1) *out = strip.row(row)[lane];
                    else __builtin_memcpy(out, strip.row(row) + lane, size * sizeof(T));
                }
            });
        }
        strip.keep_state();
    });
}

template <class T>
void simulate(Team& team, const native::Streams<T>& streams, const Chunk& chunk, T* out) {
    simulate_into(team, streams, chunk, 0, chunk.steps,
                  [&](i64 experiment, i64 step) { return out + (experiment * chunk.steps + step) * chunk.replications; });
}

}  // namespace GW_NAMESPACE
