"""Philox4x32-10 and the variates made from it: kernels/philox.h and kernels/variates.h in NumPy, bit for bit.

The polynomials interpolate at Chebyshev nodes, in z: 2 atanh(sqrt z) / sqrt z up to z = 0.0295, and
sin(pi sqrt z) / sqrt z and cos(pi sqrt z) up to z = 1/4. Their errors are about one unit in the last place.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

BLOCK = 4
"""One Philox call gives the random numbers of 4 steps, so a model advances by multiples of 4 steps."""

# fmt: off
_LOG = {
    4: (0.41295043, 0.6665226, 2.0000002),
    8: (0.16837813568898644, 0.18121922003893642, 0.22223434921408206, 0.2857141601597565,
        0.40000000061773056, 0.6666666666655285, 2.0000000000000004),
}
_SINE = {
    4: (0.07765591, -0.5982904, 2.5500774, -5.1677103, 3.1415927),
    8: (7.697826768224191e-07, -2.1903497074626018e-05, 0.0004662998161898394, -0.007370430505916944,
        0.0821458865731029, -0.5992645293189447, 2.5501640398773007, -5.167712780049969, 3.141592653589793),
}
_COSINE = {
    4: (0.21968243, -1.3318729, 4.0584106, -4.934793, 0.99999994),
    8: (4.149564353942586e-06, -0.00010456655338748738, 0.0019295562724817132, -0.025806888737002202,
        0.23533063012953284, -1.335262768843447, 4.058712126416497, -4.934802200544676, 1.0),
}
# fmt: on
_SQRT_HALF = {4: 0x3F3504F3, 8: 0x3FE6A09E667F3BCD}

PARTNER_SUBSTREAM = 0x80000000
"""The first substream of the detectors. Models number theirs from 0."""


def philox(seed: int, block: Any, replication: Any, substream: Any, experiment: Any) -> list[np.ndarray]:
    """The four uint32 words at each counter (Salmon, Moraes, Dror and Shaw 2011). The arguments broadcast."""
    x: list[np.ndarray] = [np.array(word, np.uint32, ndmin=1) for word in (block, replication, substream, experiment)]
    key0, key1 = seed & 0xFFFFFFFF, seed >> 32
    for _ in range(10):
        high0 = ((x[0].astype(np.uint64) * 0xD2511F53) >> 32).astype(np.uint32)
        high1 = ((x[2].astype(np.uint64) * 0xCD9E8D57) >> 32).astype(np.uint32)
        x = [high1 ^ (x[1] ^ key0), x[2] * 0xCD9E8D57, high0 ^ (x[3] ^ key1), x[0] * 0xD2511F53]
        key0, key1 = (key0 + 0x9E3779B9) & 0xFFFFFFFF, (key1 + 0xBB67AE85) & 0xFFFFFFFF
    return x


def partners(seed: int, experiment: Any, candidate: Any, stratum: Any, start: Any, width: Any) -> np.ndarray:
    """The index of the sample that a candidate is compared with, drawn uniformly from a stratum of `width` indices."""
    first = np.asarray(start, np.int64) + np.asarray(stratum, np.int64) * width
    if np.all(width == 1):
        return first
    word = philox(seed, candidate, stratum, PARTNER_SUBSTREAM, experiment)[0]
    return first + ((word.astype(np.int64) * width) >> 32)


def polynomial(z: np.ndarray, coefficients: tuple[float, ...]) -> np.ndarray:
    """Horner's rule, highest power first, in the precision of z."""
    total = z * coefficients[0]
    total += coefficients[1]
    for coefficient in coefficients[2:]:
        total *= z
        total += coefficient
    return total


def uniform32(word: np.ndarray) -> np.ndarray:
    scaled = ((word >> 1) | 1).view(np.int32).astype(np.float32) * 2.0**-31
    return np.minimum(scaled, 1 - 2.0**-24)


def uniform64(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    mantissa = (high.astype(np.uint64) << 20) | (low >> 12)
    return (mantissa | 0x3FF0000000000000).view(np.float64) - (1 - 2.0**-53)


def minus_log(u: np.ndarray) -> np.ndarray:
    size, mantissa = u.itemsize, np.finfo(u.dtype).nmant
    shifted = u.view(f"i{size}") - _SQRT_HALF[size]
    m = ((shifted & ((1 << mantissa) - 1)) + _SQRT_HALF[size]).view(u.dtype)
    s = (1 - m) / (1 + m)
    return (-(shifted >> mantissa)).astype(u.dtype) * 0.6931471805599453 + s * polynomial(s * s, _LOG[size])


def circle(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and sine of 2 pi (u - 1/2)."""
    t = u - 0.5
    z = t * t
    s, c = t * polynomial(z, _SINE[u.itemsize]), polynomial(z, _COSINE[u.itemsize])
    return c * c - s * s, (s + s) * c


def power_of_two(k: np.ndarray) -> np.ndarray:
    """2^k, for an integer k such that 2^k is a normal float. The sum leaves the biased exponent in its low bits."""
    info = np.finfo(k.dtype)
    return ((k + (2.0**info.nmant + info.maxexp - 1)).view(f"u{k.itemsize}") << info.nmant).view(k.dtype)


def site_key(key: int, site: int) -> int:
    """The Philox key of a site: one `uniforms` instruction in a loop. An outermost loop's `key` is the seed."""
    return (key + site * 0xD1342543DE82EF95) % 2**64


def nested_key(key: int, iteration: int) -> int:
    """The key of the loops inside one iteration of a loop."""
    return (key * 0xAF251AF3B0F025B5 + (iteration + 1) * 0xB564EF22EC7AECE5) % 2**64


def start_key(seed: int) -> int:
    """The seed from which a random initial state is drawn."""
    return site_key(seed, -(2**32))


@dataclass(frozen=True)
class Draws:
    """The random numbers of a set of replications, one to a lane. Each (block, substream) addresses 4 numbers."""

    seed: int
    experiment: np.ndarray
    replication: np.ndarray
    dtype: np.dtype

    def uniforms(self, blocks: np.ndarray, substream: Any) -> np.ndarray:
        """(4 * blocks, lanes). Alternatively, `blocks` is one block and `substream` a column of substreams."""

        def words(substream: Any) -> list[np.ndarray]:
            return philox(self.seed, blocks[:, None], self.replication, substream, self.experiment)

        if self.dtype.itemsize == 4:
            return uniform32(np.stack(words(substream), axis=1)).reshape(-1, self.replication.size)
        both = np.stack(words(2 * substream) + words(2 * substream + 1), axis=1)
        return uniform64(both[:, 0::2], both[:, 1::2]).reshape(-1, self.replication.size)

    def exponentials(self, blocks: np.ndarray, substream: int, terms: int = 1) -> np.ndarray:
        """Sums of `terms` exponential variates, from `substream`, `substream` + 2, and so on."""
        total = minus_log(self.uniforms(blocks, substream))
        for term in range(1, terms):
            total += minus_log(self.uniforms(blocks, substream + 2 * term))
        return total

    def normals(self, blocks: np.ndarray, substream: int) -> np.ndarray:
        """Box and Muller's transform, on pairs of steps."""
        values = self.uniforms(blocks, substream)
        radius = np.sqrt(2 * minus_log(values[0::2]))
        cosine, sine = circle(values[1::2])
        values[0::2], values[1::2] = radius * cosine, radius * sine
        return values
