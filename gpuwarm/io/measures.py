"""From the streams that were read to the measures that were asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Dataset, Measure, Reading, Stream
from gpuwarm.io.inference.kinds import UnknownKind, infer_kind
from gpuwarm.io.inference.pooling import check_pooling
from gpuwarm.io.names import fold
from gpuwarm.io.resampling import to_measure
from gpuwarm.io.wording import counted, listed

_MAX_WARNINGS = 12
_POOLING_CHECKS = 20  # measures; scenarios would show in the first few


class Sampled(NamedTuple):
    stream: Stream
    """As it was read, with its kind decided."""
    measure: Measure
    how: str


def build(reading: Reading, options: FileOptions, paths: Sequence[Path] = ()) -> Dataset:
    """Select streams by --value, bring them to a common index, and say in one line what was done."""
    sampled, warnings = sample(reading, options)
    if not (reading.names_runs or reading.stated.format or reading.layout == "array" or "none" in options.scenario):
        for each in sampled[:_POOLING_CHECKS]:
            check_pooling(each.stream)
    return described(reading, sampled, warnings, paths)


def sample(reading: Reading, options: FileOptions) -> tuple[list[Sampled], list[str]]:
    """The measures, and warnings. An unusable stream is left out, unless it was asked for or no other is of use."""
    streams, by_name = _select(reading, options.value)
    warnings = list(dict.fromkeys(reading.warnings))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"and {counted(len(warnings) - _MAX_WARNINGS, 'more warning')}"]
    sampled, refusals = [], []
    undecided: dict[str, InputError] = {}
    for stream, shown in zip(streams, _with_short_titles(streams, reading.streams), strict=True):
        try:
            kind = stream.kind if options.aggregate else infer_kind(shown, reading.streams, warnings)
            sampled.append(Sampled(replace(stream, kind=kind), *to_measure(replace(shown, kind=kind), options)))
        except InputError as error:
            refusals.append(error)
            undecided |= {stream.name: error} if isinstance(error, UnknownKind) else {}
            warnings.append(f"{shown.title} was left out: {error}")
    for each in (each for each in sampled if each.stream.name in undecided):
        raise undecided[each.stream.name]  # the same measure was read in another scenario, perhaps wrongly
    varied = [each for each in sampled if not _is_fixed(each.measure.values)]
    if refusals and (len(streams) <= len(options.value) or not varied):
        raise refusals[0]
    if by_name or len(varied) in (0, len(sampled)):
        return sampled, warnings
    fixed = [each.measure.title for each in sampled if _is_fixed(each.measure.values)]
    return varied, [*warnings, f"left out as constant, or the same in every replication: {listed(fixed)}"]


def described(reading: Reading, sampled: list[Sampled], warnings: list[str], paths: Sequence[Path] = ()) -> Dataset:
    measures = tuple(each.measure for each in sampled)
    details = [*reading.details, *dict.fromkeys(each.how for each in sampled if each.how)]
    if len(measures) > 1 or measures[0].title != "value":
        details.insert(0, f"{'measure' + 's' * (len(measures) > 1)} {listed([m.title for m in measures], 8)}")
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
        found = _named(streams, word)
        places = [] if found else _tagged(streams, word)
        if not (found or places):
            raise _no_such(reading, word)
        named.update(found)
        for depth, at in places:
            within.setdefault(depth, set()).add(at)
    kept = (named or set(range(len(streams)))).intersection(*within.values())
    if not kept:
        raise InputError(f"no measure is all of {listed(wanted)}; choose from {listed([s.title for s in streams], 20)}")
    return [streams[at] for at in sorted(kept)], bool(named)


def _named(streams: list[Stream], word: str) -> list[int]:
    """The streams with this full title, such as `queue [nurse]`, or else with this name."""
    base, _, bracket = word.removesuffix("]").rpartition(" [")
    labels = set(map(fold, bracket.split(" / ")))
    in_full = [
        at
        for at, stream in enumerate(streams)
        if fold(stream.name) == fold(base) and labels <= {fold(text) for tag in stream.tags for text in tag}
    ]
    return in_full or [at for at, s in enumerate(streams) if fold(word) in map(fold, (s.name, *s.aliases))]


def _tagged(streams: list[Stream], word: str) -> list[tuple[int, int]]:
    """The place of this tag in each stream that has it, with the stream's own place."""
    return [
        (depth, at)
        for at, stream in enumerate(streams)
        for depth, tag in enumerate(stream.tags)
        if fold(word) in map(fold, tag)
    ]


def _no_such(reading: Reading, word: str) -> InputError:
    tags = [tag.text for stream in reading.streams for tag in stream.tags if tag.text]
    known = list(dict.fromkeys([*(stream.name for stream in reading.streams), *reading.columns, *tags]))
    return InputError(f"the data has no column {word!r}; give --value one of {listed(known, 20)}")


def _with_short_titles(streams: list[Stream], among: list[Stream]) -> Iterator[Stream]:
    """Keep only those tags in a title that tell one stream from another."""
    depth = max(len(stream.tags) for stream in among)
    telling = [at for at in range(depth) if len({stream.tags[at : at + 1] for stream in among}) > 1]
    for stream in streams:
        tags = [tag for at, tag in enumerate(stream.tags) if at in telling and tag.text not in ("", stream.name)]
        yield replace(stream, tags=tuple(tags))


def _is_fixed(values: np.ndarray) -> bool:
    """Whether these are the values of a setting or a schedule, rather than of anything random."""
    if len(values) == 1:
        return bool(values.min() == values.max())
    return all(np.array_equal(run, values[0]) for run in values[1:])


def _extent(measures: Sequence[Measure], axis: int, noun: str) -> str:
    sizes = sorted(measure.values.shape[axis] for measure in measures)
    return (f"{sizes[0]:,} to " if sizes[0] < sizes[-1] else "") + counted(sizes[-1], noun)
