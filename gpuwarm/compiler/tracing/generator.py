"""The `rng` of a traced model, with the signatures of `numpy.random.Generator`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuwarm.compiler import distributions
from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import Layout, Traced, current, elementwise, traced
from gpuwarm.compiler.tracing.indexing import indexable
from gpuwarm.compiler.tracing.ufuncs import cast, slices


def _draw(sampler: Callable[..., Node], size: Any, dtype: Any, *parameters: Any) -> Traced:
    trace, arrays = current(), [traced(parameter) for parameter in parameters]
    implied = np.broadcast_shapes(*(array.shape for array in arrays))
    shape = implied if size is None else np.broadcast_shapes(tuple(size) if np.iterable(size) else size.__index__())
    if trace.replications not in shape:
        raise TraceError.of("draw_shared_by_replications")
    if np.broadcast_shapes(implied, shape) != shape:
        raise ValueError(f"parameters of shape {implied} do not fit the size {shape}")
    template = Traced(np.broadcast_to(traced(0.0).codes, shape), float)
    return elementwise(lambda _, *nodes: sampler(trace.graph, *nodes), [template, *arrays], dtype)


class Generator:
    def random(self, size: Any = None, dtype: Any = float) -> Traced:
        return _draw(distributions.random, size, dtype)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Traced:
        return _draw(distributions.uniform, size, float, low, high)

    def standard_exponential(self, size: Any = None, dtype: Any = float, method: str = "zig") -> Traced:
        return _draw(distributions.standard_exponential, size, dtype)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Traced:
        return _draw(distributions.exponential, size, float, scale)

    def standard_normal(self, size: Any = None, dtype: Any = float) -> Traced:
        return _draw(distributions.standard_normal, size, dtype)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Traced:
        return _draw(distributions.normal, size, float, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Traced:
        return _draw(distributions.lognormal, size, float, mean, sigma)

    def standard_gamma(self, shape: Any, size: Any = None, dtype: Any = float) -> Traced:
        return _draw(distributions.standard_gamma, size, dtype, shape)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Traced:
        return _draw(distributions.gamma, size, float, shape, scale)

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Traced:
        return _draw(distributions.triangular, size, float, left, mode, right)

    def weibull(self, a: Any, size: Any = None) -> Traced:
        return _draw(distributions.weibull, size, float, a)

    def pareto(self, a: Any, size: Any = None) -> Traced:
        return _draw(distributions.pareto, size, float, a)

    def geometric(self, p: Any, size: Any = None) -> Traced:
        return _draw(distributions.geometric, size, int, p)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Traced:
        return _draw(distributions.poisson, size, int, lam)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Traced:
        return _draw(distributions.binomial, size, int, n, p)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = int, endpoint: bool = False
    ) -> Traced:
        low, high = (0, low) if high is None else (low, high)
        return cast(_draw(distributions.integers, size, int, cast(low, int), cast(high, int) + int(endpoint)), dtype)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Traced:
        if not replace:
            raise TraceError.of("choice_without_replacement")
        values = indexable(a)
        count = len(values) if values.ndim else values.__index__()
        if p is None:
            places = self.integers(count, size=size)
        elif traced(p).shape == (count,):
            places = _draw(distributions.categorical, size, int, *slices(p, 0))
        else:
            raise TraceError.of("choice_probabilities_shape", count=count)
        return values[places] if values.ndim else places

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        methods = [method for method in vars(Generator) if not method.startswith(("_", "standard_"))]
        raise TraceError.of("rng_method_not_traceable", name=name, methods=methods)

    # The rest is for the built-in models, whose substreams and schedules must stay as in earlier releases.

    def _from_substream(self, kind: str, substream: int, size: Any, terms: int = 1) -> Traced:
        """A draw from a given substream. See `Draw`."""
        current().graph.substream = substream
        return _draw(lambda graph: graph.draw(kind, terms), size, float)

    def _scheduled(self, columns: int) -> list[Traced]:
        """This step's row of the model's schedule."""
        return [Layout((), None).array([node], float) for node in current().graph.scheduled(columns)]
