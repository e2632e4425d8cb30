"""A replication that hangs is ended, and its seed is named."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import gpuwarm as gw
from gpuwarm.sources.function.experiments import seeds

OPTIONS = {"replications": 10, "seed": 1, "threads": 1, "timeout": 0.5}
ODD = int(seeds(1, 0, 10)[7])
WORDS = f"had not finished after 0.5 s with seed {ODD}"


def spin():
    while True:
        pass


def swallow():
    with pytest.raises(BaseException):  # noqa: B017
        spin()


def hanging(how):
    def simulator(seed, until):
        if seed == ODD:
            how()
        return np.random.default_rng(seed).normal(size=until)

    return simulator


@pytest.mark.parametrize("how", [spin, swallow, lambda: time.sleep(100)])
def test_in_this_process(how):
    handler = signal.getsignal(signal.SIGALRM)
    with pytest.raises(gw.InputError, match=WORDS):
        gw.detect(hanging(how), **OPTIONS)
    assert signal.getsignal(signal.SIGALRM) == handler and signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_in_another_thread():
    with ThreadPoolExecutor(1) as thread, pytest.raises(gw.InputError, match=WORDS) as caught:
        thread.submit(gw.detect, hanging(spin), **OPTIONS).result()
    assert "in spin" in caught.value.__notes__[0]


@pytest.mark.parametrize("hang", ["time.sleep(100)", "signal.pthread_sigmask(0, [signal.SIGALRM]); time.sleep(100)"])
def test_in_a_worker_with_what_it_started(script, cli, tmp_path, until, hang):
    body = f"""
        if seed == {ODD}:
            open({str(tmp_path / "child")!r}, "w").write(str(subprocess.Popen(["sleep", "100"]).pid))
            {hang}
        return np.random.default_rng(seed).normal(size=observations)
    """
    source = script(body, "import signal, subprocess, time\ntime.sleep(0.6)  # Importing does not count.")
    outcome = cli("detect", source, "--replications", 10, "--seed", 1, "--threads", 1, "--timeout", 0.5)
    assert outcome.status == 2 and WORDS in outcome.err.splitlines()[-1]
    child = int((tmp_path / "child").read_text())
    until(lambda: not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE)


def test_a_timeout_changes_no_result():
    quick = hanging(lambda: None)
    with_limit, without = (gw.detect(quick, **OPTIONS | {"timeout": limit}) for limit in (60, None))
    assert with_limit.details == without.details
