"""Runs a module or a script on the emulated GPUs: `python -m tests.cuda.driver -m gpuwarm doctor`."""

import runpy
import sys

from tests.cuda.driver import plugged_in

with plugged_in(capacity=2 * 10**9) as machine:
    try:
        if sys.argv[1] == "-m":
            del sys.argv[:2]
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
        else:
            del sys.argv[0]
            runpy.run_path(sys.argv[0], {"machine": machine}, "__main__")
    finally:
        print(machine.counts, file=sys.stderr)
