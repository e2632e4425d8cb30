"""Numbers as reports and programs spell them, and values that are missing or of no use."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read


@pytest.fixture
def costs():
    return np.random.default_rng(1).integers(1100, 1900, 60).astype(float)


def table(costs, spell):
    return pd.DataFrame({"time": 10 * np.arange(len(costs)), "cost": [spell(cost) for cost in costs]})


def only(source, **options):
    (measure,) = read(source, **options).measures
    return measure.values[0]


@pytest.mark.parametrize(
    "spelling",
    ["{:,.2f}", "${:,.0f}", "£{:.2f}", "{:.0f} €", "USD {:.1f}", "np.float64({})", "tensor({})", "[{}]", "{} min"],
)
def test_spellings(costs, save, spelling):
    assert_array_equal(only(save(table(costs, spelling.format))), costs)


@pytest.mark.parametrize(("separator", "mark", "decimal"), [(",", ",", "point"), (";", ".", "comma")])
def test_thousands_that_may_be_decimals_are_refused_until_told(costs, save, separator, mark, decimal):
    path = save(table(costs, lambda cost: f"{cost:,.0f}".replace(",", mark)), sep=separator)
    with pytest.raises(InputError, match="--decimal point or --decimal comma"):
        read(path)
    assert_array_equal(only(path, decimal=decimal), costs)


def test_thousands_in_a_bare_column_are_not_two_columns(costs, save):
    path = save("\n".join(f"{cost:,.0f}" for cost in costs))
    with pytest.raises(InputError, match="--decimal"):
        read(path)
    assert_array_equal(only(path, decimal="point"), costs)


def test_three_decimals_between_tabs_come_with_a_warning(costs, save):
    path = save(table(costs / 1000, "{:.3f}".format), sep="\t")
    assert "--decimal comma" in str(read(path).warnings[0])
    assert_allclose(only(path), costs / 1000)
    assert_array_equal(only(path, decimal="comma"), costs)


@pytest.mark.parametrize("mark", ["-999", "99999", "lost"])
def test_a_mark_for_a_missing_value_is_never_averaged(costs, save, mark):
    cells = np.where(np.arange(60) % 7 == 3, mark, costs.astype(str))
    path = save(pd.DataFrame({"customer": np.arange(60), "cost": cells}))
    with pytest.raises(InputError, match=r"line 5, column 2 \(cost\).*--missing"):
        read(path)
    assert_array_equal(only(path, missing=mark), costs[cells != mark])


@pytest.mark.parametrize("cell", ["", "lots", "<5"])
def test_rows_are_not_counted_in_place_of_unusable_values(costs, save, cell):
    frame = table(costs, lambda _: cell).assign(time=np.cumsum(costs)).rename(columns={"cost": "wait"})
    with pytest.raises(InputError, match="wait"):
        read(save(frame))


def test_the_order_of_the_file_does_not_stand_in_for_unusable_times(costs, save):
    path = save(table(costs, str).assign(time=[f"shift {at % 9}/{at}" for at in range(60)]))
    with pytest.raises(InputError, match=r"cannot be read as a time.*--time none"):
        read(path)
    assert_array_equal(only(path, time="none"), costs)


@pytest.mark.parametrize("line", ["INFO run={} t={} cost={}", "Run {}, time {}: cost = {}", "rep {} step {} cost: {}"])
def test_printed_lines(costs, save, line):
    lines = [line.format(at // 30, at % 30, cost) for at, cost in enumerate(costs)]
    (measure,) = read(save("\n".join(["Starting the model", *lines]), "out.log")).measures
    assert measure.name == "cost"
    assert_array_equal(measure.values, costs.reshape(2, 30))


def test_nested_records_in_a_code_fence(costs, save):
    lines = [json.dumps({"t": at, "metrics": {"cost": cost}}) for at, cost in enumerate(costs)]
    assert_array_equal(only(save("\n".join(["```json", *lines, "```"]), "out.jsonl")), costs)


def test_pairs_of_time_and_value(costs, save):
    pairs = np.column_stack([5.0 * np.arange(60), costs]).tolist()
    for document, replications in ((pairs, 1), ([pairs, pairs], 2)):
        (measure,) = read(save(json.dumps(document), "out.json")).measures
        assert_array_equal(measure.values, [costs] * replications)
        assert measure.interval == 5


@pytest.mark.parametrize(("separator", "mark", "other"), [("\t", ".", ","), (" ", ".", ","), (";", ",", ".")])
@pytest.mark.parametrize("rows", [3000, 60_000])
def test_one_bare_number_anywhere_puts_three_decimals_in_doubt(save, separator, mark, other, rows):
    costs = np.random.default_rng(1).integers(1000, 2500, rows).astype(float)
    costs[1777] = 987
    path = save(table(costs, lambda cost: f"{cost:,.0f}".replace(",", mark)), sep=separator)
    with pytest.raises(InputError, match=r"line 1779, column 2 \(cost\): beside 987, .*--decimal"):
        read(path)
    assert_array_equal(only(path, decimal={".": "point", ",": "comma"}[other]), costs)


def test_decimals_in_another_column_do_not_settle_thousands(costs, save):
    costs[40] = 987
    frame = table(costs, lambda cost: f"{cost:,.0f}".replace(",", ".")).assign(time=0.5 * np.arange(60))
    with pytest.raises(InputError, match="--decimal"):
        read(save(frame, sep="\t"))


@pytest.mark.parametrize("spelling", ["{:.3f}", "{:g}"])
def test_ordinary_three_decimals_are_read(save, spelling):
    """The last digit is 0 only in rows that no sample of the file would show."""
    values = (10 * np.random.default_rng(1).integers(2000, 3000, 3000) + 1) / 1000
    values[[1777, 1778]] = 25, 25.5
    assert_array_equal(only(save(table(values, spelling.format), sep="\t")), values)
