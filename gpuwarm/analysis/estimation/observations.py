"""Running totals of a wave of experiments' observations. They stay on the back end, and have a fixed size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpuwarm.analysis.estimation.cut import Cut
from gpuwarm.analysis.estimation.intervals import Histogram, Statistics, Totals, group_bounds
from gpuwarm.analysis.estimation.moments import Moments
from gpuwarm.backends.protocol import Array, Tallies
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import wave_size
from gpuwarm.stats.variance import SPECTRAL_MINIMUM

BATCHES = {"replications": 1, "spectral": 2 * SPECTRAL_MINIMUM, "batch_means": 20}
"""The most batches into which each estimator divides a run. They are merged in pairs as it grows."""
MIN_KEPT = {"spectral": SPECTRAL_MINIMUM, "batch_means": BATCHES["batch_means"]}
"""The fewest observations from which a single run gives an interval."""
MIN_CYCLES = 5
"""The fewest whole cycles from which a single run gives an interval."""

_CHUNK = 1 << 20
"""The values drawn at a time for one experiment."""
_PILOT, _PILOT_OF_DATA = 1 << 22, 1 << 24
"""The most values that are held to place the histogram's edges."""
_PILOT_GROWTH = 8
"""The edges are placed anew once the run is this much longer, since those of a short run miss its tails."""
_MAX_PHASES = 1440
_UNLIMITED = 1 << 62


