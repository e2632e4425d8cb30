"""LAMMPS, GROMACS and OpenMM, in files laid out as those programs write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read
from gpuwarm.io.formats import logs

MEMORY = "Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes\n"
LOOP = "Loop time of 0.2 on 1 procs for 590 steps with 108 atoms\n\nHistogram: 1 0 0\n4 0.5 0.25\n"


def series(found):
    return {measure.title: measure.values.tolist() for measure in found.measures}


def thermo(values, start=0, every=10, style="line", command="run 590\n"):
    rows = [(start + every * at, value, at / 7) for at, value in enumerate(values)]
    head, row = {
        "line": ("   Step          Temp          CPU    \n", "{:>10} {:<14} {}\n"),
        "yaml": ("---\nkeywords: ['Step', 'Temp', 'CPU', ]\ndata:\n", "  - [{}, {}, {}, ]\n"),
        "multi": ("", "------------ Step {0:>14} ----- CPU = {2:>12} (sec) -------------\nTemp     = {1:>14} \n"),
    }[style]
    return command + MEMORY + head + "".join(row.format(*cells) for cells in rows) + LOOP


@pytest.mark.parametrize("style", ["line", "yaml", "multi"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_lammps_styles_with_a_log_for_each_replication(style, ending, data, save, tmp_path):
    for number, run in enumerate(data):
        save(f"LAMMPS (2 Aug 2023)\n{thermo(run, style=style)}".replace("\n", ending), f"log.{number}")
    found = read(tmp_path)
    assert series(found) == {"Temp": data.tolist()}
    assert (found.measures[0].interval, found.warnings) == (10, ())


@pytest.mark.parametrize("is_screen", [False, True])
def test_lammps_skips_minimisation_and_joins_continued_runs(is_screen, data, save):
    commands = [""] * 3 if is_screen else ["minimize 0 0 9 9\n", "run 290\n", "fix 2 all ave/time 1 5 5 c_t\nrun 300\n"]
    first = thermo(data[1], command=commands[0]) + "Minimization stats:\n"
    second = thermo(data[0, :30], command=commands[1]).replace("       100 ", "WARNING: x\n1 0.97 24\n       100 ")
    third = thermo(data[0, 29:], 290, command=commands[2]).replace(MEMORY, "")
    found = read(save(first + second + third, "log.lammps"))
    assert (series(found), found.warnings) == ({"Temp": [data[0].tolist()]}, ())


@pytest.mark.parametrize(
    "second", [{"start": 190, "command": "fix 1 all npt\nrun 9\n"}, {"start": 0}, {"start": 190, "every": 50}]
)
def test_lammps_stages(second, data, save):
    path = save(thermo(data[0, :20]) + thermo(data[1], **second), "log.lammps")
    assert series(read(path)) == {"Temp": [data[1].tolist()]}
    assert "only stage 2 was read" in str(read(path).warnings[0])
    assert series(read(path, where="stage=1")) == {"Temp": [data[0, :20].tolist()]}
    assert series(read(path, where=["stage=1", "stage=2"])) == {"Temp": [[*data[0, :20], *data[1]]]}
    assert list(series(read(path, scenario="stage"))) == ["Temp [stage 1]", "Temp [stage 2]"]
    with pytest.raises(InputError, match="2 stages, and no stage 3"):
        read(path, where="stage=3")


def test_lammps_loop_of_replications(data, save):
    path = save("".join(thermo(run, command="clear\nrun 590\n") for run in data), "log.lammps")
    assert series(read(path, replication="stage")) == {"Temp": data.tolist()}


def test_lammps_killed_in_a_line_or_before_a_run(data, save):
    text = thermo(data[0]).removesuffix(LOOP) + "       600 3."
    found = read(save(text, "log.lammps"))
    assert series(found) == {"Temp": [data[0].tolist()]}
    assert "line 64: the last line is cut short" in str(found.warnings[0])
    with pytest.raises(InputError, match="no thermo output"):
        read(save("LAMMPS (2 Aug 2023)\nERROR: Unknown command\n", "log.lammps"))


def xvg(columns, legends=(), title="GROMACS Energies", x="Time (ps)", y="(K)", kind="xy", start=0):
    head = f'# gmx energy\n@    title "{title}"\n@    xaxis  label "{x}"\n@    yaxis  label "{y}"\n@TYPE {kind}\n'
    head += "".join(f'@ s{at} legend "{legend}"\n' for at, legend in enumerate(legends))
    return head + "".join(
        f"{2.0 * at:12.6f}  {'  '.join(map(str, row))}\n" for at, row in enumerate(zip(*columns, strict=True), start)
    )


def test_xvg_legends_name_the_measures(data, save):
    path = save(xvg(data, ["Potential", "Conserved En.", r"Rg\sX\N", "Rg/sY/N"]), "a.xvg")
    assert series(read(path)) == {"Potential": [[*data[0]]], "RgX": [[*data[2]]], "RgY": [[*data[3]]]}
    assert series(read(path, value="Conserved En.")) == {"Conserved En.": [[*data[1]]]}
    assert read(path).measures[0].interval == 2


def test_xvg_without_legends(data, save):
    assert list(series(read(save(xvg(data[:1], y="RMSD (nm)"), "a.xvg")))) == ["RMSD (nm)"]
    assert series(read(save(xvg(data[:2], title="Mean", kind="xydy"), "a.xvg"))) == {"Mean": [[*data[0]]]}
    bare = save(xvg(data).partition("xy\n")[2], "bare.xvg")
    assert_array_equal([measure.values[0] for measure in read(bare).measures], data)


@pytest.mark.parametrize(
    "plot", [{"x": "r (nm)"}, {"x": "Residue"}, {"title": "Autocorrelation"}, {"title": "Distribution", "x": ""}]
)
def test_xvg_that_is_no_time_series_is_refused(plot, data, save):
    with pytest.raises(InputError, match="no time series"):
        read(save(xvg(data[:1], **plot), "a.xvg"))


def test_xvg_restarts_and_data_sets(data, save):
    lost = [*data[0, :30], *data[1, :10]]
    found = read(save(xvg([lost], ["T"]) + xvg([data[0, 30:]], ["T"], start=30), "a.xvg"))
    assert series(found) == {"T": [[*data[0]]]}
    assert "10 rows that a restart wrote again" in str(found.warnings[0])
    sets = save("&\n".join(xvg([run], ["T"]) for run in data), "a.xvg")
    assert series(read(sets, replication="stage")) == {"T": data.tolist()}
    with pytest.raises(InputError, match="joins plots of T and of P"):
        read(save(xvg(data[:1], ["T"]) + xvg(data[1:2], ["P"]), "a.xvg"))


def reporter(values, separator=",", start=1):
    names = ["Progress (%)", "Step", "Time (ps)", "Temperature (K)", "Speed (ns/day)", "Time Remaining"]
    rows = [
        [f"{at / 0.6:.1f}%", 500 * at, at * 1.0000000000000007, value, at % 7, "--" if at == start else "1:02:03"]
        for at, value in enumerate(values, start)
    ]
    return "#" + "".join(f"{separator.join(map(str, row))}\n" for row in [[f'"{name}"' for name in names], *rows])


@pytest.mark.parametrize("separator", [",", "\t", " ", " | ", "; "])
def test_openmm_among_other_printed_lines(separator, data, save):
    found = read(save(f"Minimizing...\n{reporter(data[0], separator)}Done in 3 s\n", "md.log"))
    assert (series(found), found.warnings) == ({"Temperature (K)": [[*data[0]]]}, ())
    assert found.measures[0].interval == pytest.approx(1)


def test_openmm_stages_and_frames(data, save):
    path = save(reporter(data[1, :20]) + reporter(data[0]), "md.log")
    assert series(read(path)) == {"Temperature (K)": [[*data[0]]]}
    assert series(read(pd.read_csv(save(reporter(data[0]))))) == {"Temperature (K)": [[*data[0]]]}


@pytest.mark.parametrize("name", ["lammps", "jmh", "netlogo", "jaamsim", "mesa", "omnetpp"])
def test_the_wrong_format_is_refused_in_a_line(name, long, save):
    with pytest.raises(InputError):
        read(save(long), format=name)


def test_a_run_that_blew_up_is_refused(data, save):
    with pytest.raises(InputError, match=r"line 54.*blew up"):
        read(save(thermo([*data[0, :50], *[np.nan] * 10]), "log.lammps"))


@pytest.mark.parametrize("write", [thermo, lambda values: xvg([values], ["T"]), reporter])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_large_logs_go_through_arrow(write, ending, data, save, monkeypatch):
    monkeypatch.setattr(logs, "ARROW_FROM", 0)
    monkeypatch.setattr(logs, "from_named_rows", None)
    assert_array_equal(read(save(write(data[0]).replace("\n", ending))).measures[0].values, data[:1])
