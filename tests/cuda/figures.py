"""What can be counted of the CUDA back end without a GPU. scripts/cuda_report.py prints it, and tests bound it."""

import re
import time
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.backends.cuda import CudaBackend, kernels
from gpuwarm.backends.cuda.backend import FUSED_TILE_BYTES
from gpuwarm.backends.numpy import NumpyBackend
from gpuwarm.backends.protocol import Store, Sums
from gpuwarm.backends.streams import Streams
from gpuwarm.backends.waves import search
from tests.cuda import toolchain
from tests.cuda.driver import host_view, plugged_in

P, EVERY, TILE = 100, 11, FUSED_TILE_BYTES // 4
QUEUE = gw.model("mm1")._kernel(np.dtype("f"))
FUSED = kernels.instance("record", kernels.model_type(QUEUE), "float", P, True)

_PROBE = """
template <bool ad>
__global__ void probe(const gw::Value<float>* a, const gw::Value<float>* b, int p, unsigned short shift, float* out) {
    if constexpr (ad) *out = gw::rough_ad<gw::warp>(a, b, p);
    else *out = gw::rejects<gw::warp>(a, b, p, shift, 0);
}
"""


class Listing:
    """A kernel's SASS, and how often a thread runs each instruction. That is once, until it is told otherwise."""

    def __init__(self, compiled):
        sass = toolchain.sass(compiled)
        self.text = [sass[address] for address in sorted(sass)]
        self.runs = np.ones(len(self.text))
        self.runs[self.places(r"EXIT$")[-1] + 1 :] = 0  # Subroutines for rare cases, and padding.
        jumps = [(at, int(self.text[at].split()[-1], 16) // 16) for at in self.places(r"BRA.* 0x\w+$") if self.runs[at]]
        self.loops = [slice(to, at + 1) for at, to in jumps if to < at]
        self.skipped = [slice(at + 1, to) for at, to in jumps if to > at]

    def places(self, pattern, part=slice(None)):
        return [at for at in range(len(self.text))[part] if re.search(pattern, self.text[at])]


def record_instructions(architecture):
    """SASS instructions issued for each observation of M/M/1 by the fused kernel, idle lanes included."""
    listing = Listing(toolchain.compile_instance(FUSED, architecture))
    block, *_, tile = sorted(listing.loops, key=lambda loop: loop.stop)
    simulated, ordered = listing.places("BAR.SYNC")
    assert tile.start < block.start < block.stop < simulated < ordered < tile.stop
    listing.runs[block] *= TILE / 4
    for part in listing.skipped:  # Those that do nothing but store a mark. Any other branch counts as both its sides.
        if part.start > ordered and listing.places("STG.E.64", part) and not listing.places("DFMA|LDS", part):
            listing.runs[part] /= EVERY
    replications = kernels.THREADS // P * P
    lanes = -(-replications // kernels.WARP) * kernels.WARP / replications
    return {
        "simulate": listing.runs[tile.start : simulated].sum() * lanes / TILE,
        "sort": listing.runs[simulated:ordered].sum() / P,
        "store and sum": listing.runs[ordered : tile.stop].sum() * lanes / TILE,
    }


def comparison_instructions(architecture, test):
    """SASS instructions of all the lanes of a warp, for one test of two samples without ties."""
    name, code = f"probe<{str(test == 'ad').lower()}>", kernels.source("gw::count_rejections<float, 32>") + _PROBE
    listing = Listing(toolchain.compile_code(code, (name,), architecture))
    if test == "ks":
        [places] = listing.loops
        listing.runs[places] = -(-P // kernels.WARP)
    else:
        bisection, *ties, walk = listing.loops
        listing.runs[bisection], listing.runs[walk] = P.bit_length(), -(-2 * P // kernels.WARP)
        for loop in ties:
            listing.runs[loop] = 0
    return listing.runs.sum() * kernels.WARP


def comparisons_per_candidate(test, experiments=20):
    """In the main job: one with the average, and unless that rejects, the partners from the last to one that does."""
    candidates, partners, real = [], [], NumpyBackend.count_rejections

    def counted(backend, store, active, plan, test, seed, numbers, skip):
        every_test = np.column_stack([plan[:, :4], plan[:, 3]])
        counts = []
        for strata in range(1, EVERY):
            every_test[:, 3] = strata
            counts.append(real(backend, store, active, every_test, test, seed, numbers, None))
        tried = (np.array(counts) == counts[-1]).sum(axis=0)
        candidates.append(skip.size), partners.append(tried[skip == 0].sum())
        return real(backend, store, active, plan, test, seed, numbers, skip)

    with mock.patch.object(NumpyBackend, "count_rejections", counted):
        gw.study("mm1", experiments=experiments, test=test, seed=1, backend="numpy")
    return 1 + sum(partners) / sum(candidates)


def record_traffic(slots=4, steps=352):
    """The bytes that the fused kernel's loads and stores ask of device memory, for each observation."""
    with plugged_in() as machine:
        backend, pages = backends.select("cuda"), steps // CudaBackend.page
        streams = Streams.start(backend, QUEUE, 1, range(slots), P, np.float32)
        table = backend.upload(np.arange(pages * slots, dtype=np.int32).reshape(pages, slots))
        store = Store(backend.empty((pages * slots, backend.page, P), np.float32), table)
        sums = Sums(EVERY, *backend.xp.zeros((2, slots, P)), backend.empty((slots, steps // EVERY, P), np.float64))
        machine.counts.clear(), machine.launches.clear()
        backend.record(streams, store, backend.upload(np.arange(slots, dtype=np.int32)), 0, steps, sums)
        assert [name for name, _ in machine.launches] == [FUSED]
        return machine.counts.bytes_moved / (slots * steps * P)


class HostWork(NamedTuple):
    launches: int
    waits: int
    bytes_uploaded: int
    bytes_downloaded: int
    seconds: float
    """Of CPU time."""
    simulated: float
    """As a multiple of the observations that the answers need."""


def main_cuts(experiments=10_000):
    return gw.study("mm1", experiments=experiments, seed=1, backend="native").truncation_points.filled(0)


def main_job(cuts, memory):
    """What the host does in the default study of M/M/1, whose truncation points are known from a CPU.

    Of the kernels, only those that retire or postpone experiments run. They are told which candidates pass.
    """
    aside, simulated = [], []
    real_record, real_retire = CudaBackend.record, CudaBackend._retire

    def record(backend, samples, store, active, start, steps, sums):
        simulated.append(active.size * steps)
        real_record(backend, samples, store, active, start, steps, sums)

    def retire(backend, state, held, counts, allowed, first, until_failure):
        began = time.thread_time()
        ends = cuts[host_view(state.experiments)[host_view(state.active)]]
        host_view(counts)[...] = ends[:, None] != first + np.arange(allowed.size)
        aside.append(time.thread_time() - began)
        executed(real_retire, backend, state, held, counts, allowed, first, until_failure)

    def executed(function, *arguments):
        machine.execute = True
        function(*arguments)
        machine.execute = False

    with (
        plugged_in(capacity=2 * memory) as machine,
        mock.patch.object(CudaBackend, "record", record),
        mock.patch.object(CudaBackend, "_retire", retire),
        mock.patch.object(search, "_release", partial(executed, search._release)),
    ):
        backends.select("cuda")
        machine.execute, rounds = False, []
        for _ in range(3):  # The first compiles the kernels.
            machine.counts.clear(), aside.clear(), simulated.clear()
            began, counts = time.thread_time(), machine.counts
            result = gw.study("mm1", experiments=len(cuts), seed=1, max_memory=memory, backend="cuda")
            rounds.append(time.thread_time() - began - sum(aside) - counts.kernel_seconds)
            assert np.array_equal(result.truncation_points, cuts)
        moved = counts.bytes_uploaded, counts.bytes_downloaded
        return HostWork(counts.launches, counts.waits, *moved, min(rounds), sum(simulated) / result.observations.sum())


class Copies(NamedTuple):
    bytes_downloaded: int
    observations: int
    """Those that the answers needed."""
    launches: float
    """For each experiment."""

    @property
    def each(self):
        return self.bytes_downloaded / self.observations


def copies(call, **options):
    """What a call such as `gw.study` copies back from the GPU, on M/M/1 at 100 replications."""
    with plugged_in(capacity=4 * 10**9) as machine:
        backends.select("cuda")
        machine.counts.clear()
        lengths = np.atleast_1d(call("mm1", replications=P, seed=1, backend="cuda", **options).observations)
        return Copies(machine.counts.bytes_downloaded, lengths.sum() * P, machine.counts.launches / lengths.size)
