"""The Bertrand entry game as a linear-threshold game, with no price solves.

A firm has value v = d - a c and *hurdle* f = a F / M. Its profit depends on rivals only through
x, the log odds of the inside share, so it has one break-even x. docs/model.md derives all this.

Each step is one simple loop over all games, which the compiler turns into vector instructions.
Only the firms that the screen leaves *contested* get a threshold.
"""

import math

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._elementary import add_multiple, exp, exp_in_place, log, log_in_place, lowest_bit
from entrygame._game.enumeration import Equilibria, enumerate_games
from entrygame._game.markup_curve import load
from entrygame._kernel import inlined, kernel

_TINY = 1e-300
_LANES = 64  # roots found side by side, until the slowest is done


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
            add_multiple(appeal[row], 1.0, rates[m])
    flat, odds = rates.ravel(), np.empty(markets * draws)
    for g in range(len(flat)):
        odds[g] = spread * (1.0 - log(flat[g]))
    exp_in_place(odds)
    for g in range(len(flat)):
        flat[g] = spread / (flat[g] * (1.0 + odds[g]))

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
        appeal[i] = exp(values[i] * per_spread)
    for i in range(len(values)):
        value, log_hurdle, weight = values[i], log_hurdles[i], max(appeal[i], _TINY)
        hurdle = exp(log_hurdle)
        appeal[i] = weight if value - 1.0 - log_hurdle >= hurdle else 0.0
        hurdles[i] = -1.0 if log_hurdle == -math.inf else hurdle + _TINY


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
    """The loads and capacities that `enumerate_games` takes. Updates the two masks."""
    draws, per_spread = values.shape[1], 1.0 / (1.0 - nesting)
    places = np.empty((values.size, 4), np.int64)  # the market's first row, draw, game, firm's bit
    value, log_hurdle = np.empty(values.size), np.empty(values.size)
    count = width = 0
    for m in range(len(starts) - 1):
        first, width = starts[m], max(width, starts[m + 1] - starts[m])
        for r in range(draws):
            waiting = contested[m * draws + r]
            while waiting:
                j = lowest_bit(waiting)
                value[count], log_hurdle[count] = values[first + j, r], log_hurdles[first + j, r]
                places[count, 0], places[count, 1] = first, r
                places[count, 2], places[count, 3] = m * draws + r, 1 << j
                waiting &= waiting - 1
                count += 1

    shift, capacity, work = np.empty(count), np.empty(count), np.empty((12, _LANES))
    for at in range(0, count, _LANES):
        lanes = slice(at, min(at + _LANES, count))
        _break_even(value[lanes], log_hurdle[lanes], nesting, shift[lanes], capacity[lanes], work)

    # One round of dominance comes free with the loads, and settles most of these firms.
    loads, kept = np.empty((count + 1, width)), 0
    for n in range(count):
        first, r, game, bit = places[n, 0], places[n, 1], places[n, 2], places[n, 3]
        rivals, least, most = (certain[game] | contested[game]) ^ bit, 0.0, 0.0
        while rivals:
            k = lowest_bit(rivals)
            loads[kept, k] = each = load(values[first + k, r] * per_spread + shift[n])
            least, most = least + each * ((certain[game] >> k) & 1), most + each
            rivals &= rivals - 1
        enters, settled = most <= capacity[n], (most <= capacity[n]) | (least > capacity[n])
        certain[game] |= bit * enters
        contested[game] ^= bit * settled
        loads[kept, lowest_bit(bit)], capacity[kept] = 0.0, capacity[n]
        kept += not settled
    return loads[:kept], capacity[:kept]


@inlined
def _break_even(
    value: Floats, log_hurdle: Floats, nesting: float, shift: Floats, capacity: Floats, work: Floats
) -> None:
    """For viable firms, u and κ less the own load at the x where each earns nothing.

    With δ = x - ln f, q = e^-δ and A = (1-λ)(1+f)/(q+f), δ is the root of the increasing
    function δ - λ(1-q) - (1-λ) ln(λ + A) - margin, where margin = v - 1 - f - ln f.
    """
    spread, log_spread = 1.0 - nesting, math.log1p(-nesting)
    lanes = len(value)
    hurdle, margin, low, high, delta, moving = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(lanes):
        hurdle[i] = exp(log_hurdle[i])
    for i in range(lanes):
        margin[i] = low[i] = max(value[i] - 1.0 - log_hurdle[i] - hurdle[i], 0.0)
        moving[i] = 1.0
    for i in range(lanes):
        ceiling = nesting + spread * (max(log_spread - log_hurdle[i], 0.0) + math.log(2.0))
        steep = (margin[i] + nesting + spread * log_spread) / nesting
        high[i] = steep if steep < margin[i] + ceiling else margin[i] + ceiling
        tangent = margin[i] * (1.0 + hurdle[i]) / (spread * (nesting + hurdle[i]) + _TINY)
        delta[i] = min(high[i], tangent)

    for _ in range(200):
        gaps, steps = _newton(delta, margin, hurdle, log_hurdle, nesting, work[6:])
        unfinished = 0
        for i in range(lanes):
            at, below, above = delta[i], low[i], high[i]
            step = steps[i] * moving[i]  # a finished root stays put, whatever its neighbours do
            below, above = (below, at) if gaps[i] > 0.0 else (at, above)
            done = abs(step) < 1e-6  # the error after this step is its square
            inside = (below < at + step) & (at + step < above)
            delta[i] = at + step if done | inside else 0.5 * (below + above)
            low[i], high[i], moving[i] = below, above, 0.0 if done else 1.0
            unfinished += not done
        if unfinished == 0:
            break

    kappa = work[6]
    for i in range(lanes):
        kappa[i] = nesting + spread / (1.0 + exp(-log_hurdle[i] - delta[i]))
    for i in range(lanes):
        q = exp(-delta[i])
        capacity[i] = kappa[i] * (1.0 - q) * spread / (spread + nesting * q + hurdle[i])
    for i in range(lanes):
        shift[i] = log(kappa[i]) - (log_hurdle[i] + delta[i]) * (1.0 / spread)


@inlined
def _newton(
    delta: Floats, margin: Floats, hurdle: Floats, log_hurdle: Floats, nesting: float, work: Floats
) -> tuple[Floats, Floats]:
    """The function's values and Newton's steps. q and f enter as a ratio, as both may underflow."""
    spread, lanes = 1.0 - nesting, len(log_hurdle)
    q, ratio, total, per_slope, gaps, steps = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(lanes):
        q[i] = exp(-delta[i])
    for i in range(lanes):
        ratio[i] = exp(-abs(delta[i] + log_hurdle[i]))
    for i in range(lanes):
        part = 1.0 / (1.0 + ratio[i])
        scaled = spread * (1.0 + hurdle[i]) * part  # A max(q, f)
        bend = (part if delta[i] + log_hurdle[i] < 0.0 else 1.0 - part) * scaled
        total[i] = whole = nesting * max(q[i], hurdle[i]) + scaled
        per_slope[i] = whole / ((1.0 - nesting * q[i]) * whole - spread * bend)
    log_in_place(total[:lanes])
    for i in range(lanes):
        level = min(delta[i], -log_hurdle[i]) + total[i]  # ln(λ + A)
        gaps[i] = gap = delta[i] - nesting * (1.0 - q[i]) - spread * level - margin[i]
        steps[i] = -gap * per_slope[i]
    return gaps, steps
