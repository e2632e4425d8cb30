"""Each traced operation against the same line in plain NumPy."""

import numpy as np
import pytest

import gpuwarm as gw

P = 41
TABLE = np.array([2.5, -1, 7, 0.25, 3])
MATRIX = np.arange(12.0).reshape(3, 4) - 5
GRID = np.linspace(-3, 3, 20)


def changed(array, change):
    change(array := array.copy())
    return array


def put(array, index, value):
    return changed(array, lambda copy: copy.__setitem__(index, value))


def filled_by_column(x, a):
    out = np.empty((len(x), 2))
    out[:, 0], out[:, 1] = x, a[:, 2]
    return out


def through_a_view(a):
    first = a[:, 0]
    first += 1
    a[:, 1] *= first
    return a


def added_under(array, index, value):
    array[index] += value
    return array


# x and y are floats, i is from 0 to 2, j from -9 to 9, a and k are (P, 3) of floats and of 0 to 2, r numbers the rows.
EXPRESSIONS = """
x + y - 2 * x / y; -x; +x; abs(x); x // y; x % y; np.fmod(x, y); np.divmod(x, 0.7)[1]; np.sign(x); 1 / x
j // (i - 1); j % (i - 1); j // 4; j % -4; j * j - i; j / 2; j ** 2; j ** i; 2 ** i; np.square(j); np.fmod(j, 4)
x ** 2; x ** 3; x ** -2; abs(x) ** 0.5; abs(x) ** y; 2.0 ** x; x ** j; np.hypot(x, y); np.float_power(i, 2)
np.sqrt(abs(x)); np.exp(30 * x); np.exp2(x); np.expm1(x / 1e9) * 1e9; np.log(abs(x)); np.log2(i + 1); np.log10(y * y)
np.log1p(x * x / 1e9) * 1e9; np.logaddexp(x, y); np.sin(100 * x); np.cos(100 * x); np.tan(x); np.tanh(x)
np.floor(x); np.ceil(x); np.trunc(x); np.rint(j / 2); np.round(x, 1); x.round(); np.round(j * 7, -1)
np.minimum(x, y); np.maximum(x, 0); np.fmin(np.sqrt(x), y); np.fmax(y, np.log(x)); np.clip(x, -1, y); x.clip(min=0)
x < y; x <= 0; i > 1; i >= 1; i == j; i != j; np.isnan(np.log(x)); np.isinf(x / i); np.isfinite(x / i)
np.isnan(np.maximum(np.log(x), y)); np.isnan(np.minimum(np.log(x), np.log(y))); np.isnan(np.maximum(0, np.log(x)))
(x > 0) & (y > 0); (x > 0) | (y > 0); (x > 0) ^ (y > 0); ~(x > 0); np.logical_and(i, j); np.logical_not(i)
(x > 0) + (y > 0); (x > 0) * 3; (x > 0).astype(int) - (y > 0); x.astype(int); j.astype(bool); j.astype(float) / 3
np.where(x > 0, i, 0.5); np.where(i, x, y); np.select([x > 1, y > 0], [x, y], 9); np.choose(i, [x, y, 3])
a.sum(1); a.prod(axis=-1); a.min(1); np.max(a, axis=1, keepdims=True); a.mean(1); a.var(1); a.std(1, ddof=1)
(a > 0).any(1); (a > 0).all(1); (a > 0).sum(1); np.count_nonzero(k, axis=1); np.linalg.norm(a, axis=1)
a.argmin(1); k.argmin(1); k.argmax(axis=1); (a > 0).argmax(1); np.sort(a, axis=1); np.argsort(k, kind="stable")
np.sort(np.hstack([a, k, a * a, -a]))[:, ::2]; changed(a, lambda c: c.sort(axis=1)); np.diff(a, axis=1); np.diff(a, 2)
a.cumsum(1); np.cumprod(a, axis=1); np.maximum.accumulate(a, axis=1); np.minimum.reduce([x, y, i]); np.add.reduce(a, 1)
np.roll(a, 1, axis=1); a[:, ::-1]; a[:, [2, 0]]; a[..., -1]; a[:, np.array([True, False, True])]; np.flip(a, 1)
np.stack([x, y], axis=1); np.stack([x, y]).max(0); np.array([x, i]).T; np.column_stack([a, x]); np.vstack([x, y]).T
np.concatenate([a[:, 1:], x[:, None]], axis=1); np.append(a, k, axis=1); np.tile(a, 2); np.repeat(a, 2, axis=1)
(a[:, :, None] * a[:, None, :]).reshape(len(a), -1); np.delete(a, 1, axis=1); sum(a.T); np.max([x, y], axis=0)
a @ MATRIX; a @ MATRIX[:, 0]; (MATRIX.T @ a.T).T; np.dot(a, MATRIX); a.dot(TABLE[:3]); MATRIX.T.dot(a.T).T
np.multiply.outer(x, TABLE); np.median(a, axis=1)
TABLE[i]; TABLE[-i]; TABLE[k]; MATRIX[i]; MATRIX[i, k[:, 0] + 1]; MATRIX[:, i].T; MATRIX[1, i]; np.take(TABLE, i)
TABLE.take(j, mode="clip"); np.take(TABLE, j, mode="wrap"); np.cumsum(TABLE)[i]; np.array([4, 5, 6])[i]; np.eye(3)[i]
np.searchsorted(GRID, x); GRID.searchsorted(x, side="right"); np.digitize(j, [-3, 0, 4]); np.interp(x, GRID, GRID ** 2)
a[r, i]; a[r, -1 - i]; a[r[:, None], k]; np.take_along_axis(a, k, 1); a[r, 1]; np.tile(TABLE, (len(x), 1))[r, i]
put(a, (r, i), x); put(a, (slice(None), 1), 0); put(k, (r, i), x); put(a, (r[:, None], k), -a)
added_under(a, (r, i), y)
changed(a, lambda c: np.put_along_axis(c, i[:, None], 9, 1)); changed(a, lambda c: np.add.at(c, (r[:, None], k), 1))
put(x, y > 0, 3); put(a, a < 0, 0); put(a, x > 0, TABLE[:3]); put(a, (x > 0, 1), 7); put(x, y > 0, 2 * y[y > 0])
added_under(x, y > 0, 1); added_under(a, x > 0, a[x > 0]); changed(x, lambda c: np.copyto(c, y, where=i > 0))
np.add(x, y, out=np.zeros(len(x)), where=i > 0); filled_by_column(x, a); through_a_view(a); np.full(len(x), i)
np.ones_like(k)
np.full_like(x, 2) + np.zeros(x.shape); np.asarray(x > 0, float); np.isclose(x, x + i * 1e-3); np.isin(j, [1, -2, 5])
np.nan_to_num(np.log(x)); np.ptp(a, axis=1)
"""


