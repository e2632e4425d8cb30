"""Runs `gpuwarm detect` on real output of other people's simulators, and checks each verdict.

Usage: python scripts/check_data.py FOLDER

The files are not part of this project. They come from the GitHub repositories
Califfo8/PECSN-Multiprogrammed-Server, pythonhealthdatascience/pydesrap_mms and
pythonhealthdatascience/rdesrap_mms.
"""

import json
import subprocess
import sys
from pathlib import Path


def server_replications(result: dict) -> bool:
    """The mean is 190 in the first second, and 139 to 141 from the second on."""
    shape = result["replications"], result["observations"]
    return shape == (500, 600) and _is_cut(result, 1, 5) and result["truncation_time"] <= 6


def server_run(result: dict) -> bool:
    """One run of the same server, which barely shows that one odd second."""
    return (result["replications"], result["observations"]) == (1, 10_000) and _is_cut(result, 0, 100)


def server_vectors(result: dict) -> bool:
    """The other three vectors are running means, and must not decide."""
    return server_run(result) and result["warning_codes"].count("running_mean") == 3


def nurse_audit(result: dict) -> bool:
    """Its authors have already cut the warm-up, so at most 5% should go."""
    return result["replications"] == 31 and _is_cut(result, 0, result["observations"] // 20)


def nurse_measures(result: dict) -> bool:
    """The same, with a warning about the running mean."""
    return nurse_audit(result) and "running_mean" in result["warning_codes"]


def short_arrivals(result: dict) -> bool:
    """About 20 patients in each of 10 runs cannot show a warm-up."""
    return result["replications"] == 10 and result["status"] == "too_short"


def short_levels(result: dict) -> bool:
    """The same runs as levels over 80 minutes: too short, or a cut within the first three mean services."""
    return short_arrivals(result) or (_is_cut(result, 0, 10) and result["truncation_time"] <= 30)


def _is_cut(result: dict, least: int, most: int) -> bool:
    return result["status"] == "found" and least <= result["truncation_point"] <= most


CASES = (
    ("omnetpp_server_500reps_wide.csv", "", server_replications),
    ("omnetpp_server_rep0.vec", "", server_vectors),
    ("omnetpp_server_rep0.vec", "--value requestCounterStat", server_run),
    ("simpy_nurse_interval_audit.csv", "", nurse_measures),
    ("simpy_nurse_interval_audit.csv", "--value queue_length --time simulation_time", nurse_audit),
    ("simpy_nurse_interval_audit.csv", "--value utilisation --interval 360", nurse_audit),
    ("simmer_arrivals.csv", "", short_arrivals),
    ("simmer_arrivals.csv", "--value wait_time", short_arrivals),
    ("simmer_resources.csv", "", short_levels),
    ("simmer_resources.csv", "--value queue --time time --interval 5", short_levels),
)


def main(folder: Path) -> int:
    failures = 0
    for name, options, is_sensible in CASES:
        command = [sys.executable, "-m", "gpuwarm", "detect", str(folder / name), "--json", *options.split()]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode in (0, 3):
            result = json.loads(done.stdout)
            passed = is_sensible(result) and (done.returncode == 0) == (result["status"] == "found")
            outcome = f"{result['status']}, truncation point {result['truncation_point']}"
        else:
            passed, outcome = False, f"exit status {done.returncode}: {done.stderr.strip()}"
        print(f"{'ok  ' if passed else 'FAIL'} {name} {options}".rstrip() + f": {outcome}")
        if not passed:
            print(f"     expected: {is_sensible.__doc__}")
            failures += 1
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
