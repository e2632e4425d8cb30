"""How a GPU is chosen, and what happens when there is none or it cannot be used."""

import subprocess
import sys

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.analysis import doctor
from gpuwarm.backends import selfcheck
from gpuwarm.backends.cuda import devices
from gpuwarm.core.errors import InputError

QUEUE = gw.model("mm1", rho=0.6)
COMMAND = "study", "mm1", "--set", "rho=0.6", "--experiments", 5, "--seed", 1, "--json"


def points(**options):
    result = gw.study(QUEUE, experiments=5, seed=1, **options)
    assert result.counts == gw.study(QUEUE, experiments=5, seed=1, backend="numpy").counts
    return result.backend


def skewed(code):
    """A compiler that gets the logarithm's last bits wrong."""
    return code.replace("0.6931471805599453", "0.6931473")


@pytest.fixture(autouse=True)
def _small_jobs_will_do(monkeypatch):
    monkeypatch.setattr(doctor, "_MIN_SECONDS", 0)
    monkeypatch.setattr(backends.JobSize, "suits_gpu", lambda size, threads=None: True)


def test_without_cupy(cli, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert points() != "cuda" and "CuPy" not in caplog.text
    assert "pip install 'gpuwarm[cuda13]'" in cli(*COMMAND, "--backend", "cuda").refusal
    report = cli("doctor", "--json")
    gpu, _, numpy = report.json["backends"]
    assert report.status == 0 and report.json["auto"] != "cuda"
    assert not gpu["usable"] and "pip install" in gpu["problem"]
    assert numpy["usable"] and numpy["exact"] and numpy["observations_per_second"] > 0


def test_with_a_cupy_that_does_not_import(cli, monkeypatch, tmp_path, caplog):
    (tmp_path / "cupy.py").write_text("raise ImportError('libcudart.so:\\n cannot open')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    assert "libcudart.so: cannot open" in cli(*COMMAND, "--backend", "cuda").refusal
    assert points() != "cuda" and "CuPy cannot be imported" in caplog.text


def test_with_the_real_runtime_and_no_driver(cupy):
    if cupy.cuda.runtime.driverGetVersion():
        pytest.skip("this machine has a driver")
    command = [sys.executable, "-m", "gpuwarm", *map(str, COMMAND), "--backend", "cuda"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "no NVIDIA driver" in done.stderr


@pytest.mark.parametrize(
    ("status", "driver", "remedy", "warns"),
    [
        (35, 0, "no NVIDIA driver", False),
        (100, 13000, "CUDA_VISIBLE_DEVICES", False),
        (35, 12040, "gpuwarm[cuda12]", True),
        (3, 13000, "spawn", True),
        (999, 13000, "nvidia-smi", True),
    ],
)
def test_when_cuda_does_not_start(machine, cli, caplog, status, driver, remedy, warns):
    machine.status, machine.driver = status, driver
    assert remedy in cli(*COMMAND, "--backend", "cuda").refusal
    assert points() != "cuda" and (remedy in caplog.text) == warns


def test_when_no_kernel_compiles(machine, cli, caplog):
    machine.edit = lambda code: "#error no NVRTC"
    assert "reinstall" in cli(*COMMAND, "--backend", "cuda").refusal
    assert points() != "cuda" and "cannot run a kernel" in caplog.text


@pytest.mark.parametrize(
    ("name", "remedy"), [("cuda:2", "cuda:0, cuda:1"), ("cuda:-1", "number"), ("cuda:a", "number")]
)
def test_a_device_that_is_not_there(machine, cli, name, remedy):
    assert remedy in cli(*COMMAND, "--backend", name).refusal


def test_the_self_check_is_kept_for_each_device_and_version(machine, monkeypatch):
    checked, mismatch = [], selfcheck.mismatch
    monkeypatch.setattr(selfcheck, "mismatch", lambda backend: checked.append(backend.number) or mismatch(backend))
    assert points() == "cuda" and checked == [0]
    devices.fault.cache_clear()  # As in a new process.
    assert backends.select().name == "cuda" and checked == [0]
    with sys.modules["cupy"].cuda.Device(1):
        assert backends.select().number == 1 and checked == [0, 1]
    devices.fault.cache_clear()
    machine.driver += 10
    assert backends.select().name == "cuda" and checked == [0, 1, 0]


def test_the_self_check_needs_no_cache_folder(machine, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert backends.select().name == "cuda"


def test_a_gpu_with_wrong_arithmetic_is_passed_over(machine, cli, caplog):
    machine.edit, machine.devices = lambda code: skewed(code) if "struct program_" in code else code, 1
    assert points() != "cuda" and "failed its self-check: its float32 observations differ" in caplog.text
    report = cli("doctor")
    assert report.status == 1 and "cuda     FAILED (Emulated GPU, device 0)" in report.out


def test_auto_heeds_what_only_doctor_finds(machine, cli):
    machine.edit, machine.devices = lambda code: skewed(code) if "struct arma" in code else code, 1
    assert backends.select().name == "cuda"
    report = cli("doctor", "--json").json
    assert "observations of arma differ" in report["backends"][0]["problem"] and report["auto"] != "cuda"


def test_doctor_on_sound_gpus(machine, cli):
    report = cli("doctor", "--json")
    assert report.status == 0 and report.json["auto"] == "cuda"
    for number, gpu in enumerate(report.json["backends"][:2]):
        assert gpu["backend"] == f"cuda:{number}" and gpu["exact"] and gpu["observations_per_second"] > 0


def test_waves_fit_the_free_memory_and_the_pools_limit(machine):
    backend = backends.select("cuda")
    machine.capacity = 8 * 10**9
    assert 6 * 10**9 < backend.memory() < 7 * 10**9
    sys.modules["cupy"].get_default_memory_pool().set_limit(80 * 10**6)
    assert points(backend="cuda") == "cuda" and not machine.counts.refused_allocations


def test_a_study_goes_on_with_less_memory(machine):
    backends.select()
    machine.room = 20 * 10**6
    assert points() == "cuda" and machine.counts.refused_allocations


@pytest.mark.parametrize("room", [0, 1000])
def test_auto_survives_a_gpu_that_fills_up(machine, caplog, room):
    assert backends.select().name == "cuda"
    machine.room = room
    assert points() != "cuda" and "out of memory" in caplog.text
    data = gw.simulate(QUEUE, seed=1)
    assert np.array_equal(data, gw.simulate(QUEUE, seed=1, backend="numpy"))
    for test in (gw.ks_test, gw.ad_test):
        assert test(data, data[::-1]).statistic == pytest.approx(test(data, data[::-1], backend="numpy").statistic)
    assert gw.estimate(data).estimates == gw.estimate(data, backend="numpy").estimates
    with pytest.raises(InputError, match="out of memory"):
        points(backend="cuda")


def test_a_gpu_that_is_full_from_the_start(machine, cli):
    machine.room = 0
    assert points() != "cuda"
    assert "GPU 0 is out of memory" in cli(*COMMAND, "--backend", "cuda").refusal


@pytest.mark.parametrize("dtype", [np.float32, np.int32])
@pytest.mark.parametrize("started", [False, True])
def test_an_array_on_a_full_gpu_is_judged_on_the_cpu(machine, cupy, dtype, started):
    data = (10 * gw.simulate(QUEUE, replications=40, observations=900, seed=1, backend="numpy")).astype(dtype)
    on_gpu = cupy.asarray(data)
    if started:
        backends.select()
    cupy.get_default_memory_pool().free_all_blocks()
    machine.room = 0
    for layout in (np.s_[:], np.s_[::-1, 5::2]):
        own, right = (gw.detect(x[layout], method="eickhoff") for x in (on_gpu, data))
        assert own.backend != "cuda" and own.truncation_point == right.truncation_point is not None
        assert gw.estimate(on_gpu[layout]).estimates == gw.estimate(data[layout]).estimates
        own, right = (gw.ks_test(x[layout], x[0, :77]) for x in (on_gpu, data))
        assert np.array_equal(own.statistic, right.statistic) and np.array_equal(own.pvalue, right.pvalue)
    with pytest.raises(InputError, match="out of memory"):
        gw.detect(on_gpu, method="eickhoff", backend="cuda")


def test_a_nan_on_a_full_gpu_is_still_refused(machine, cupy):
    values = cupy.asarray(np.array([[1, np.nan, 3.0] * 9] * 5))
    machine.room = 0
    for call in (gw.detect, lambda x: gw.ks_test(x, x)):
        with pytest.raises(InputError, match="NaN"):
            call(values)


@pytest.mark.parametrize("is_cupys", [True, False], ids=["another CuPy pool", "another library's"])
def test_the_budget_counts_what_another_allocator_has_cached(machine, cupy, is_cupys):
    machine.capacity = 2 * 10**9
    backend, pool = backends.select("cuda"), cupy.cuda.MemoryPool()
    fresh = backend.memory()
    with cupy.cuda.using_allocator(pool.malloc if is_cupys else lambda size: pool.malloc(size)):
        cupy.empty(19 * 10**8, np.uint8)
        assert 0.8 * fresh < backend.memory() < 1.01 * fresh
        assert points(backend="cuda") == "cuda"
    pool.free_all_blocks()