def experiments_at_once(job: Job, statistics: Statistics, estimator: str) -> int:
    """The size of a wave that keeps the back end busy, within the job's memory."""
    replications, batches = job.source.replications, BATCHES[estimator]
    counts = max(batches, group_bounds(replications).size) * (2 * statistics.edge_count + 1)
    held = _PILOT * np.dtype(job.source.dtype).itemsize if statistics.quantiles else 0
    needed = 8 * (counts + (batches * (1 + 2 * statistics.sd) + BLOCK) * replications) + held
    return max(min(wave_size(job.backend, job.source), job.memory // (2 * needed)), 1)


class ObservationTotals:
    """The experiments of a job advance together. Each has a slot, with its own cut and its own run length."""

    def __init__(self, job: Job, cuts: Sequence[Cut], statistics: Statistics, estimator: str) -> None:
        self.job, self.backend, self.cuts, self.statistics, self.estimator = (
            job,
            job.backend,
            cuts,
            statistics,
            estimator,
        )
        source, batches = job.source, BATCHES[estimator]
        self._runs = job.start()
        self._bounds = group_bounds(source.replications) if batches == 1 else np.array([0, source.replications])
        self._slots = [_Slot(cut, batches, bool(statistics.quantiles)) for cut in cuts]
        self._most_held = max((_PILOT_OF_DATA if source.is_recorded else _PILOT) // source.replications, 1)
        self._chunk: tuple[int, Array] = 0, np.zeros((0, 0))
        self._rows: dict[int, int] = {}
        """Each slot's row in the chunk."""
        shape, bins = (len(cuts), batches), 2 * statistics.edge_count + 1
        self._tallies = Tallies(
            self.backend.empty((len(cuts), statistics.edge_count), source.dtype),
            self.backend.xp.zeros((*shape, source.replications)),
            self.backend.xp.zeros((*shape, self._bounds.size - 1, bins), np.int64),
            self.backend.upload(np.tile([np.inf, -np.inf], (len(cuts), 1))),
        )
        self._moments = Moments(self.backend, *shape, source.replications) if statistics.sd else None
        if statistics.above and not statistics.quantiles:
            for slot in range(len(cuts)):
                self._set_edges(slot, np.zeros(0, source.dtype))
        cycle = cuts[0].cycle if len(cuts) == 1 else None
        phases = min(max(int(cycle.observations + 1e-6), 1), _MAX_PHASES) if cycle else 0
        self._phases = np.zeros((2, batches, phases, self._bounds.size - 1))
        """Sums and counts on the host, for a single experiment with a cycle."""

    def minimum(self, slot: int) -> int:
        """The fewest observations that give an interval."""
        if cycle := self.cuts[slot].cycle:
            return max(round(cycle.observations * (1 if self.estimator == "replications" else MIN_CYCLES)), 1)
        return MIN_KEPT.get(self.estimator, 1)

    def usable(self, slot: int, kept: int, up: bool = False) -> int:
        """The nearest number of observations that can be kept: whole cycles, or else equal batch means."""
        if cycle := self.cuts[slot].cycle:
            return cycle.whole(kept, up)
        batches = BATCHES[self.estimator] if self.estimator == "batch_means" else 1
        return kept + -kept % batches if up else kept - kept % batches

    def advance(self, targets: Mapping[int, int]) -> dict[int, Totals | None]:
        """Run until some of these slots have kept as many observations as is asked of them, and give their totals.

        A slot that is left out has ended. The totals are valid until the next call.
        """
        for slot, kept in targets.items():
            if kept != self._slots[slot].target:
                self._set_target(slot, kept)
        while True:
            self._take_chunk(targets)
            if reached := [slot for slot, kept in targets.items() if self._slots[slot].kept == kept]:
                return {slot: self._totals(slot) for slot in reached}
            if all(self._slots[slot].position >= self._chunk[0] + self._chunk[1].shape[1] for slot in targets):
                self._draw(sorted(targets))

    def _set_target(self, slot: int, kept: int) -> None:
        state = self._slots[slot]
        if self.estimator == "batch_means" and not (state.target or self.cuts[slot].cycle):
            state.width = kept // BATCHES[self.estimator]
        state.target = kept
        if min(kept, self._most_held) >= state.next_pilot:
            state.pilot = min(kept, self._most_held)
        while kept > state.width * BATCHES[self.estimator]:
            state.width *= 2
            if state.kept:
                self._merge_batches(slot)

    def _merge_batches(self, slot: int) -> None:
        moments = [self._moments.sums[slot]] if self._moments else []
        for totals in (self._tallies.sums[slot], self._tallies.counts[slot], *moments, *self._phases):
            merged = totals[0::2] + totals[1::2]
            totals[...] = 0
            totals[: len(merged)] = merged

    def _draw(self, slots: list[int]) -> None:
        source, position = self.job.source, self._runs.position
        wanted = max(self.cuts[slot].deleted + self._slots[slot].target for slot in slots)
        values = min(_CHUNK * len(slots), max(self.job.memory // 32, _CHUNK), max(64 * self.backend.lanes, _CHUNK))
        stop = min(position + -(-(wanted - position) // BLOCK) * BLOCK, source.longest)
        steps = chunk_steps(values, len(slots) * source.replications)
        self._chunk = next(chunks(self._runs, np.array(slots, np.int32), stop, steps))
        self._rows = {slot: row for row, slot in enumerate(slots)}

    def _take_chunk(self, targets: Mapping[int, int]) -> None:
        """Add each slot's part of the chunk, as far as its target or the end of its pilot sample."""
        (start, samples), plan, piloted = self._chunk, [], []
        for slot in targets:
            state = self._slots[slot]
            begin = state.position - start
            end = min(begin + (state.pilot or state.target) - state.kept, samples.shape[1])
            if end <= begin:
                continue
            block = samples[self._rows[slot], begin:end]
            if state.next_pilot <= self._most_held:
                state.held.append(block.copy() if len(samples) > 1 else block)
            if not state.pilot:
                plan.append((self._rows[slot], slot, begin, end, state.kept, state.width))
            if self._moments:
                self._moments.add(slot, block, state.kept, state.width)
            if self._phases.size:
                self._add_phases(self.backend.download(block), state)
            state.kept += end - begin
            if state.kept == state.pilot:
                piloted.append(slot)
        if plan:
            self.backend.tally(samples, np.array(plan), self._tallies)
        for slot in piloted:
            self._place_edges(slot)

    def _place_edges(self, slot: int) -> None:
        """Take the edges from the observations so far, and count those again."""
        state, backend = self._slots[slot], self.backend
        pooled = backend.xp.concatenate([block.reshape(1, -1) for block in state.held], axis=1)
        backend.sort(pooled)
        ranks = np.clip(np.ceil(self.statistics.levels() * pooled.size - 1e-6).astype(np.int64) - 1, 0, pooled.size - 1)
        self._set_edges(slot, backend.download(pooled[0][backend.upload(ranks)]))
        self._tallies.sums[slot], self._tallies.counts[slot], seen = 0, 0, 0
        for block in state.held:
            backend.tally(block[None], np.array([(0, slot, 0, len(block), seen, state.width)]), self._tallies)
            seen += len(block)
        state.pilot, state.next_pilot = 0, _PILOT_GROWTH * state.kept
        if state.next_pilot > self._most_held:
            state.held = []

    def _set_edges(self, slot: int, pilot_quantiles: np.ndarray) -> None:
        edges = self._slots[slot].edges = self.statistics.edges(pilot_quantiles)
        padded = np.pad(edges, (0, self.statistics.edge_count - edges.size), constant_values=np.inf)
        self.backend.upload(padded, self._tallies.edges[slot])

    def _add_phases(self, block: np.ndarray, state: "_Slot") -> None:
        cut, (sums, counts) = self.cuts[0], self._phases
        assert cut.cycle
        steps, (_, phases, groups) = state.kept + np.arange(len(block)), sums.shape
        positions = cut.position + steps * (cut.cycle.period / cut.cycle.observations)
        cells = steps // state.width * phases + cut.cycle.phase(positions, phases)
        grouped = np.add.reduceat(block, self._bounds[:-1], axis=1, dtype=np.float64)
        indices = cells[:, None] * groups + np.arange(groups)
        sums += np.bincount(indices.ravel(), grouped.ravel(), sums.size).reshape(sums.shape)
        counts += np.bincount(cells, None, len(sums) * phases).reshape(-1, phases, 1) * np.diff(self._bounds)

    def _totals(self, slot: int) -> Totals:
        state, download, replications = self._slots[slot], self.backend.download, self.job.source.replications
        batches = -(-state.kept // state.width)
        sums, counts = download(self._tallies.sums[slot, :batches]), self._tallies.counts[slot, :batches]
        if self.estimator == "replications":
            sums, weights = sums[0].copy(), np.full(replications, state.kept)
        else:
            sums = sums.sum(axis=1)
            weights = replications * np.minimum(state.kept - state.width * np.arange(batches), state.width)
        histogram, by_phase = None, None
        if state.edges.size:
            counts = counts.reshape(-1, counts.shape[-1])[:, : 2 * state.edges.size + 1]
            cumulative = download(counts.sum(axis=0)).cumsum()
            histogram = Histogram(state.edges, cumulative, lambda column: download(counts[:, : column + 1].sum(axis=1)))
        if self._phases.size:
            first, second = self._phases[:, :batches].swapaxes(1, 2).reshape(2, self._phases.shape[2], -1)
            by_phase = first, second
        smallest, largest = download(self._tallies.extremes[slot]).tolist()
        complete = state.kept // state.width
        totals = Totals(self.estimator, replications, sums, weights, smallest, largest, histogram, complete, by_phase)
        if self._moments is None:
            return totals
        return replace(
            totals, moments=self._moments.totals(slot, batches).sum(1 if self.estimator == "replications" else 2)
        )


class _Slot:
    """One experiment's progress. Lengths count the observations after its cut."""

    def __init__(self, cut: Cut, batches: int, needs_pilot: bool) -> None:
        self.deleted = cut.deleted
        self.kept = self.target = 0
        self.width = _UNLIMITED if batches == 1 else max(round(cut.cycle.observations), 1) if cut.cycle else 1
        """The observations in a batch."""
        self.edges = np.zeros(0)
        self.held: list[Array] = []
        self.pilot = 0
        """The length at which the edges are about to be placed, or 0."""
        self.next_pilot = 1 if needs_pilot else _UNLIMITED
        """The shortest run from which they would be placed again."""

    @property
    def position(self) -> int:
        return self.deleted + self.kept
