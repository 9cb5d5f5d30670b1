"""Finding the edge of a level set of the criterion, confirmed by real evaluations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference.criterion import Evaluation, Space
from entrygame._inference.lockstep import Search, delegate, evaluate
from entrygame._inference.surface import Surface

Status = Literal["found", "stopped", "unbounded"]

_STEPS, _STEPS_BETWEEN_LEAPS = 25, 5
_ENDLESS = 200.0  # in units of the frame, where 1 is already a large change


@dataclass(frozen=True)
class Target:
    """A function of the point, and its gradient."""

    value: Callable[[Floats], float]
    slope: Callable[[Floats], Floats]

    def __neg__(self) -> "Target":
        return Target(lambda point: -self.value(point), lambda point: -self.slope(point))


@dataclass(frozen=True)
class Quantity:
    """Something to put an interval on. With several equilibria it has two bounds at each point."""

    least: Target
    greatest: Target

    @classmethod
    def exact(cls, target: Target) -> "Quantity":
        return cls(target, target)


@dataclass(frozen=True, eq=False)
class Endpoint:
    evaluation: Evaluation
    value: float
    status: Status


def edge_along(
    space: Space,
    centre: Evaluation,
    step: Floats,
    level: float,
    longest: float,
    tolerance: float,
) -> Search[tuple[float, Evaluation]]:
    """The farthest multiple of ``step`` found with a value up to ``level``, and its evaluation.

    Ends within ``tolerance`` of the edge in sqrt(rise), at ``longest``, or at the space's limits.
    """
    near, far = (0.0, 0.0), (np.inf, np.inf)
    best, length, goal = centre, min(1.0, longest), 1 - tolerance / 2
    for _ in range(12):
        point = space.clip(centre.point + length * step)
        if np.array_equal(point, best.point):
            break
        trial = yield from evaluate(point)
        radius = np.sqrt(max(trial.value - centre.value, 0.0) / (level - centre.value))
        if trial.value <= level:
            near, best = (length, radius), trial
            if radius >= 1 - tolerance or length >= longest:
                break
        else:
            far = (length, radius)
        if np.isinf(far[0]):
            length = min(length * goal / max(radius, 0.25), longest)
        elif far[0] - near[0] < 0.25 * tolerance * far[0]:
            break
        else:
            share = (goal - near[1]) / (far[1] - near[1])
            length = near[0] + (far[0] - near[0]) * float(np.clip(share, 0.2, 0.97))
    return near[0], best


def farthest(
    surface: Surface,
    target: Target,
    start: Evaluation,
    minimum: float,
    cutoff: float,
    scale: float,
) -> Search[Endpoint]:
    """Maximise the target over the points with n Q ≤ minimum + cutoff, from one of them.

    Each step solves the problem on the surface, shifted through the last real evaluation.
    """
    best, anchor, value = start, start, target.value(start.point)
    reach, misses = 1.5, 0
    for number in range(1, _STEPS + 1):
        if number % _STEPS_BETWEEN_LEAPS == 0:
            leap = yield from _leap(surface, target, best, minimum + cutoff)
            if leap is not best and (reached := target.value(leap.point)) > value:
                best, anchor, value = leap, leap, reached
        if _is_endless(surface, target.slope(best.point), best.point):
            return Endpoint(best, value, "unbounded")
        local, z = surface.through(anchor), surface.locate(anchor.point)
        slope = target.slope(anchor.point)
        direction = surface.axes.T @ slope

        # Done when the surface sees nothing better, even just short of the cutoff.
        support = partial(local.support, direction, scale=scale, start=z, reach=reach)
        short = yield from delegate(partial(support, minimum + 0.975 * cutoff))
        if slope @ (local.point(short) - best.point) <= 1e-4 * np.linalg.norm(direction):
            return Endpoint(best, value, "found" if reach > 0.1 else "stopped")

        aim = minimum + cutoff * max(0.995 - 0.005 * misses**2, 0.9)
        proposal = yield from delegate(partial(support, aim, guess=short))
        trial = yield from evaluate(local.point(proposal))
        moved = float(np.linalg.norm(proposal - z))
        if trial.value <= minimum + cutoff:
            anchor, misses = trial, 0
            reach *= 3 if moved > 0.9 * reach else 1
            if (reached := target.value(trial.point)) > value:
                best, value = trial, reached
            else:
                reach /= 2
        elif trial.value <= minimum + cutoff + 4 * scale and misses < 5:
            anchor, misses = trial, misses + 1
        else:
            anchor, misses, reach = best, 0, min(reach, moved) / 2
    return Endpoint(best, value, "stopped")


def _leap(surface: Surface, target: Target, best: Evaluation, level: float) -> Search[Evaluation]:
    """Ever longer jumps without the surface, which creeps where the criterion levels off.

    They continue the way from the centre, and then follow the target's own gradient.
    """
    slope, travelled = target.slope(best.point), best.point - surface.origin
    for step in (travelled, slope * (slope @ travelled) / max(float(slope @ slope), 1e-300)):
        while not _is_endless(surface, slope, best.point):
            point = surface.space.clip(best.point + step)
            if slope @ (point - best.point) <= 0:
                break
            if (trial := (yield from evaluate(point))).value > level:
                break
            best, step = trial, 3 * step
    return best


def _is_endless(surface: Surface, slope: Floats, point: Floats) -> bool:
    """Whether the target itself has run away. Other parameters may, while it stays finite."""
    unit = np.linalg.norm(surface.space.frame.T @ slope)
    return bool(slope @ (point - surface.origin) > _ENDLESS * unit)
