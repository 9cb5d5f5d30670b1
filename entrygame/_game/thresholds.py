"""The Bertrand entry game as a linear-threshold game, with no price solves.

A firm has value v = d - a c and *hurdle* f = a F / M. Its profit depends on rivals only through
x, the log odds of the inside share, so it has one break-even x. docs/model.md derives all this.

Each step is one simple loop over all games, which the compiler turns into vector instructions.
Only the firms that the screen leaves *contested* get a threshold.
"""

import math

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._elementary import exp, log, lowest_bit
from entrygame._game.enumeration import Equilibria, enumerate_games
from entrygame._game.markup_curve import load
from entrygame._kernel import inlined, kernel

_TINY = 1e-300
_LANES = 32  # roots found side by side, until the slowest is done


def bertrand_equilibria(
    values: Floats, log_hurdles: Floats, starts: Ints, nesting: float
) -> Equilibria:
    """Every equilibrium of every market and draw. Game ``m * draws + r`` is draw r of market m.

    ``values`` and ``log_hurdles`` are (rows, draws). Market m owns rows
    ``starts[m]:starts[m + 1]``, and bit j of a structure is its row j.
    """
    certain, contested = _screen(values, log_hurdles, starts, nesting)
    loads, capacity = _thresholds(values, log_hurdles, starts, nesting, certain, contested)
    return enumerate_games(certain, contested, loads, capacity)


@kernel
def _screen(values: Floats, log_hurdles: Floats, starts: Ints, nesting: float) -> tuple[Ints, Ints]:
    """Each game's certain and contested firms.

    A firm is viable if it would profit alone. It is certain if it has no viable rival, or
    profits even when all price at μ = 1, below any equilibrium. Where an exponential leaves
    the range of floats the second test fails, and the firm's threshold decides.
    """
    markets, draws, spread = len(starts) - 1, values.shape[1], 1.0 - nesting
    appeal, hurdles = np.empty(values.shape), np.empty(values.shape)
    _appraise(values.ravel(), log_hurdles.ravel(), spread, appeal.ravel(), hurdles.ravel())

    # A firm's profit at μ = 1 is its appeal times the game's rate.
    rates = np.zeros((markets, draws))
    for m in range(markets):
        for row in range(starts[m], starts[m + 1]):
            _add(appeal[row], rates[m])
    flat = rates.ravel()
    for g in range(len(flat)):
        flat[g] = spread / (flat[g] * (1.0 + exp(spread * (1.0 - log(flat[g])))))

    viable, safe = np.zeros((markets, draws), np.int64), np.zeros((markets, draws), np.int64)
    for m in range(markets):
        for row in range(starts[m], starts[m + 1]):
            _mark(appeal[row], hurdles[row], rates[m], 1 << (row - starts[m]), viable[m], safe[m])
    certain, contested = safe.ravel(), viable.ravel()
    for g in range(len(certain)):
        certain[g] = certain[g] if contested[g] & (contested[g] - 1) else contested[g]
        contested[g] ^= certain[g]
    return certain, contested


@inlined
def _appraise(
    values: Floats, log_hurdles: Floats, spread: float, appeal: Floats, hurdles: Floats
) -> None:
    """``appeal`` becomes e^(v/(1-λ)), or zero for a firm that is not viable."""
    per_spread = 1.0 / spread
    for i in range(len(values)):
        value, log_hurdle = values[i], log_hurdles[i]
        hurdle, weight = exp(log_hurdle), max(exp(value * per_spread), _TINY)
        appeal[i] = weight if value - 1.0 - log_hurdle >= hurdle else 0.0
        hurdles[i] = -1.0 if log_hurdle == -math.inf else hurdle + _TINY


@inlined
def _add(terms: Floats, totals: Floats) -> None:
    for r in range(len(terms)):
        totals[r] += terms[r]


@inlined
def _mark(
    appeal: Floats, hurdles: Floats, rates: Floats, bit: int, viable: Ints, safe: Ints
) -> None:
    for r in range(len(rates)):
        profits = (appeal[r] > _TINY) & (appeal[r] * rates[r] > hurdles[r])
        is_viable = appeal[r] > 0.0
        safe[r] |= bit if profits | (is_viable & (hurdles[r] < 0.0)) else 0
        viable[r] |= bit if is_viable else 0


