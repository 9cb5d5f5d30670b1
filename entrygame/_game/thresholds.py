"""The Bertrand entry game as a linear-threshold game, with no price solves.

A firm has value v = d - a c and *hurdle* f = a F / M. Its profit depends on rivals only through
x, the log odds of the inside share, so it has one break-even x. docs/model.md derives all this.
"""

import math

import numpy as np

from entrygame._arrays import Bools, Floats, Ints
from entrygame._game.enumeration import Equilibria, enumerate_game
from entrygame._game.markup_curve import load, softplus
from entrygame._kernel import kernel


@kernel
def _break_even(
    margin: float, hurdle: float, log_hurdle: float, nesting: float, log_spread: float
) -> float:
    """δ = x - ln f at which a viable firm earns nothing. ``log_spread`` is ln(1-λ).

    With q = e^-δ and A = (1-λ)(1+f)/(q+f), δ is the root of the increasing function
    δ - λ(1-q) - (1-λ) ln(λ + A) - margin, where margin = v - 1 - f - ln f.
    """
    spread = 1.0 - nesting
    low = margin
    high = margin + nesting + spread * (max(log_spread - log_hurdle, 0.0) + math.log(2.0))
    if nesting > 0.0:
        high = min(high, (margin + nesting + spread * log_spread) / nesting)
    delta = min(high, margin * (1.0 + hurdle) / (spread * (nesting + hurdle) + 1e-300))
    for _ in range(200):
        q = math.exp(-delta)
        if q + hurdle > 1e-280:
            a = spread * (1.0 + hurdle) / (q + hurdle)
            level, bend = math.log(nesting + a), q / (q + hurdle) * a / (nesting + a)
        else:  # the same in logs, where q + f underflows
            log_odds = softplus(delta + log_hurdle)
            level, bend = log_spread + delta - log_odds, math.exp(-log_odds)
        gap = delta - nesting * (1.0 - q) - spread * level - margin
        step = -gap / (1.0 - nesting * q - spread * bend)
        if abs(step) < 1e-6:  # the error after this step is its square
            return delta + step
        if gap > 0.0:
            high = delta
        else:
            low = delta
        delta = delta + step if low < delta + step < high else 0.5 * (low + high)
    return delta


@kernel
def _unthreatened(
    value: Floats, log_hurdle: Floats, viable: int, nesting: float, log_spread: float
) -> int:
    """The viable firms that profit even if all of them price at μ = 1, below any equilibrium."""
    spread = 1.0 - nesting
    best = -math.inf
    for j in range(len(value)):
        if (viable >> j) & 1:
            best = max(best, value[j])
    total = 0.0
    for j in range(len(value)):
        if (viable >> j) & 1:
            total += math.exp((value[j] - best) / spread)
    log_total = math.log(total)
    common = log_spread - log_total - softplus(spread * (1.0 - log_total) - best)
    safe = 0
    for j in range(len(value)):
        if (viable >> j) & 1 and (value[j] - best) / spread + common >= log_hurdle[j]:
            safe |= 1 << j
    return safe


@kernel
def _solve_games(
    values: Floats, log_hurdles: Floats, starts: Ints, nesting: float
) -> tuple[Ints, Ints, Bools]:
    markets, draws = len(starts) - 1, values.shape[1]
    width = 0
    for m in range(markets):
        width = max(width, starts[m + 1] - starts[m])
    offsets = np.zeros(markets * draws + 1, np.int64)
    pure = np.ones(markets * draws, np.bool_)
    out = np.empty(markets * draws + (2 << width), np.int64)
    value, hurdle, log_hurdle = np.empty(width), np.empty(width), np.empty(width)
    loads, capacity = np.empty((width, width)), np.empty(width)
    stack = np.empty((width + 1, 2), np.int64)
    spread, log_spread = 1.0 - nesting, math.log1p(-nesting)

    end = 0
    for m in range(markets):
        first, firms = starts[m], starts[m + 1] - starts[m]
        for r in range(draws):
            if end + (1 << firms) > len(out):
                out = np.concatenate((out, out))
            viable = 0
            for j in range(firms):
                value[j], log_hurdle[j] = values[first + j, r], log_hurdles[first + j, r]
                if value[j] - 1.0 > log_hurdle[j]:
                    hurdle[j] = math.exp(log_hurdle[j])
                    if value[j] - 1.0 - log_hurdle[j] >= hurdle[j]:
                        viable |= 1 << j
            certain = viable
            if viable & (viable - 1):
                certain = _unthreatened(value, log_hurdle, viable, nesting, log_spread)
            contested = viable ^ certain
            if contested == 0:
                out[end] = certain
                end += 1
            else:
                for j in range(firms):
                    if not (contested >> j) & 1:
                        continue
                    margin = value[j] - 1.0 - log_hurdle[j] - hurdle[j]
                    delta = _break_even(margin, hurdle[j], log_hurdle[j], nesting, log_spread)
                    x, q = log_hurdle[j] + delta, math.exp(-delta)
                    kappa = nesting + spread / (1.0 + math.exp(-x))
                    log_kappa = math.log(kappa)
                    # κ less the firm's own load, in a form that does not cancel.
                    capacity[j] = kappa * (1.0 - q) * spread / (spread + nesting * q + hurdle[j])
                    for k in range(firms):
                        if k != j and (viable >> k) & 1:
                            loads[j, k] = load((value[k] - x) / spread + log_kappa)
                end, pure[m * draws + r] = enumerate_game(
                    loads, capacity, certain, contested, stack, out, end
                )
            offsets[m * draws + r + 1] = end
    return offsets, out[:end], pure


def bertrand_equilibria(
    values: Floats, log_hurdles: Floats, starts: Ints, nesting: float
) -> Equilibria:
    """Every equilibrium of every market and draw. Game ``m * draws + r`` is draw r of market m.

    ``values`` and ``log_hurdles`` are (rows, draws). Market m owns rows
    ``starts[m]:starts[m + 1]``, and bit j of a structure is its row j.
    """
    return Equilibria(*_solve_games(values, log_hurdles, starts, nesting))
