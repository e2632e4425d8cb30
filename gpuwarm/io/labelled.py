"""xarray's arrays, data sets and trees, and ArviZ's results. Their dimensions are told apart by name."""

from itertools import product
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Option
from gpuwarm.core.wording import listed
from gpuwarm.io.arrays import check_elements, checked
from gpuwarm.io.dataset import Reading, Stream, Tag, not_found
from gpuwarm.io.names import means, ranked, tidy

_SOURCE = "the data"


def is_labelled(source: object) -> bool:
    return any(kind.__module__.partition(".")[0] in ("xarray", "arviz") for kind in type(source).__mro__)


def read_labelled(source: Any, options: FileOptions) -> Reading:
    """A stream for each element of each variable that has the time dimension."""
    reading = Reading([], "xarray")
    data = _dataset(source, reading)
    for name, text in options.where:
        labels = [tidy(label) for label in data[_dimension(data, Option("where"), name)].values]
        wanted = [value for column, value in options.where if column == name]
        if text not in labels:
            raise InputError.of("coordinate_not_found", name=name, text=text, labels=listed(labels, 12))
        data = data.isel({name: [at for at, label in enumerate(labels) if label in wanted]})
    runs, time = _axes(data, options)
    scenarios = [_dimension(data, Option("scenario"), name) for name in options.scenario]
    scenarios += [name for name in data.dims if means(str(name), "scenario")]
    reading.details += [f"replications from {runs}"] * (runs is not None) + [f"observations along {time}"]
    for name, array in data.data_vars.items():
        if time in array.dims and array.dtype.kind in "biuf":
            reading.streams += _streams(tidy(name), array, runs, time, scenarios)
    return reading


def _dataset(source: Any, reading: Reading) -> Any:
    """The source as an xarray Dataset. A sampler's results give their tuning draws, if saved, then the posterior."""
    if hasattr(source, "posterior") and not hasattr(source.posterior, "dtype"):
        import xarray

        groups = [getattr(source, name) for name in ("warmup_posterior", "posterior") if hasattr(source, name)]
        groups = [group.to_dataset() if hasattr(group, "children") else group for group in groups]
        if len(groups) > 1:
            reading.details.append(f"the first {groups[0].sizes['draw']:,} draws are the sampler's tuning")
        return xarray.concat(groups, "draw", join="outer").drop_vars("draw", errors="ignore")
    if hasattr(source, "dtype") and hasattr(source, "to_dataset"):
        return source.to_dataset(name="value" if source.name is None else source.name)
    if not hasattr(source, "data_vars"):
        raise InputError.of("no_posterior_draws")
    return source.to_dataset() if hasattr(source, "children") else source


def _dimension(data: Any, option: Option, name: str) -> str:
    if name not in data.dims:
        raise not_found(_SOURCE, "dimension", name, option, list(map(str, data.dims)))
    return name


def _axes(data: Any, options: FileOptions) -> tuple[str | None, str]:
    """The dimensions of the replications and of the observations."""
    names = [str(name) for name in data.dims if name not in options.scenario]
    time = options.time and _dimension(data, Option("time"), options.time)
    runs = options.replication and _dimension(data, Option("replication"), options.replication)
    if not time and not runs and names[:2] == ["dim_0", "dim_1"]:
        return names[0], names[1]
    free = [name for name in names if name not in (time, runs)]
    time = time or _time_dimension(free)
    free = [name for name in free if name != time]
    return runs or next((free[at] for at in ranked(free, "replication")), None), time


def _time_dimension(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    counters = [at for at in ranked(names, "index") if at not in ranked(names, "replication")[:1]]
    if found := ranked(names, "time") + counters:
        return names[found[0]]
    raise InputError.of("time_dimension_unknown", names=listed(names))


def _streams(name: str, array: Any, runs: str | None, time: str, scenarios: list[str]) -> list[Stream]:
    times = None
    if time in array.coords and array[time].dtype.kind in "iufmM":
        array = array if (np.diff(array[time].values).astype(float) > 0).all() else array.sortby(time)
        moments = array[time].values
        is_dated = moments.dtype.kind in "mM"
        times = (moments - moments[0]) / np.timedelta64(1, "s") if is_dated else moments.astype(float)
    rest = [dimension for dimension in array.dims if dimension not in (runs, time)]
    labels = [tidy(label) for label in array[runs].values] if runs in array.dims else ["1"]
    values = array.transpose(*rest, ..., time).values.reshape(-1, len(labels), array.sizes[time])
    check_elements(_SOURCE, len(values))
    streams = []
    for place, own in zip(product(*(map(tidy, array[each].values) for each in rest)), values, strict=True):
        at = dict(zip(rest, place, strict=True))
        element = ", ".join(label for dimension, label in at.items() if dimension not in scenarios)
        title = f"{name}[{element}]" if element else name
        tags = tuple(Tag(f"{each} {at[each]}", f"{each}={at[each]}") for each in rest if each in scenarios)
        run_times = None if times is None else [times] * len(labels)
        finite = checked(f"{_SOURCE}, {title}", own)
        streams.append(Stream(title, labels, finite, run_times, tags=tags, aliases=(name,)))
    return streams