@kernel
def _thresholds(
    values: Floats,
    log_hurdles: Floats,
    starts: Ints,
    nesting: float,
    certain: Ints,
    contested: Ints,
) -> tuple[Floats, Floats]:
    """The loads and capacities that `enumerate_games` takes."""
    draws, per_spread = values.shape[1], 1.0 / (1.0 - nesting)
    places = np.empty((values.size, 3), np.int64)  # first row, draw, viable rivals
    value, log_hurdle = np.empty(values.size), np.empty(values.size)
    count = width = 0
    for m in range(len(starts) - 1):
        first, width = starts[m], max(width, starts[m + 1] - starts[m])
        for r in range(draws):
            waiting = contested[m * draws + r]
            viable = waiting | certain[m * draws + r]
            while waiting:
                j = lowest_bit(waiting)
                value[count], log_hurdle[count] = values[first + j, r], log_hurdles[first + j, r]
                places[count, 0], places[count, 1], places[count, 2] = first, r, viable ^ (1 << j)
                waiting &= waiting - 1
                count += 1

    shift, capacity, work = np.empty(count), np.empty(count), np.empty((6, _LANES))
    for at in range(0, count, _LANES):
        lanes = slice(at, min(at + _LANES, count))
        _break_even(value[lanes], log_hurdle[lanes], nesting, shift[lanes], capacity[lanes], work)

    loads = np.zeros((count, width))
    for n in range(count):
        first, r, rivals = places[n, 0], places[n, 1], places[n, 2]
        while rivals:
            k = lowest_bit(rivals)
            loads[n, k] = load(values[first + k, r] * per_spread + shift[n])
            rivals &= rivals - 1
    return loads, capacity


@inlined
def _break_even(
    value: Floats, log_hurdle: Floats, nesting: float, shift: Floats, capacity: Floats, work: Floats
) -> None:
    """For viable firms, u and κ less the own load at the x where each earns nothing.

    With δ = x - ln f, q = e^-δ and A = (1-λ)(1+f)/(q+f), δ is the root of the increasing
    function δ - λ(1-q) - (1-λ) ln(λ + A) - margin, where margin = v - 1 - f - ln f.
    """
    spread, log_spread = 1.0 - nesting, math.log1p(-nesting)
    hurdle, margin, low, high, delta, moving = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(len(value)):
        hurdle[i] = exp(log_hurdle[i])
    for i in range(len(value)):
        margin[i] = low[i] = max(value[i] - 1.0 - log_hurdle[i] - hurdle[i], 0.0)
        moving[i] = 1.0
    for i in range(len(value)):
        ceiling = nesting + spread * (max(log_spread - log_hurdle[i], 0.0) + math.log(2.0))
        steep = (margin[i] + nesting + spread * log_spread) / nesting
        high[i] = steep if steep < margin[i] + ceiling else margin[i] + ceiling
        tangent = margin[i] * (1.0 + hurdle[i]) / (spread * (nesting + hurdle[i]) + _TINY)
        delta[i] = min(high[i], tangent)

    for _ in range(200):
        unfinished = 0
        for i in range(len(value)):
            at, below, above = delta[i], low[i], high[i]
            gap, step = _newton(at, margin[i], hurdle[i], log_hurdle[i], nesting)
            step *= moving[i]  # a finished root stays put, so its neighbours cannot change it
            below, above = (below, at) if gap > 0.0 else (at, above)
            done = abs(step) < 1e-6  # the error after this step is its square
            inside = (below < at + step) & (at + step < above)
            delta[i] = at + step if done | inside else 0.5 * (below + above)
            low[i], high[i], moving[i] = below, above, 0.0 if done else 1.0
            unfinished += not done
        if unfinished == 0:
            break

    for i in range(len(value)):
        x, q = log_hurdle[i] + delta[i], exp(-delta[i])
        kappa = nesting + spread / (1.0 + exp(-x))
        shift[i] = log(kappa) - x / spread
        capacity[i] = kappa * (1.0 - q) * spread / (spread + nesting * q + hurdle[i])


@inlined
def _newton(
    delta: float, margin: float, hurdle: float, log_hurdle: float, nesting: float
) -> tuple[float, float]:
    """The function's value and Newton's step. q and f enter as a ratio, as both may underflow."""
    spread, x, q = 1.0 - nesting, delta + log_hurdle, exp(-delta)
    ratio = exp(-abs(x))
    part = 1.0 / (1.0 + ratio)
    scaled = spread * (1.0 + hurdle) * part  # A max(q, f)
    total = nesting * max(q, hurdle) + scaled
    gap = delta - nesting * (1.0 - q) - spread * (min(delta, -log_hurdle) + log(total)) - margin
    bend = (part if x < 0.0 else ratio * part) * scaled
    return gap, -gap * total / ((1.0 - nesting * q) * total - spread * bend)
