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


def tree_map(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Map a function over the matching leaves of trees of one structure. Strings and None are kept as they are."""
    children, rest = _children(tree), [_children(other) for other in others]
    is_fixed = tree is None or isinstance(tree, str)
    for other, theirs in zip(others, rest, strict=True):
        is_alike = (
            children.keys() == theirs.keys() if children is not None and theirs is not None else children is theirs
        )
        if not is_alike or (is_fixed and not (type(other) is type(tree) and other == tree)):
            raise TraceError.of("state_structure_changed", old=_structure_text(tree), new=_structure_text(other))
    if children is None:
        return tree if is_fixed else function(tree, *others)
    results = {key: tree_map(function, child, *(x[key] for x in rest if x)) for key, child in children.items()}
    if isinstance(tree, dict):
        return results
    if isinstance(tree, list | tuple):
        return getattr(tree, "_make", type(tree))(results.values())
    tree = copy.copy(tree)
    for name, value in results.items():
        object.__setattr__(tree, name, value)
    return tree


def _structure_text(tree: Any) -> str:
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
    """Converts between a nested state and the flat list of its cells: the scalars of one replication."""

    tree: Any

    def __post_init__(self) -> None:
        self.tree = tree_map(lambda leaf: traced(leaf).copy(), self.tree)
        self._leaves: list[tuple[Layout, np.dtype]] = []
        tree_map(lambda leaf: self._leaves.append((Layout.of(leaf.codes), leaf.dtype)), self.tree)

    def kinds(self) -> list[str]:
        """For each cell, the kind of its NumPy type."""
        return [dtype.kind for layout, dtype in self._leaves for _ in range(prod(layout.cell_shape))]

    def filled(self, cells: Sequence[Operand]) -> Any:
        """A state with this structure that holds these cells."""
        remaining = iter(cells)
        arrays = (layout.array([*islice(remaining, prod(layout.cell_shape))], dtype) for layout, dtype in self._leaves)
        return tree_map(lambda _: next(arrays), self.tree)

    def cells(self, tree: Any) -> list[Node]:
        """The cells of a state with this structure. Raises `Widened` if it needs a wider type or shape."""
        cells: list[Node] = []
        changes: list[bool] = []

        def collect(old: Traced, new: Any) -> Traced:
            wide = _widened(old, new := traced(new))
            changes.append((wide.shape, wide.dtype) != (old.shape, old.dtype))
            if not changes[-1]:
                codes = np.broadcast_to(new.codes, old.shape)
                cells.extend(Layout.of(codes, old.codes).cells(codes))
            return wide

        wide = tree_map(collect, self.tree, tree)
        if any(changes):
            raise Widened(wide)
        return cells


def _widened(old: Traced, new: Traced) -> Traced:
    if old.ndim and new.ndim and old.shape != new.shape:
        raise TraceError.of("state_shape_changed", old=_shape_text(old), new=_shape_text(new))
    shape = new.shape or old.shape
    return Traced(np.broadcast_to(old.codes, shape), np.result_type(old.dtype, new.dtype))


def _shape_text(array: Traced) -> str:
    axis = Layout.of(array.codes).axis
    return f"({', '.join('replications' if place == axis else str(n) for place, n in enumerate(array.shape))})"
