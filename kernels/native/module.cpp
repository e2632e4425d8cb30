// The Python module. gpuwarm/backends/native.py is its only caller, and the protocol beside that file
// says what each argument holds. It is built for the baseline, and picks a SIMD level at run time.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>

#include <stdexcept>
#include <string>

#include "levels.h"  // Made by the build: GW_LEVELS, best first, and GW_DIGEST.
#include "threads.h"
#include "wave_operations.h"

#define GW_DECLARE(name, supported) \
    namespace gw_##name {           \
    extern const native::Level level; \
    }
GW_LEVELS(GW_DECLARE)

namespace nb = nanobind;
using native::i64;

namespace {

template <class T, int dimensions>
using Array = nb::ndarray<T, nb::ndim<dimensions>, nb::c_contig, nb::device::cpu>;

// A wrong type or layout is an error. A converted copy would swallow what is written to it.
template <class T, int dimensions>
Array<T, dimensions> array(nb::handle value) {
    return nb::cast<Array<T, dimensions>>(value, false);
}

const std::vector<std::pair<std::string, const native::Level*>>& levels() {
    static const auto usable = [] {
        std::vector<std::pair<std::string, const native::Level*>> found;
#define GW_OFFER(name, supported) \
    if (supported) found.emplace_back(#name, &gw_##name::level);
        GW_LEVELS(GW_OFFER)
        return found;
    }();
    return usable;
}

struct Engine {
    const native::Level* level = nullptr;
    int threads;

    Engine(const std::string& name, int threads) : threads(threads) {
        for (const auto& [known, operations] : levels())
            if (known == name) level = operations;
        if (!level || threads < 1) throw std::invalid_argument("no such SIMD level or thread count");
    }

    // Calls body(operations, team) without the GIL, which it takes back now and then to look for Ctrl-C, and to
    // call `check_cancelled` if there is one.
    template <class T, class Body>
    void run(const Body& body, nb::handle check_cancelled = {}) const {
        native::Threads team(threads, [check_cancelled] {
            nb::gil_scoped_acquire held;
            if (PyErr_CheckSignals()) throw nb::python_error();
            if (check_cancelled) check_cancelled();
        });
        nb::gil_scoped_release released;
        if constexpr (sizeof(T) == 4) body(level->f32, team);
        else body(level->f64, team);
    }
};

native::Chunk chunk_of(nb::handle active, i64 replications, i64 start, i64 steps) {
    const auto slots = array<const int, 1>(active);
    return {slots.data(), i64(slots.size()), replications, start, steps};
}

template <class T>
native::Streams<T> streams_of(const Engine& engine, nb::handle streams, nb::handle schedule) {
    const nb::object kernel = streams.attr("kernel");
    const char* name = nb::cast<const char*>(kernel.attr("header"));
    if (!engine.level->f32.has_model(name)) throw std::invalid_argument(std::string("no kernel is called ") + name);
    const auto state = array<T, 3>(streams.attr("state"));
    const auto rows = array<const T, 2>(schedule);
    const nb::object fault = streams.attr("fault");
    return {name,
            nb::cast<unsigned long long>(streams.attr("seed")),
            array<const unsigned, 1>(streams.attr("experiments")).data(),
            array<const T, 1>(streams.attr("reals")).data(),
            array<const unsigned, 1>(streams.attr("integers")).data(),
            rows.data(),
            i64(rows.shape(1)),
            state.data(),
            i64(state.shape(1)),
            nb::cast<double>(kernel.attr("cost")),
            fault.is_none() ? nullptr : array<unsigned long long, 1>(fault).data()};
}

template <class T>
native::Store<T> store_of(const Array<T, 3>& pool, nb::handle table) {
    const auto pages = array<const int, 2>(table);
    return {pool.data(), pages.data(), i64(pages.shape(1)), __builtin_ctzll(pool.shape(1))};
}

native::Sums sums_of(nb::handle sums) {
    if (sums.is_none()) return {};
    const auto marks = array<double, 3>(sums.attr("marks"));
    return {nb::cast<i64>(sums.attr("every")), array<double, 2>(sums.attr("totals")).data(),
            array<double, 2>(sums.attr("dropped")).data(), marks.data(), i64(marks.shape(1))};
}

native::Test test_of(nb::handle test) {
    return {nb::cast<std::string>(test.attr("kind")) == "ad", nb::cast<double>(test.attr("critical"))};
}

#include "wave_bindings.h"

// The first argument of each method is an array that selects the precision.
template <class T>
void bind(nb::class_<Engine>& engine) {
    using nb::handle;
    const auto exact = nb::arg().noconvert();
    const nb::arg any;
    const auto optional = nb::arg().none();
    engine.def("simulate", [](const Engine& self, Array<T, 3> out, handle streams, handle schedule, handle active, i64 start) {
        const auto model = streams_of<T>(self, streams, schedule);
        const auto chunk = chunk_of(active, out.shape(2), start, out.shape(1));
        self.run<T>([&](auto& operations, auto& team) { operations.simulate(team, model, chunk, out.data()); });
    }, exact, any, any, any, any);
    engine.def("sort", [](const Engine& self, Array<T, 2> rows) {
        self.run<T>([&](auto& operations, auto& team) {
            operations.sort(team, rows.data(), rows.data(), rows.shape(0), rows.shape(1));
        });
    }, exact);
    engine.def("record", [](const Engine& self, Array<T, 3> pool, handle table, handle samples, handle schedule,
                            handle active, i64 start, i64 steps, handle running) {
        const auto chunk = chunk_of(active, pool.shape(2), start, steps);
        const auto store = store_of(pool, table);
        const auto sums = sums_of(running);
        if (schedule.is_none()) {
            const T* values = array<const T, 3>(samples).data();
            self.run<T>([&](auto& operations, auto& team) { operations.record_array(team, values, chunk, store, sums); });
        } else {
            const auto model = streams_of<T>(self, samples, schedule);
            self.run<T>([&](auto& operations, auto& team) { operations.record_model(team, model, chunk, store, sums); });
        }
    }, exact, any, any, optional, any, any, any, optional);
    engine.def("compare_means", [](const Engine& self, Array<T, 3> pool, handle table, handle active, handle running,
                                   i64 first, handle decision, handle out) {
        const auto sums = sums_of(running);
        const auto chunk = chunk_of(active, pool.shape(2), first, sums.candidates);
        const auto store = store_of(pool, table);
        const auto test = test_of(decision);
        unsigned char* differs = array<unsigned char, 2>(out).data();
        self.run<T>([&](auto& operations, auto& team) { operations.compare_means(team, chunk, store, sums, test, differs); });
    }, exact, any, any, any, any, any, any);
    engine.def("count_rejections", [](const Engine& self, Array<T, 3> pool, handle table, handle active, handle planned,
                                      handle decision, unsigned long long seed, handle experiments, handle skip, handle out) {
        const auto rows = array<const int, 2>(planned);
        const native::Plan plan{rows.data(), i64(rows.shape(0)), seed, array<const unsigned, 1>(experiments).data(),
                                skip.is_none() ? nullptr : array<const unsigned char, 2>(skip).data()};
        const auto chunk = chunk_of(active, pool.shape(2), 0, 0);
        const auto store = store_of(pool, table);
        const auto test = test_of(decision);
        int* counts = array<int, 2>(out).data();
        self.run<T>([&](auto& operations, auto& team) { operations.count_rejections(team, chunk, store, plan, test, counts); });
    }, exact, any, any, any, any, any, any, optional, any);
    engine.def("statistics", [](const Engine& self, Array<const T, 2> first, handle other, bool ad, handle out) {
        const auto second = array<const T, 2>(other);
        double* values = array<double, 1>(out).data();
        self.run<T>([&](auto& operations, auto& team) {
            operations.statistics(team, ad, first.data(), second.data(), first.shape(0), first.shape(1), second.shape(1), values);
        });
    }, exact, any, any, any);
    bind_waves<T>(engine);
}

}  // namespace

NB_MODULE(_gpuwarm_native, module) {
    nb::set_leak_warnings(false);
    module.attr("digest") = GW_DIGEST;
    module.def("levels", [] {
        nb::list names;
        for (const auto& level : levels()) names.append(level.first);
        return names;
    });
    nb::class_<Engine> engine(module, "Engine");
    engine.def(nb::init<const std::string&, int>());
    engine.def_prop_ro("vector_bytes", [](const Engine& self) { return self.level->vector_bytes; });
    bind<float>(engine);
    bind<double>(engine);
}
