"""From a minimiser to a confidence set with its projections and profile intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from entrygame._arrays import Floats
from entrygame._inference import search
from entrygame._inference.criterion import Criterion, Evaluation, Space
from entrygame._inference.outward import Endpoint, Target, edge_along, farthest
from entrygame._inference.region import Region
from entrygame._inference.subsampling import Subsamples, quantile
from entrygame._inference.surface import Fitter, Surface
from entrygame._progress import track

_RESTARTS = 3
_UPDATES = 6
_PASSES = 4
_CANDIDATES, _CONFIRMED = 60, 10
_LONGEST_AXIS = 3.0  # in units of the frame


@dataclass(frozen=True, eq=False)
class Intervals:
    """For one target: (lower, upper) of the projection, and of the profile interval."""

    projection: tuple[Endpoint, Endpoint]
    profile: tuple[Endpoint, Endpoint]
    profile_cutoff: float


@dataclass(frozen=True, eq=False)
class Inference:
    """``cutoffs`` lists every update. ``settled`` is false if lower minima kept turning up."""

    region: Region
    intervals: list[Intervals]
    cutoffs: list[float]
    settled: bool


def infer(
    criterion: Criterion,
    space: Space,
    minimisers: Sequence[Floats],
    targets: Sequence[Target],
    subsamples: Floats,
    level: float,
    rng: np.random.Generator,
) -> Inference:
    """Build the set around the best of ``minimisers``, and again if a clearly lower point shows."""
    for point in minimisers:
        criterion(point)
    for attempt in range(_RESTARTS + 1):
        builder = _Builder(criterion, space, subsamples, level, rng)
        builder.find_cutoff()
        if builder.centre_holds() or attempt == _RESTARTS:
            result = builder.project(targets)
            if result.settled or attempt == _RESTARTS:
                return result
        search.descend(criterion, space, _lowest(criterion).point, iterations=15, tolerance=2e-4)
    raise AssertionError("the last attempt always returns")


def _lowest(criterion: Criterion) -> Evaluation:
    return min(criterion.history, key=lambda evaluation: evaluation.value)


class _Builder:
    def __init__(
        self,
        criterion: Criterion,
        space: Space,
        subsamples: Floats,
        level: float,
        rng: np.random.Generator,
    ) -> None:
        self.criterion, self.space, self.level, self.rng = criterion, space, level, rng
        self.membership = subsamples
        self.subsample_weights = np.array(
            [criterion.weights * row.astype(bool).mean() for row in subsamples]
        )
        self.probes: list[Evaluation] = []
        self.centre = self.probe(_lowest(criterion).point)
        self.size = len(self.centre.point)
        self.cutoffs = [max(float(chi2.ppf(level, self.size)), 0.25 * self.centre.value)]

    @property
    def cutoff(self) -> float:
        return self.cutoffs[-1]

    def probe(self, point: Floats) -> Evaluation:
        """A real evaluation with all the subsamples' means, kept for fitting surfaces."""
        evaluation = self.criterion(point, self.membership)
        if np.isfinite(evaluation.value):
            self.probes.append(evaluation)
        return evaluation

    def centre_holds(self) -> bool:
        """Whether no point is lower by more than roughness explains. Ignoring a slightly lower
        one leaves min Q too high, which only widens the set."""
        return self.centre.value - _lowest(self.criterion).value <= max(2.0, 0.05 * self.cutoff)

    def find_cutoff(self) -> None:
        """A linear model gives the set's size, a quadratic one fitted over it refines the cutoff,
        and real evaluations at the edge decide it."""
        criterion, space, centre = self.criterion, self.space, self.centre
        steps = search.SHORTEST_STEP * space.frame
        slopes = search.jacobian(search.stencil(criterion, space, centre, steps))
        steps = search.difference_steps(slopes, criterion.weights, space)
        slopes = search.jacobian(search.stencil(self.probe, space, centre, steps))
        units, curvature = search.principal_axes(slopes, criterion.weights, space)

        def lengths() -> Floats:
            return np.asarray(np.minimum(np.sqrt(self.cutoff / curvature), _LONGEST_AXIS))

        self._fit(units * lengths(), curved=False)
        self._update_on_surface()
        self._fit(self._survey(units, lengths()), curved=True)
        criterion(self.surface.point(self.minimiser))
        for update in track("Updating the cutoff", range(_UPDATES)):
            if update < 2 or abs(self.cutoff / self.cutoffs[-2] - 1) > 0.1:
                self._update_by_evaluation()

    def project(self, targets: Sequence[Target]) -> Inference:
        profile_cutoffs = [
            min(
                self.subsamples.profile_cutoff(
                    self.surface.axes.T @ target.slope(self.centre.point),
                    self.minimiser,
                    self.level,
                ),
                self.cutoff,
            )
            for target in track("Profile cutoffs", targets)
        ]
        profiles = self._ends("Profile intervals", targets, profile_cutoffs)
        projections = self._ends("Projections", targets, [self.cutoff] * len(targets))
        extremes = np.array([end.evaluation.point for pair in projections for end in pair])
        region = Region(self.centre.value, self.cutoff, self.centre.point, extremes, self.surface)
        intervals = [
            Intervals(*x) for x in zip(projections, profiles, profile_cutoffs, strict=True)
        ]
        return Inference(region, intervals, self.cutoffs, self.centre_holds())

    def _fit(self, axes: Floats, curved: bool) -> None:
        self.scale = self.cutoff
        self.fitter = Fitter(self.space, self.centre, axes, self.centre.value + self.scale, curved)
        self.surface: Surface = self.fitter.fit(self.probes, self.criterion.weights)
        self.lowest, self.minimiser = self.surface.minimum(np.zeros(self.size), self.scale)
        self.subsamples = Subsamples.minimised(
            self.fitter.fit_subsamples(self.probes, self.subsample_weights),
            self.minimiser,
            self.scale,
        )

    def _survey(self, units: Floats, guesses: Floats) -> Floats:
        """Measure the set along its axes, and probe it all over. Returns the measured axes."""
        level = self.centre.value + self.cutoff
        reach = np.empty((2, self.size))
        for k in track("Measuring the set", range(self.size)):
            for side, sign in enumerate((1, -1)):
                step, longest = sign * guesses[k] * units[:, k], _LONGEST_AXIS / guesses[k]
                found = edge_along(self.probe, self.space, self.centre, step, level, longest, 0.3)
                reach[side, k] = max(found[0], 0.02) * guesses[k]
        # In opposite pairs, and about twice as many as a quadratic has coefficients.
        for _ in track("Mapping the set", range(self.size * (self.size + 1) // 2 + 5)):
            z = self.rng.normal(size=self.size)
            z *= self.rng.uniform(0.6, 1.3) / np.linalg.norm(z)
            for way in (z, -z):
                step = units @ (way * np.where(way > 0, reach[0], reach[1]))
                self.probe(self.space.clip(self.centre.point + step))
        return np.asarray(units * reach.max(axis=0))

    def _candidates(self) -> tuple[Floats, Floats]:
        """Points on the surface's edge in many directions, and (subsamples, points) of T_s there.

        Statistics are largest at the edge. The minimiser alone would give too small a cutoff.
        """
        directions = self.rng.normal(size=(_CANDIDATES // 2, self.size))
        level = self.lowest + self.cutoff
        points = np.array(
            [
                self.surface.support(sign * direction, level, self.scale, self.minimiser, 1.5)
                for direction in directions
                for sign in (1, -1)
            ]
        )
        return points, np.array([self.subsamples.predicted(z) for z in points]).T

    def _update(self, statistics: Floats) -> None:
        cutoff = float(quantile(statistics, self.level).max())
        self.cutoffs.append(max(cutoff, float(chi2.ppf(self.level, 1))))

    def _update_on_surface(self) -> None:
        for _ in range(8):
            self._update(self._candidates()[1])
            if abs(self.cutoff / self.cutoffs[-2] - 1) < 0.1:
                break

    def _update_by_evaluation(self) -> None:
        points, predicted = self._candidates()
        level = self.centre.value + self.cutoff
        statistics = []
        for z in points[np.argsort(-quantile(predicted, self.level))[:_CONFIRMED]]:
            step = self.surface.point(z) - self.centre.point
            edge = edge_along(self.probe, self.space, self.centre, step, level, 2.0, 0.08)[1]
            statistics.append(self.subsamples.statistics(edge.subsample_means))
        self._update(np.array(statistics).T)

    def _ends(
        self, step: str, targets: Sequence[Target], cutoffs: Sequence[float]
    ) -> list[tuple[Endpoint, Endpoint]]:
        """Search outward for each end, and again on a refitted surface while any still moves."""
        jobs = [(side, c) for t, c in zip(targets, cutoffs, strict=True) for side in (-t, t)]
        ends: dict[int, Endpoint] = {}
        for number in range(_PASSES):
            moved = []
            for k in track(f"{step}, pass {number + 1}", range(len(jobs))):
                target, cutoff = jobs[k]
                if k in ends and ends[k].status == "unbounded":
                    continue
                start = self._farthest_known(target, cutoff, ends.get(k))
                end = farthest(
                    self.criterion,
                    self.surface,
                    target,
                    start,
                    self.centre.value,
                    cutoff,
                    self.scale,
                )
                extent = end.value - target.value(self.centre.point)
                if k not in ends or end.value - ends[k].value > 0.05 * extent:
                    moved.append(k)
                ends[k] = end
            self.surface = self.fitter.fit(self.criterion.history, self.criterion.weights)
            if not moved:
                break
        for k in moved:
            if ends[k].status == "found":
                ends[k] = Endpoint(ends[k].evaluation, ends[k].value, "stopped")
        return [
            (Endpoint(ends[k].evaluation, -ends[k].value, ends[k].status), ends[k + 1])
            for k in range(0, len(jobs), 2)
        ]

    def _farthest_known(self, target: Target, cutoff: float, last: Endpoint | None) -> Evaluation:
        """The member of the set, among all evaluations so far, with the largest target."""
        known = self.centre if last is None else last.evaluation
        inside = [e for e in self.criterion.history if e.value <= self.centre.value + cutoff]
        scores = np.array([evaluation.point for evaluation in inside]) @ target.slope(known.point)
        rival = inside[int(np.argmax(scores))]
        return max(known, rival, key=lambda evaluation: target.value(evaluation.point))
