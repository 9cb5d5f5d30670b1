"""All pure equilibria of a linear-threshold game.

Firm j wants to be in when Σ over the other entrants k of ``loads[j, k]`` is at most
``capacity[j]``. A set of firms is a bitmask with bit j for firm j.
"""

from typing import NamedTuple

import numpy as np

from entrygame._arrays import Bools, Floats, Ints
from entrygame._kernel import kernel

MAX_FIRMS = 20


class Equilibria(NamedTuple):
    """The equilibria of many games. Game g has ``structures[offsets[g]:offsets[g + 1]]``.

    Where ``pure[g]`` is false the game has no pure equilibrium. Its entries are then the
    structures that survive iterated dominance: each is possible and none is certain.
    """

    offsets: Ints
    structures: Ints
    pure: Bools

    @classmethod
    def known(cls, structures: Ints) -> "Equilibria":
        """One certain structure per game."""
        return cls(np.arange(len(structures) + 1), structures, np.ones(len(structures), np.bool_))

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def games(self) -> Ints:
        """The game of each entry of ``structures``."""
        return np.repeat(np.arange(len(self.pure)), self.counts)


@kernel
def _settle(
    loads: Floats, capacity: Floats, contested: int, inside: int, undecided: int
) -> tuple[int, int]:
    """Iterated dominance. ``undecided`` comes back as -1 if a decided firm would regret it."""
    firms = len(capacity)
    changed = True
    while changed:
        changed = False
        for j in range(firms):
            bit = 1 << j
            if not contested & bit:
                continue
            least = most = 0.0
            for k in range(firms):
                if k != j and (inside >> k) & 1:
                    least += loads[j, k]
                    most += loads[j, k]
                elif k != j and (undecided >> k) & 1:
                    least += min(loads[j, k], 0.0)
                    most += max(loads[j, k], 0.0)
            must_enter, cannot_enter = most <= capacity[j], least > capacity[j]
            if undecided & bit:
                if must_enter or cannot_enter:
                    undecided ^= bit
                    inside |= bit if must_enter else 0
                    changed = True
            elif cannot_enter if inside & bit else must_enter:
                return inside, -1
    return inside, undecided


@kernel
def enumerate_game(
    loads: Floats, capacity: Floats, certain: int, contested: int, stack: Ints, out: Ints, at: int
) -> tuple[int, bool]:
    """Write one game's equilibria to ``out[at:]``. Returns the new end and whether they are pure.

    Firms in ``certain`` always enter, those in ``contested`` follow their row of ``loads``
    (K, K), and the rest stay out. ``stack`` (K + 1, 2) is work space. ``out`` needs room for
    2^K more entries.
    """
    dominant, survivors = _settle(loads, capacity, contested, certain, contested)
    if survivors == 0:
        out[at] = dominant
        return at + 1, True

    end, depth = at, 1
    stack[0, 0], stack[0, 1] = dominant, survivors
    while depth:
        depth -= 1
        inside, undecided = _settle(loads, capacity, contested, stack[depth, 0], stack[depth, 1])
        if undecided == 0:
            out[end] = inside
            end += 1
        elif undecided > 0:
            bit = undecided & -undecided
            stack[depth, 0], stack[depth, 1] = inside | bit, undecided ^ bit
            stack[depth + 1, 0], stack[depth + 1, 1] = inside, undecided ^ bit
            depth += 2
    if end > at:
        return end, True

    subset = survivors
    while True:
        out[end] = dominant | subset
        end += 1
        if subset == 0:
            return end, False
        subset = (subset - 1) & survivors
