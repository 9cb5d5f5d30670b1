"""The criterion n Q: how far the mean moment bounds are from enclosing zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference.box_qp import solve_box_qp
from entrygame._parallel import Workers

# For a point, a task that gives a block's low and high as (markets, 2, moments).
# None marks a point that is not a valid parameter.
Contributions = Callable[[Floats], Callable[[range], Floats] | None]

_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Space:
    """A box of points. The columns of ``frame`` are steps of comparable effect."""

    lower: Floats
    upper: Floats
    frame: Floats

    def clip(self, point: Floats) -> Floats:
        """Into the box, and onto a limit that the point misses only by a solver's rounding."""
        slack = 1e-7 * np.abs(self.frame).max(axis=1)
        point = np.where(point < self.lower + slack, self.lower, point)
        return np.where(point > self.upper - slack, self.upper, point)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """``means`` (2, moments) holds mean low and mean high, and ``subsample_means`` the same for
    each subsample. An invalid point has an infinite value and no means."""

    point: Floats
    value: float
    means: Floats
    subsample_means: Floats


def violation(weights: Floats, means: Floats) -> tuple[float, Floats]:
    """The least t'Wt over mean low ≤ t ≤ mean high, and that t."""
    if weights.ndim == 1:
        nearest = np.clip(0.0, means[0], means[1])
    else:
        nearest = solve_box_qp(weights, np.zeros(len(weights)), means[0], means[1])
    return float(nearest @ weigh(weights, nearest)), nearest


def weigh(weights: Floats, values: Floats) -> Floats:
    """W @ values. A diagonal W is kept as a vector."""
    return (weights * values.T).T if weights.ndim == 1 else weights @ values


def weights_from(covariance: Floats, full: bool) -> tuple[Floats, float]:
    """W, and the degrees of freedom of the χ² that n Q follows at the true point, at most.

    A full W is the inverse, with a small ridge because some moments are redundant. A diagonal
    one is scaled so that n Q has the mean and variance of a χ² (Satterthwaite).
    """
    variances = np.diag(covariance)
    outer = np.sqrt(np.outer(variances, variances))
    correlation = covariance / outer
    if not full:
        overlap = float(np.sum(correlation**2)) / len(variances)
        return 1 / (overlap * variances), len(variances) / overlap
    inverse = np.linalg.inv(correlation + _RIDGE * np.eye(len(variances)))
    return np.ascontiguousarray((inverse + inverse.T) / (2 * outer)), len(variances)


def contribution_variances(task: Callable[[range], Floats], workers: Workers) -> Floats:
    """The variance over markets of each moment's midpoint, or 1 where it has none."""

    def powers(block: range) -> Floats:
        middle = task(block).mean(axis=1)
        return np.array([middle.sum(axis=0), (middle**2).sum(axis=0)])

    mean, square = workers.sum(powers) / workers.markets
    return np.where(square - mean**2 > 1e-12, square - mean**2, 1.0)


class Criterion:
    """Evaluates n Q for fixed weights, and keeps every evaluation in ``history``."""

    def __init__(self, contributions: Contributions, weights: Floats, workers: Workers) -> None:
        self.contributions = contributions
        self.workers = workers
        self.weights = workers.markets * weights
        self.history: list[Evaluation] = []

    @property
    def lowest(self) -> Evaluation:
        return min(self.history, key=lambda evaluation: evaluation.value)

    def __call__(self, point: Floats, subsamples: Floats | None = None) -> Evaluation:
        """``subsamples`` is (subsamples, markets), with each market's weight in each mean."""
        task = self.contributions(point)
        if task is None:
            return Evaluation(point, np.inf, np.empty(0), np.empty(0))
        rows = np.empty((0, self.workers.markets)) if subsamples is None else subsamples

        def totals(block: range) -> Floats:
            values = task(block).reshape(len(block), -1)
            return np.vstack([values.sum(axis=0), rows[:, block.start : block.stop] @ values])

        sums = self.workers.sum(totals).reshape(len(rows) + 1, 2, -1)
        means = sums[0] / self.workers.markets
        value = violation(self.weights, means)[0]
        self.history.append(Evaluation(point, value, means, np.empty(0)))
        return Evaluation(point, value, means, sums[1:])
