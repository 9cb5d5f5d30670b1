"""Fitting surfaces to real evaluations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference.criterion import Evaluation, Space
from entrygame._inference.surface import Surface


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits surfaces around ``origin``, where ``level`` is the value of n Q at the set's edge."""

    space: Space
    origin: Evaluation
    axes: Floats
    level: float
    curved: bool = True

    def fit(self, evaluations: Sequence[Evaluation], weights: Floats) -> Surface:
        size = len(self.axes)
        means = np.array([evaluation.means for evaluation in evaluations])
        terms = np.tensordot(self._projector(evaluations, self.curved), means, 1)
        linear, curvature = terms[1 : size + 1], terms[size + 1 :]
        return Surface(
            self.space, weights, self.origin.point, self.axes, terms[0], linear, curvature
        )

    def fit_gaps(self, evaluations: Sequence[Evaluation]) -> Floats:
        """(1 + parameters, subsamples, 2, moments): each subsample's means less the whole
        sample's, as a constant and slopes in z.

        A curvature of its own would be mostly simulation noise, with false minima far away.
        """
        projector = self._projector(evaluations, curved=False)
        gaps = [
            np.tensordot(projector, [e.subsample_means[s] - e.means for e in evaluations], 1)
            for s in range(len(evaluations[0].subsample_means))
        ]
        return np.stack(gaps, axis=1)

    def _projector(self, evaluations: Sequence[Evaluation], curved: bool) -> Floats:
        """(terms, evaluations): the weighted least-squares fit, as a linear map."""
        points = np.array([evaluation.point for evaluation in evaluations])
        z = np.linalg.solve(self.axes, (points - self.origin.point).T).T
        terms = [np.ones((len(z), 1)), z]
        if curved:
            first, second = np.triu_indices(z.shape[1])
            terms.append(z[:, first] * z[:, second])
        # The model's error grows with the cube of the distance, so far points count for little.
        rise = np.array([evaluation.value for evaluation in evaluations]) - self.origin.value
        outside = np.sqrt(np.abs(rise) / (self.level - self.origin.value))
        trust = np.maximum(np.maximum(np.linalg.norm(z, axis=1), outside), 1.5) ** -3
        design = np.hstack(terms) * trust[:, None]
        ridge = np.where(np.arange(design.shape[1]) > z.shape[1], 1e-6, 1e-12)
        return np.asarray(np.linalg.solve(design.T @ design + np.diag(ridge), design.T * trust))
