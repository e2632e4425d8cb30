// The part of module.cpp that binds the operations on whole waves. gpuwarm/backends/waves/native.py is its only caller.
#pragma once

template <class T>
native::Samples<T> samples_of(const Array<const T, 3>& values) {
    return {values.data(), i64(values.shape(0)), i64(values.shape(1)), i64(values.shape(2))};
}

template <class T>
void search(const Engine& self, Array<T, 3> pool, nb::handle streams, nb::handle schedule, nb::handle state, nb::handle given,
            nb::handle planned, i64 start, i64 steps, nb::handle check_cancelled) {
    const auto model = streams_of<T>(self, streams, schedule);
    const nb::object table = state.attr("store").attr("table");
    const auto store = store_of(pool, table);
    const auto span = chunk_of(state.attr("active"), pool.shape(2), start, steps);
    const native::Rule rule{nb::cast<i64>(given.attr("every")), test_of(given.attr("test")),
                            nb::cast<bool>(given.attr("averages")), nb::cast<bool>(given.attr("until_failure"))};
    const auto rows = array<const int, 2>(planned);
    const native::Plan plan{rows.data(), i64(rows.shape(0)), nb::cast<unsigned long long>(state.attr("seed")),
                            array<const unsigned, 1>(state.attr("experiments")).data(), nullptr};
    const auto sums = [&](const char* name) { return rule.averages ? array<double, 2>(state.attr(name)).data() : nullptr; };
    native::Search books{array<int, 2>(table).data(),
                         array<int, 1>(state.attr("free")).data(),
                         array<int, 1>(state.attr("outcomes")).data(),
                         nb::cast<i64>(state.attr("free_count")),
                         nb::cast<i64>(state.attr("fewest_free")),
                         sums("totals"),
                         sums("dropped")};
    self.run<T>([&](auto& operations, auto& team) { operations.waves->search(team, model, span, store, rule, plan, books); },
                check_cancelled);
    state.attr("free_count") = books.free_count;
    state.attr("fewest_free") = books.fewest_free;
}

template <class T>
void transpose(const Engine& self, Array<const T, 3> samples, nb::handle runs) {
    const auto out = nb::cast<nb::ndarray<T, nb::ndim<3>, nb::device::cpu>>(runs, false);
    const auto in = samples_of(samples);
    if (i64(out.shape(0)) != in.count || i64(out.shape(1)) != in.replications || i64(out.shape(2)) != in.steps ||
        (in.steps > 1 && out.stride(2) != 1))
        throw std::invalid_argument("the runs must have the samples' shape transposed, and contiguous rows");
    self.run<T>([&](auto& operations, auto& team) { operations.waves->transpose(team, in, out.data(), out.stride(0), out.stride(1)); });
}

template <class T>
void row_sums(const Engine& self, Array<const T, 3> values, nb::handle origins, nb::handle out) {
    const double* subtracted = origins.is_none() ? nullptr : array<const double, 1>(origins).data();
    double* sums = array<double, 2>(out).data();
    self.run<T>([&](auto& operations, auto& team) { operations.waves->row_sums(team, samples_of(values), subtracted, sums); });
}

template <class T>
void tally(const Engine& self, Array<const T, 3> samples, nb::handle planned, nb::handle given) {
    const auto plan = array<const std::int64_t, 2>(planned);
    const auto counts = array<std::int64_t, 4>(given.attr("counts"));
    const native::Tallies<T> tallies{array<const T, 2>(given.attr("edges")).data(),
                                     array<double, 3>(given.attr("sums")).data(),
                                     reinterpret_cast<i64*>(counts.data()),
                                     array<double, 2>(given.attr("extremes")).data(),
                                     i64(counts.shape(3) / 2),
                                     i64(counts.shape(1)),
                                     i64(counts.shape(2))};
    const auto* lines = reinterpret_cast<const native::TallyLine*>(plan.data());
    self.run<T>([&](auto& operations, auto& team) {
        operations.waves->tally(team, samples_of(samples), lines, plan.shape(0), tallies);
    });
}

template <class T>
void score_sums(const Engine& self, Array<const T, 3> samples, nb::handle rows, nb::handle edges, nb::handle scores,
                nb::handle marks, nb::handle by_cell, nb::handle by_step) {
    const auto cells = array<int, 4>(by_cell);
    const native::Scoring<T> scoring{array<const int, 1>(rows).data(),
                                     array<const T, 2>(edges).data(),
                                     array<const signed char, 3>(scores).data(),
                                     array<const int, 1>(marks).data(),
                                     i64(cells.shape(0)),
                                     i64(cells.shape(1)),
                                     i64(cells.shape(2))};
    int* totals = array<int, 3>(by_step).data();
    self.run<T>([&](auto& operations, auto& team) {
        operations.waves->score_sums(team, samples_of(samples), scoring, cells.data(), totals);
    });
}

template <class T>
void bind_waves(nb::class_<Engine>& engine) {
    const auto exact = nb::arg().noconvert();
    const nb::arg any;
    engine.def("search", search<T>, exact, any, any, any, any, any, any, any, any);
    engine.def("transpose", transpose<T>, exact, any);
    engine.def("row_sums", row_sums<T>, exact, nb::arg().none(), any);
    engine.def("tally", tally<T>, exact, any, any);
    engine.def("score_sums", score_sums<T>, exact, any, any, any, any, any, any);
}
