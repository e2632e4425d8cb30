"""A model's state: arrays and numbers, nested in tuples, lists, dicts and simple objects."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from itertools import islice
from math import prod
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuwarm.compiler.graph import Node, Operand, TraceError
from gpuwarm.compiler.tracing.arrays import Layout, Traced, traced


def _children(tree: Any) -> dict[Any, Any] | None:
    if isinstance(tree, dict):
        return tree
    if isinstance(tree, list | tuple):
        return dict(enumerate(tree))
    if is_dataclass(tree):
        return {field.name: getattr(tree, field.name) for field in fields(tree)}
    return vars(tree) if isinstance(tree, SimpleNamespace) else None


def mapped(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """A tree of the function's results on each leaf and the matching leaves of the others. Text and None stay."""
    children, rest = _children(tree), [_children(other) for other in others]
    is_fixed = tree is None or isinstance(tree, str)
    for other, theirs in zip(others, rest, strict=True):
        is_alike = (
            children.keys() == theirs.keys() if children is not None and theirs is not None else children is theirs
        )
        if not is_alike or (is_fixed and not (type(other) is type(tree) and other == tree)):
            raise TraceError(f"the state went from {_sketch(tree)} to {_sketch(other)}; keep its structure the same")
    if children is None:
        return tree if is_fixed else function(tree, *others)
    results = {key: mapped(function, child, *(x[key] for x in rest if x)) for key, child in children.items()}
    if isinstance(tree, dict):
        return results
    if isinstance(tree, list | tuple):
        return getattr(tree, "_make", type(tree))(results.values())
    tree = copy.copy(tree)
    for name, value in results.items():
        object.__setattr__(tree, name, value)
    return tree


def _sketch(tree: Any) -> str:
    if (children := _children(tree)) is None:
        return repr(tree) if tree is None or isinstance(tree, str) else "an array"
    contents = len(children) if isinstance(tree, list | tuple) else ", ".join(map(str, children))
    return f"a {type(tree).__name__} of {contents}"


class Widened(Exception):
    """A step gave its state a wider type or shape than it had, so it must be traced again from this state."""

    def __init__(self, state: Any) -> None:
        self.state = state


@dataclass
class State:
    """The arrays of a state as one list of cells."""

    tree: Any

    def __post_init__(self) -> None:
        self.tree = mapped(lambda leaf: traced(leaf).copy(), self.tree)
        self._layouts: list[Layout] = []
        mapped(lambda leaf: self._layouts.append(Layout.of(leaf.codes)), self.tree)

    def kinds(self) -> list[str]:
        """For each cell, the kind of its NumPy type."""
        kinds: list[str] = []
        mapped(lambda leaf: kinds.append(leaf.dtype.kind), self.tree)
        return [kind for kind, layout in zip(kinds, self._layouts, strict=True) for _ in range(prod(layout.cell_shape))]

    def filled(self, cells: Sequence[Operand]) -> Any:
        """A state like it, with other cells."""
        layouts, remaining = iter(self._layouts), iter(cells)

        def fill(leaf: Traced) -> Traced:
            layout = next(layouts)
            return layout.array(list(islice(remaining, prod(layout.cell_shape))), leaf.dtype)

        return mapped(fill, self.tree)

    def cells(self, tree: Any) -> list[Node]:
        """The cells of a state like it."""
        cells: list[Node] = []
        changes: list[bool] = []

        def collect(old: Traced, new: Any) -> Traced:
            wide = _widened(old, new := traced(new))
            changes.append((wide.shape, wide.dtype) != (old.shape, old.dtype))
            if not changes[-1]:
                codes = np.broadcast_to(new.codes, old.shape)
                cells.extend(Layout.of(codes, old.codes).cells(codes))
            return wide

        wide = mapped(collect, self.tree, tree)
        if any(changes):
            raise Widened(wide)
        return cells


def _widened(old: Traced, new: Traced) -> Traced:
    if old.ndim and new.ndim and old.shape != new.shape:
        raise TraceError(f"an array of the state changed its shape from {_shape(old)} to {_shape(new)}; keep it fixed")
    shape = new.shape or old.shape
    return Traced(np.broadcast_to(old.codes, shape), np.result_type(old.dtype, new.dtype))


def _shape(array: Traced) -> str:
    axis = Layout.of(array.codes).axis
    return f"({', '.join('replications' if place == axis else str(n) for place, n in enumerate(array.shape))})"