def arguments(x, y, i, j, a, k):
    return {"x": x, "y": y, "i": i, "j": j, "a": a, "k": k, "r": np.arange(len(x))}


class Evaluate:
    def __init__(self, expression):
        self.function = eval(f"lambda x, y, i, j, a, k, r: {expression}")

    def init(self, replications, rng):
        return np.zeros(replications)

    def step(self, state, rng):
        n = len(state)
        x, y, a = rng.normal(0, 2, n), rng.normal(0, 2, n), rng.normal(0, 2, (n, 3))
        i, j, k = rng.integers(3, size=n), rng.integers(-9, 10, n), rng.integers(3, size=(n, 3))
        inputs = np.column_stack([x, y, i, j, a, k])
        result = self.function(**arguments(x, y, i, j, a, k))
        columns = [*inputs.T, *result.reshape(n, -1).T]
        return state, {f"{number} {result.dtype.kind} {result.shape[1:]}": c for number, c in enumerate(columns)}


@pytest.mark.parametrize("expression", [part.strip() for part in EXPRESSIONS.replace("\n", ";").split(";") if part])
def test_against_numpy(expression):
    model = gw.jit(Evaluate)(expression)
    measures = gw.simulate(model, replications=P, observations=1, seed=3, precision=64, backend="numpy")
    columns = np.hstack(list(measures.values()))
    x, y, i, j, a, k, result = (part.copy() for part in np.split(columns, [1, 2, 3, 4, 7, 10], axis=1))
    with np.errstate(all="ignore"):
        expected = model.function(
            **arguments(x[:, 0], y[:, 0], i[:, 0].astype(int), j[:, 0].astype(int), a, k.astype(int))
        )
    assert next(iter(measures)) == f"0 {expected.dtype.kind} {expected.shape[1:]}"
    np.testing.assert_allclose(result, expected.reshape(P, -1), rtol=1e-12, atol=1e-13)
