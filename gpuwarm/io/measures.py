"""Selects the streams that the user asked for, and turns them into measures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.wording import counted, listed
from gpuwarm.io.dataset import Dataset, Measure, Reading, Stream, not_found
from gpuwarm.io.inference.kinds import UnknownKind, infer_kind
from gpuwarm.io.inference.pooling import check_pooling
from gpuwarm.io.names import fold
from gpuwarm.io.resampling import to_measure

_MAX_WARNINGS = 12
_POOLING_CHECKS = 20  # measures; if scenarios were pooled by mistake, the first few show it


class Sampled(NamedTuple):
    stream: Stream
    """As it was read, with its kind decided."""
    measure: Measure
    how: str


def build(reading: Reading, options: FileOptions, paths: Sequence[Path] = ()) -> Dataset:
    """Select streams by --value, resample them, and describe in one line what was done."""
    sampled, warnings = sample(reading, options)
    if not (reading.names_runs or reading.stated.format or reading.is_array or "none" in options.scenario):
        for each in sampled[:_POOLING_CHECKS]:
            check_pooling(each.stream)
    measures = tuple(each.measure for each in sampled)
    shape = f"{_size_range(measures, 0, 'replication')} of {_size_range(measures, 1, 'observation')}"
    description = "; ".join([f"{reading.layout}: {shape}", *details(reading, sampled)])
    return Dataset(measures, description, tuple(warnings), tuple(paths))


def sample(reading: Reading, options: FileOptions) -> tuple[list[Sampled], list[Message]]:
    """The measures, and warnings. An unusable stream is left out, unless it was asked for or none is usable."""
    streams, by_name = _select(reading, options.value)
    warnings = list(dict.fromkeys(reading.warnings))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [Message("more_warnings", count=len(warnings) - _MAX_WARNINGS)]
    sampled, refusals = [], []
    undecided: dict[str, InputError] = {}
    for stream, shown in zip(streams, _with_short_titles(streams, reading.streams), strict=True):
        try:
            kind = stream.kind if options.aggregate else infer_kind(shown, reading.streams, warnings)
            sampled.append(Sampled(replace(stream, kind=kind), *to_measure(replace(shown, kind=kind), options)))
        except InputError as error:
            refusals.append(error)
            undecided |= {stream.name: error} if isinstance(error, UnknownKind) else {}
            warnings.append(Message("unusable_measure_left_out", title=shown.title, error=error))
    for each in (each for each in sampled if each.stream.name in undecided):
        raise undecided[each.stream.name]  # the same measure was read in another scenario, perhaps wrongly
    varied = [each for each in sampled if not _is_deterministic(each.measure.values)]
    if refusals and (len(streams) <= len(options.value) or not varied):
        raise refusals[0]
    if by_name or len(varied) in (0, len(sampled)):
        return sampled, warnings
    fixed = [each.measure.title for each in sampled if _is_deterministic(each.measure.values)]
    return varied, [*warnings, Message("constant_measures_left_out", titles=listed(fixed))]


def details(reading: Reading, sampled: list[Sampled]) -> list[str]:
    """The clauses of the description that follow the layout and the shape."""
    titles = [each.measure.title for each in sampled]
    named = [] if titles == ["value"] else [f"measure{'s' * (len(titles) > 1)} {listed(titles, 8)}"]
    return [*named, *reading.details, *dict.fromkeys(each.how for each in sampled if each.how)]


def _select(reading: Reading, wanted: Sequence[str]) -> tuple[list[Stream], bool]:
    """The streams that --value names, limited to the tags that it names; and whether it named any stream."""
    streams = reading.streams
    if not streams:
        raise InputError.of("no_measures")
    named: set[int] = set()
    within: dict[int, set[int]] = {}
    for word in wanted:
        found = _named(streams, word)
        places = [] if found else _tagged(streams, word)
        if not (found or places):
            raise _not_found(reading, word)
        named.update(found)
        for depth, at in places:
            within.setdefault(depth, set()).add(at)
    kept = (named or set(range(len(streams)))).intersection(*within.values())
    if not kept:
        raise InputError.of(
            "no_measure_matches_all", wanted=listed(wanted), names=listed([s.title for s in streams], 20)
        )
    return [streams[at] for at in sorted(kept)], bool(named)


def _named(streams: list[Stream], word: str) -> list[int]:
    """The positions of the streams with this full title, such as `queue [nurse]`, or else with this name."""
    base, _, bracket = word.removesuffix("]").rpartition(" [")
    labels = set(map(fold, bracket.split(" / ")))
    in_full = [
        at
        for at, stream in enumerate(streams)
        if fold(stream.name) == fold(base) and labels <= {fold(text) for tag in stream.tags for text in tag}
    ]
    return in_full or [at for at, s in enumerate(streams) if fold(word) in map(fold, (s.name, *s.aliases))]


def _tagged(streams: list[Stream], word: str) -> list[tuple[int, int]]:
    """For each stream with this tag: the tag's position in the stream, and the stream's position in the list."""
    return [
        (depth, at)
        for at, stream in enumerate(streams)
        for depth, tag in enumerate(stream.tags)
        if fold(word) in map(fold, tag)
    ]


def _not_found(reading: Reading, word: str) -> InputError:
    tags = [tag.text for stream in reading.streams for tag in stream.tags if tag.text]
    known = list(dict.fromkeys([*(stream.name for stream in reading.streams), *reading.columns, *tags]))
    return not_found("the data", "column", word, Option("value"), known)


def _with_short_titles(streams: list[Stream], among: list[Stream]) -> Iterator[Stream]:
    """Keep only those tags in a title that tell one stream from another."""
    depth = max(len(stream.tags) for stream in among)
    telling = [at for at in range(depth) if len({stream.tags[at : at + 1] for stream in among}) > 1]
    for stream in streams:
        tags = [tag for at, tag in enumerate(stream.tags) if at in telling and tag.text not in ("", stream.name)]
        yield replace(stream, tags=tuple(tags))


def _is_deterministic(values: np.ndarray) -> bool:
    """Whether these are the values of a setting or a schedule, rather than of anything random."""
    if len(values) == 1:
        return bool(values.min() == values.max())
    return all(np.array_equal(run, values[0]) for run in values[1:])


def _size_range(measures: Sequence[Measure], axis: int, noun: str) -> str:
    sizes = sorted(measure.values.shape[axis] for measure in measures)
    return (f"{sizes[0]:,} to " if sizes[0] < sizes[-1] else "") + counted(sizes[-1], noun)
