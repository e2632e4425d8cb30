"""The operations on whole waves, on every back end, against plain restatements of what they should give."""

from itertools import pairwise

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.backends.protocol import POSTPONED, Rule, Search, Store, Sums, Tallies
from gpuwarm.engine.history import plan
from gpuwarm.sources.model import ModelSource
from gpuwarm.stats import twosample

DTYPES = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@pytest.fixture
def engine(backend):
    engine = backends.select(backend, threads=3)
    with engine.working():
        yield engine


def awkward(rng, shape, dtype):
    """Values of all sizes, with ties, both zeros and subnormals."""
    values = (rng.standard_cauchy(shape) * 10).astype(dtype)
    odd = np.array([0, -0.0, 1, 2, *(np.array([-1, 1, 7]) * np.finfo(dtype).smallest_subnormal)], dtype)
    return np.where(rng.random(shape) < 0.3, rng.choice(odd, shape), values)


@DTYPES
def test_transpose_writes_into_part_of_an_array(engine, dtype):
    rng = np.random.default_rng(1)
    narrow = [(steps, p) for p in (2, 3, 4, 5, 7, 10, 15) for steps in (9, 18, 21, 600)]
    for steps, p in [(1, 1), (1, 40), (40, 1), (7, 33), (16, 16), (37, 100), (300, 1025), (515, 259), *narrow]:
        samples, out = awkward(rng, (3, steps, p), dtype), np.full((3, p, steps + 5), 9, dtype)
        expected, there = (
            np.pad(samples.transpose(0, 2, 1), ((0, 0), (0, 0), (2, 3)), constant_values=9),
            engine.upload(out.copy()),
        )
        with engine.working():
            for target in (out, there):
                engine.transpose(engine.upload(samples), target[..., 2:-3])
        assert out.tobytes() == engine.download(there).tobytes() == expected.tobytes()


@DTYPES
def test_row_sums_have_the_bits_of_numpys(engine, dtype):
    rng = np.random.default_rng(2)
    for length in [1, 5, 8, 17, 100, 128, 129, 257, 500, 1031, 20_011]:
        values, origins = awkward(rng, (2, 3, length), dtype), rng.normal(size=2)
        values[1, 2] = np.finfo(dtype).smallest_subnormal
        wide, given = values.astype(np.float64), engine.upload(values)
        assert np.array_equal(engine.download(engine.row_sums(given)), wide.sum(axis=2))
        sums = engine.download(engine.row_sums(given, engine.upload(origins)))
        assert np.array_equal(sums, (wide - origins[:, None, None]).sum(axis=2))


def zero_tallies(edges, batches, p, groups):
    slots, count = edges.shape
    counts = np.zeros((slots, batches, groups, 2 * count + 1), np.int64)
    return [edges, np.zeros((slots, batches, p)), counts, np.tile([np.inf, -np.inf], (slots, 1))]


