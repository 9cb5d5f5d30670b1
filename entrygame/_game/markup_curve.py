"""The one function behind every Bertrand price, exactly and from a table.

A firm with scaled markup μ satisfies ln(1 - 1/μ) + μ = z, where z sums up its own value and
the state of the market. Its *load* on the market is g(z) = 1 - 1/μ.
"""

import math

import numpy as np

from entrygame._arrays import Floats
from entrygame._kernel import inlined

_FIRST, _LAST, _PER_UNIT = -20.0, 100.0, 64


@inlined
def softplus(x: float) -> float:
    """ln(1 + e^x) without overflow."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inlined
def log_excess_markup(z: float) -> float:
    """r = ln(μ - 1), to rounding error: Newton's method on 1 + e^r - ln(1 + e^-r) = z."""
    # The left side is convex and both guesses lie above the root, so the steps are monotone.
    r = z - 1.0 if z < 1.5 else math.log(z)
    for _ in range(50):
        excess = math.exp(r)
        step = (1.0 + excess - softplus(-r) - z) / (excess + 1.0 / (1.0 + excess))
        r -= step
        if abs(step) < 1e-9:
            break
    return r


def _cubic_pieces() -> Floats:
    """Hermite coefficients of g on each step of the table. The relative error is below 1e-9."""
    z = np.linspace(_FIRST, _LAST, int(_LAST - _FIRST) * _PER_UNIT + 1)
    excess = np.where(z < 1.5, np.exp(z - 1), z)
    for _ in range(12):
        excess *= np.exp((z - 1 - excess + np.log1p(1 / excess)) / (excess + 1 / (1 + excess)))
    g = excess / (1 + excess)
    slope = g / (1 + excess * (1 + excess)) / _PER_UNIT
    rise, left, right = np.diff(g), slope[:-1], slope[1:]
    return np.column_stack([g[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_PIECES = _cubic_pieces()


@inlined
def load(z: float) -> float:
    """g(z), from the table and from series beyond its ends."""
    position = (z - _FIRST) * _PER_UNIT
    if not position >= 0.0:
        excess = math.exp(z - 1.0)
        return excess * (1.0 - excess)
    if position >= len(_PIECES):
        return 1.0 - 1.0 / (z + (1.0 + (0.5 - 2.0 / (3.0 * z)) / z) / z)
    i = int(position)
    s = position - i
    return float(_PIECES[i, 0] + s * (_PIECES[i, 1] + s * (_PIECES[i, 2] + s * _PIECES[i, 3])))
