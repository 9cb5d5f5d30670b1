"""A confidence set: membership, and draws that spread over all of it."""

from dataclasses import dataclass

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference.criterion import Criterion
from entrygame._inference.lockstep import together
from entrygame._inference.outward import edge_along
from entrygame._inference.surface import Surface


@dataclass(frozen=True, eq=False)
class Region:
    """The points with n Q ≤ ``minimum + cutoff``.

    ``centre`` attains the minimum, and the rows of ``extremes`` are the ends of the projections.
    """

    minimum: float
    cutoff: float
    centre: Floats
    extremes: Floats
    surface: Surface

    def sample(self, criterion: Criterion, count: int, rng: np.random.Generator) -> Floats:
        """(count, parameters) members, roughly uniform over the set.

        A hit-and-run walk on the surface proposes them. One that a real evaluation finds outside
        is pulled in to the edge.
        """
        surface, space = self.surface, self.surface.space
        centre = criterion(self.centre)
        z = surface.locate(self.centre)
        # Slightly too wide, so that draws reach the real edge where the surface falls short.
        ceiling = surface.value(z) + 1.1 * self.cutoff
        span = max(2.0, *(float(np.linalg.norm(surface.locate(point))) for point in self.extremes))

        def allowed(z: Floats) -> bool:
            point = surface.origin + surface.axes @ z
            in_box = ((space.lower <= point) & (point <= space.upper)).all()
            return bool(in_box and np.linalg.norm(z) <= span and surface.value(z) <= ceiling)

        def walk(z: Floats, steps: int) -> Floats:
            for _ in range(steps):
                direction = rng.normal(size=len(z))
                direction /= np.linalg.norm(direction)
                ends = span * (np.array([0.0, 1.0]) - rng.random())
                for _ in range(20):
                    length = rng.uniform(*ends)
                    if allowed(z + length * direction):
                        z = z + length * direction
                        break
                    ends[int(length > 0)] = length
            return z

        z = walk(z, 40 * len(z))
        level = self.minimum + self.cutoff
        searches = []
        for _ in range(count):
            z = walk(z, 6 * len(z))
            step = surface.point(z) - self.centre
            searches.append(edge_along(space, centre, step, level, 1.0, 0.04))
        found = together(criterion, searches, "Drawing from the confidence set")
        return np.array([member.point for _, member in found]).reshape(count, len(z))
