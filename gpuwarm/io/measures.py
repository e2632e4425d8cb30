"""From the streams that were read to the measures that were asked for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Dataset, Measure, Options, Reading, Stream, counted, listed
from gpuwarm.io.names import fold
from gpuwarm.io.sampling import sample

_MAX_WARNINGS = 12


def build(reading: Reading, options: Options, paths: Sequence[Path]) -> Dataset:
    """Select streams by --value, sample them, and say in one line what was done."""
    streams, by_name = _select(reading, options.value)
    _shorten_titles(streams, reading.streams)
    warnings = list(dict.fromkeys(reading.warnings))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"and {counted(len(warnings) - _MAX_WARNINGS, 'more warning')}"]
    sampled, refusals = [], []
    for stream in streams:
        try:
            sampled.append(sample(stream, options))
        except InputError as error:
            refusals.append(error)
            warnings.append(f"{stream.title} was left out: {error}")
    if refusals and (not sampled or (by_name and len(streams) <= len(options.value))):
        raise refusals[0]
    details = list(reading.details)
    varied = [pair for pair in sampled if not _is_fixed(pair[0].values)]
    if varied and not by_name and len(varied) < len(sampled):
        fixed = [measure.name for measure, _ in sampled if _is_fixed(measure.values)]
        warnings.append(f"left out as constant, or the same in every replication: {listed(fixed)}")
        sampled = varied
    measures = tuple(measure for measure, _ in sampled)
    if len(measures) > 1 or measures[0].name != "value":
        details.insert(0, f"{'measure' + 's' * (len(measures) > 1)} {listed([m.name for m in measures], 8)}")
    details += dict.fromkeys(how for _, how in sampled if how)
    shape = f"{_extent(measures, 0, 'replication')} of {_extent(measures, 1, 'observation')}"
    return Dataset(measures, "; ".join([f"{reading.layout}: {shape}", *details]), tuple(warnings), tuple(paths))


def _select(reading: Reading, wanted: Sequence[str]) -> tuple[list[Stream], bool]:
    """The streams that --value names, within the groups that it names; and whether it named any stream."""
    streams = reading.streams
    if not streams:
        raise InputError("the data holds times but no values; give a source with a measure in it")
    named: set[int] = set()
    within: dict[int, set[int]] = {}
    for word in wanted:
        base, _, bracket = word.removesuffix("]").rpartition(" [")
        labels = set(map(fold, bracket.split(" / ")))
        by_name = [at for at, s in enumerate(streams) if fold(word) in map(fold, (s.name, *s.aliases))]
        in_full = [
            at for at, s in enumerate(streams) if fold(s.name) == fold(base) and labels <= set(map(fold, s.group))
        ]
        places = [
            (depth, at)
            for at, s in enumerate(streams)
            for depth, label in enumerate(s.group)
            if fold(label) == fold(word)
        ]
        named.update(in_full or by_name)
        if not (by_name or in_full or places):
            groups = [label for stream in streams for label in stream.group if label]
            known = list(dict.fromkeys([*(stream.name for stream in streams), *reading.columns, *groups]))
            raise InputError(f"the data has no column {word!r}; give --value one of {listed(known, 20)}")
        for depth, at in () if by_name or in_full else places:
            within.setdefault(depth, set()).add(at)
    kept = (named or set(range(len(streams)))).intersection(*within.values())
    if not kept:
        raise InputError(f"no measure is all of {listed(wanted)}; choose from {listed([s.title for s in streams], 20)}")
    return [streams[at] for at in sorted(kept)], bool(named)


def _shorten_titles(streams: list[Stream], among: list[Stream]) -> None:
    """Keep only those labels in a title that tell one stream from another."""
    depth = max(len(stream.group) for stream in among)
    telling = [at for at in range(depth) if len({stream.group[at : at + 1] for stream in among}) > 1]
    for stream in streams:
        stream.group = tuple(
            label for at, label in enumerate(stream.group) if at in telling and label not in ("", stream.name)
        )


def _is_fixed(values: np.ndarray) -> bool:
    """Whether these are the values of a setting or a schedule, rather than of anything random."""
    if len(values) == 1:
        return bool(values.min() == values.max())
    return all(np.array_equal(run, values[0]) for run in values[1:])


def _extent(measures: Sequence[Measure], axis: int, noun: str) -> str:
    sizes = sorted(measure.values.shape[axis] for measure in measures)
    return (f"{sizes[0]:,} to " if sizes[0] < sizes[-1] else "") + counted(sizes[-1], noun)
