"""Moments of how large a shock it takes to explain a firm's choice, given its rivals' choices.

A wrong parameter can meet bounds that are averaged over all markets by making many equilibria.
But it then needs large shocks for the observed structures, which none of its equilibria do.
"""

from collections.abc import Sequence

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._kernel import inlined, kernel

_LEVELS = (0.0, 0.75, 1.5)  # in standard deviations of the whole shock to profit
_MOST = 2.0  # that counts beyond a level, so that no single market can drive a moment
_POOLED = 2 * len(_LEVELS)


def surprise_names(firms: Sequence[str]) -> list[str]:
    choices = ("staying out", "entry")
    pooled = [
        f"{choice} needs a shock beyond {level:g} s.d." for choice in choices for level in _LEVELS
    ]
    return pooled + [f"{firm}'s {choice} needs a shock" for firm in firms for choice in choices]


@kernel
def surprise_bounds(
    offsets: Ints,
    structures: Ints,
    observed: Ints,
    starts: Ints,
    profits: Floats,
    effects: Floats,
    firm: Ints,
    firms: int,
) -> Floats:
    """(markets, 2, moments). ``profits`` (rows) and ``effects`` (rows, K) are without shocks, and
    in their standard deviations. ``firm`` numbers each row among the named ``firms``, if any."""
    draws, width = (len(offsets) - 1) // len(observed), _POOLED + 2 * firms
    out, phi, extremes = np.zeros((len(observed), 2, width)), np.empty(width), np.empty((2, width))
    for m in range(len(observed)):
        rows = slice(starts[m], starts[m + 1])
        market = profits[rows], effects[rows], firm[rows]
        for game in range(m * draws, (m + 1) * draws):
            for e in range(offsets[game], offsets[game + 1]):
                _surprises(structures[e], market, phi)
                for i in range(width):
                    extremes[0, i] = phi[i] if e == offsets[game] else min(extremes[0, i], phi[i])
                    extremes[1, i] = phi[i] if e == offsets[game] else max(extremes[1, i], phi[i])
            for i in range(width):
                out[m, 0, i] += extremes[0, i]
                out[m, 1, i] += extremes[1, i]
        _surprises(observed[m], market, phi)
        for i in range(width):
            out[m, 0, i], out[m, 1, i] = (
                out[m, 0, i] / draws - phi[i],
                out[m, 1, i] / draws - phi[i],
            )
    return out


@inlined
def _surprises(structure: int, market: tuple[Floats, Floats, Ints], phi: Floats) -> None:
    profits, effects, firm = market
    phi[:] = 0.0
    for j in range(len(profits)):
        profit, inside = profits[j], (structure >> j) & 1
        for k in range(len(profits)):
            profit += effects[j, k] * ((structure >> k) & 1)
        needed = profit * (1 - 2 * inside)
        if needed > 0.0:
            for k, level in enumerate(_LEVELS):
                phi[inside * len(_LEVELS) + k] += min(max(needed - level, 0.0), _MOST)
            if len(phi) > _POOLED:
                phi[_POOLED + 2 * firm[j] + inside] += min(needed, _MOST)