def tally_by_definition(samples, lines, edges, sums, counts, extremes):
    bounds = np.arange(counts.shape[2] + 1) * samples.shape[2] // counts.shape[2]
    groups = np.repeat(np.arange(counts.shape[2]), np.diff(bounds))
    for row, slot, begin, end, seen, width in lines:
        for i, sample in enumerate(samples[row, begin:end].astype(np.float64)):
            sums[slot, (seen + i) // width] += sample
            extremes[slot] = min(extremes[slot, 0], sample.min()), max(extremes[slot, 1], sample.max())
            if edges.size:
                bins = 2 * (edges[slot] < sample[:, None]).sum(axis=1) + np.isin(sample, edges[slot])
                np.add.at(counts[slot, (seen + i) // width], (groups, bins), 1)


@DTYPES
@pytest.mark.parametrize(
    ("steps", "p", "groups", "edge_count"),
    [
        (700, 1, 1, 40),
        (90, 3, 2, 1),
        (50, 17, 17, 0),
        (200, 100, 100, 260),
        (30, 257, 256, 5),
        (9, 2500, 7, 130),
        (40, 47, 5, 9),
    ],
)
def test_tally_by_its_definition(engine, dtype, steps, p, groups, edge_count):
    rng = np.random.default_rng(p)
    samples = awkward(rng, (3, steps, p), dtype)
    samples[1] = -1 - np.abs(samples[1])
    edges = np.sort(rng.choice(samples[[2, 0]].ravel(), (4, edge_count)), axis=1)
    edges[1, edge_count // 2 :] = np.inf
    expected = zero_tallies(edges, 6, p, groups)
    tallies = Tallies(*(engine.upload(array.copy()) for array in expected))
    width = steps // 3
    calls = [
        [(2, 0, 0, steps, 0, 2**62), (0, 1, 2, steps - 1, 1, width), (1, 3, 0, 5, 0, 1), (1, 2, 4, 4, 0, 1)],
        [(0, 0, 1, steps, steps, 2**62)],
        [(2, 1, 0, width + 1, steps - 2, width)],
    ]
    for lines in calls:
        engine.tally(engine.upload(samples), np.array(lines), tallies)
        tally_by_definition(samples, lines, *expected)
    for own, right in zip((tallies.sums, tallies.counts, tallies.extremes), expected[1:], strict=True):
        assert np.array_equal(engine.download(own), right)


@pytest.mark.parametrize("edges", [[0], [3, 3, 3], [-3e38, 3e38], [0, 1e-45], [np.inf], [-np.inf, 1]], ids=str)
def test_tally_with_edges_that_span_nothing_or_everything(engine, edges):
    samples, lines = awkward(np.random.default_rng(3), (1, 40, 33), np.float32), [(0, 0, 0, 40, 0, 40)]
    samples[0, 0, :3] = 3, -3.4e38, 3.4e38
    expected = zero_tallies(np.array([edges], np.float32), 1, 33, 3)
    tallies = Tallies(*(engine.upload(array.copy()) for array in expected))
    engine.tally(engine.upload(samples), np.array(lines), tallies)
    tally_by_definition(samples, lines, *expected)
    assert np.array_equal(engine.download(tallies.counts), expected[2])


def test_tally_with_more_bins_than_16_bits_can_number(engine):
    edges = np.arange(40_000, dtype=np.float32)[None]
    samples = np.random.default_rng(4).integers(-9, 90_000, (1, 500, 20)).astype(np.float32) / 2
    tallies = Tallies(*map(engine.upload, zero_tallies(edges, 1, 20, 1)))
    engine.tally(engine.upload(samples), np.array([(0, 0, 0, 500, 0, 500)]), tallies)
    bins = (2 * samples + 1).clip(0, 80_000).astype(int)
    assert np.array_equal(engine.download(tallies.counts).ravel(), np.bincount(bins.ravel(), minlength=80_001))


@pytest.mark.parametrize("line", [(1, 0, 0, 4, 0, 4), (0, 1, 0, 4, 0, 4), (0, 0, 0, 5, 0, 9), (0, 0, 0, 4, 1, 2)])
def test_tally_refuses_a_plan_that_leaves_its_arrays(engine, line):
    tallies = Tallies(*map(engine.upload, zero_tallies(np.zeros((1, 1)), 2, 3, 1)))
    with pytest.raises(ValueError, match="does not fit"):
        engine.tally(engine.upload(np.zeros((1, 4, 3))), np.array([line]), tallies)


@DTYPES
@pytest.mark.parametrize(
    ("steps", "p", "groups"), [(2500, 1, 1), (70, 3, 2), (41, 17, 17), (600, 100, 24), (20, 257, 32), (5, 1031, 24)]
)
def test_score_sums_by_their_definition(engine, dtype, steps, p, groups):
    rng = np.random.default_rng(p)
    samples, rows = awkward(rng, (3, steps, p), dtype), np.array([2, 0], np.int32)
    edges = np.sort(np.append(rng.normal(0, 20, (2, 10)), [[0, 1, 1, -np.inf, np.inf]] * 2, axis=1)).astype(dtype)
    scores = rng.integers(-127, 128, (2, 16, 4)).astype(np.int8)
    scores[1, :, :2] = 127, -127  # The largest sums that there can be.
    marks = np.unique([0, 1, 2, steps // 9, steps - 1, steps]).astype(np.int32)
    cells, totals = map(engine.download, engine.score_sums(engine.upload(samples), rows, edges, scores, marks, groups))
    for i, row in enumerate(rows):
        scored = scores[i, (samples[row, ..., None] > edges[i]).sum(axis=2)].astype(int)
        by_cell = [[scored[a:b, g::groups].sum(axis=(0, 1)) for g in range(groups)] for a, b in pairwise(marks)]
        assert np.array_equal(cells[i], by_cell) and np.array_equal(totals[i], scored.sum(axis=1))
    assert cells.dtype == totals.dtype == np.int32


P, SHIFT, LENGTH, SLOTS = 20, 8, 256, 30
RULE = Rule(3, twosample.Test("ks", (SHIFT + 1.0) * P), lambda k: plan(k - 1, start=k, strata=2 * k, allowed=k // 8))
SOURCE = ModelSource(gw.model("linear-mean", length=40), P)


def first_passes(samples):
    """Each experiment's first candidate under `RULE`, or 0."""
    ends = []
    for run in np.sort(samples):
        passing = []
        for k in range(1, LENGTH // 3 + 1):
            own, later = run[k - 1], run[k : 3 * k]
            differs = ((own[SHIFT:] < later[:, :-SHIFT]) | (later[:, SHIFT:] < own[:-SHIFT])).any(axis=1)
            passing += [k] * bool(differs.sum() <= k // 8)
        ends.append(passing[0] if passing else 0)
    return np.array(ends)


@pytest.mark.parametrize("steps_that_fit", [SLOTS * LENGTH, 1000, 64])
def test_search_retires_at_the_first_pass_and_loses_no_page(engine, steps_that_fit):
    numbers, slots = np.arange(SLOTS, dtype=np.uint32), np.arange(SLOTS, dtype=np.int32)
    pages = steps_that_fit // engine.page
    expected = first_passes(SOURCE.start(backends.select("numpy"), 5, numbers).draw(slots, LENGTH))
    assert len(set(expected)) > 3 and expected.min() < 10 < 32 < expected.max()

    up, streams = engine.upload, SOURCE.start(engine, 5, numbers).streams
    store = Store(
        engine.empty((pages, engine.page, P), np.float32), engine.empty((LENGTH // engine.page, SLOTS), np.int32)
    )
    stack = up(np.arange(pages, dtype=np.int32))
    state = Search(store, stack, pages, pages, up(slots), up(0 * slots), None, None, 5, up(numbers), 10**8)
    for start, stop in pairwise([0, 32, 96, LENGTH]):
        engine.search(streams, state, RULE, start, stop - start)
        outcomes = engine.download(state.outcomes)
        assert sorted(engine.download(state.active)) == np.flatnonzero(outcomes == 0).tolist()
        assert state.free_count == pages - state.active.size * stop // engine.page >= state.fewest_free

    ended = outcomes != POSTPONED
    assert np.array_equal(outcomes[ended], expected[ended])
    assert ended.all() == (steps_that_fit > 1000) and (outcomes > 32).any() == (steps_that_fit > 64)
    assert sorted(engine.download(state.free)) == list(range(pages))


def differs(first, second, shift):
    """Whether the Kolmogorov distance of two sorted samples is over shift / p."""
    return bool((first[shift:] < second[:-shift]).any() | (second[shift:] < first[:-shift]).any())


@DTYPES
@pytest.mark.parametrize(("p", "every"), [(3, 2), (5, 11), (17, 3), (52, 11), (53, 40), (107, 2), (211, 11), (1031, 7)])
def test_running_sums_and_averages_by_their_definition(engine, dtype, p, every):
    rng, page, shift = np.random.default_rng(p), engine.page, max(round(1.3 * p**0.5), 1)
    steps, active, up = 4 * page + 5, np.array([2, 0], np.int32), engine.upload
    samples = rng.normal(size=(2, steps, p)).astype(dtype)
    samples[:, ::2] += 3 / p**0.5
    ordered = np.sort(samples)
    running = ordered.astype(np.float64).cumsum(axis=1)
    table = rng.permutation(15).astype(np.int32).reshape(5, 3)
    store = Store(engine.empty((15, page, p), dtype), up(table))
    totals, dropped = engine.xp.zeros((2, 3, p))
    for start, stop in pairwise([0, page, 3 * page, steps]):
        indices = np.arange(start // every, stop // every)
        sums = Sums(every, totals, dropped, engine.empty((2, indices.size, p), np.float64))
        engine.record(up(samples[:, start:stop]), store, up(active), start, stop - start, sums)
        marks = running[:, (indices + 1) * every - 1]
        assert np.array_equal(engine.download(sums.marks), marks)
        assert np.array_equal(engine.download(totals)[active], running[:, stop - 1])
        if indices.size:
            test = twosample.Test("ks", (shift + 1.0) * p)
            found = engine.download(engine.compare_means(store, up(active), sums, int(indices[0]), test))
            means = ((marks - running[:, indices]) * (1 / ((indices[:, None] + 1) * (every - 1)))).astype(dtype)
            assert found.tolist() == [
                [differs(own, mean, shift) for own, mean in zip(ordered[i, indices], means[i], strict=True)]
                for i in range(2)
            ]
            assert np.array_equal(engine.download(dropped)[active], running[:, indices[-1]])
    stored = engine.download(store.pool)[table[:, active].T].reshape(2, -1, p)
    assert np.array_equal(stored[:, :steps], ordered) and not engine.download(totals)[1].any()
