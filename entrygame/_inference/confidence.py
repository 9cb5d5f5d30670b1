"""From a minimiser to a confidence set with its projections and profile intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference import search
from entrygame._inference.criterion import Criterion, Evaluation, Space
from entrygame._inference.cutoff import Settings, find_cutoff
from entrygame._inference.lockstep import Search, delegate, together
from entrygame._inference.outward import Endpoint, Quantity, Target, farthest
from entrygame._inference.region import Region
from entrygame._inference.survey import Survey

_RESTARTS = 3
_PASSES = 6


@dataclass(frozen=True, eq=False)
class Intervals:
    """For one quantity: (lower, upper) of the projection, and of the profile interval."""

    projection: tuple[Endpoint, Endpoint]
    profile: tuple[Endpoint, Endpoint]
    profile_cutoff: float


@dataclass(frozen=True, eq=False)
class Inference:
    """``roughness`` is the minimum's dip over a typical profile cutoff. ``settled`` is false if
    lower minima kept turning up."""

    region: Region
    intervals: list[Intervals]
    roughness: float
    settled: bool


def infer(
    criterion: Criterion,
    space: Space,
    minimisers: Sequence[Floats],
    quantities: Sequence[Quantity],
    membership: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> Inference:
    """Build the set around the best of ``minimisers``, and again if a clearly lower point shows.

    ``membership`` is (subsamples, markets), with a 1 for each market in a subsample.
    """
    criterion.many(minimisers)
    restarts = _RESTARTS
    while True:
        survey = Survey(criterion, space, membership, rng)
        cutoff = find_cutoff(survey, settings)
        if _centre_holds(survey, cutoff) or not restarts:
            result = _project(survey, quantities, cutoff, settings.level)
            if result.settled or not restarts:
                return result
        search.descend(criterion, space, criterion.lowest.point, iterations=15, tolerance=2e-4)
        restarts -= 1


def _centre_holds(survey: Survey, cutoff: float) -> bool:
    """Whether no point is lower by more than roughness explains. Ignoring a slightly lower one
    leaves min Q too high, which only widens the set."""
    return survey.centre.value - survey.criterion.lowest.value <= max(2.0, 0.05 * cutoff)


def _project(
    survey: Survey, quantities: Sequence[Quantity], cutoff: float, level: float
) -> Inference:
    axes, point = survey.surface.axes, survey.centre.point

    def profile_cutoff(quantity: Quantity) -> Search[Floats]:
        direction = axes.T @ quantity.greatest.slope(point)
        job = partial(survey.subsamples.profile_cutoff, direction, survey.minimiser, level)
        return delegate(lambda: np.array(job()))

    searches = [profile_cutoff(quantity) for quantity in quantities]
    smooth = [float(each) for each in together(survey.criterion, searches, "Profile cutoffs")]
    typical = float(np.median(smooth))
    for remaining in reversed(range(_RESTARTS)):
        # These cutoffs are small enough for the depth of the minimum's dip to matter.
        dip = survey.dip(typical / 2)
        narrower = [min(each + dip, cutoff) for each in smooth]
        profiles = _ends(survey, "Profile intervals", quantities, narrower, None)
        # A somewhat lower point moves the set's level, but the surfaces and cutoffs still hold.
        gain = survey.centre.value - survey.criterion.lowest.value
        if _centre_holds(survey, cutoff) or gain > 0.25 * cutoff or not remaining:
            break
        survey.centre = survey.criterion.lowest
    projections = _ends(survey, "Projections", quantities, [cutoff] * len(quantities), profiles)
    extremes = np.array([end.evaluation.point for pair in projections for end in pair])
    region = Region(survey.centre.value, cutoff, survey.centre.point, extremes, survey.surface)
    intervals = [Intervals(*each) for each in zip(projections, profiles, narrower, strict=True)]
    return Inference(region, intervals, dip / typical, _centre_holds(survey, cutoff))


def _ends(
    survey: Survey,
    step: str,
    quantities: Sequence[Quantity],
    cutoffs: Sequence[float],
    inner: Sequence[tuple[Endpoint, Endpoint]] | None,
) -> list[tuple[Endpoint, Endpoint]]:
    """Search outward for each end, and again on a refitted surface while it still moves.

    A search that stalls on the surface gets one more try, on the tangent plane where it stalled.
    ``inner`` are ends at lower cutoffs, which these must enclose.
    """
    centre = survey.centre
    targets = [target for each in quantities for target in (-each.least, each.greatest)]
    starts = (
        [end.evaluation for pair in inner for end in pair] if inner else [centre] * len(targets)
    )
    ends: dict[int, Endpoint] = {}

    def advance(k: int, on_plane: bool = False) -> Search[bool]:
        """One search for end k. Says whether the end is still moving."""
        target, cutoff = targets[k], cutoffs[k // 2]
        start = _farthest_known(survey.criterion, target, centre.value + cutoff, starts[k])
        surface = survey.plane_at(start) if on_plane else survey.surface
        end = yield from farthest(surface, target, start, centre.value, cutoff, survey.scale)
        extent = end.value - target.value(centre.point)
        moved = k not in ends or end.value - ends[k].value > 0.05 * extent
        ends[k], starts[k] = end, end.evaluation
        return moved and end.status != "unbounded"

    def still_moving(name: str, among: list[int], on_plane: bool = False) -> list[int]:
        moved = together(survey.criterion, [advance(k, on_plane) for k in among], name)
        return list(compress(among, moved))

    moving = list(range(len(targets)))
    for number in range(_PASSES):
        if moving:
            moving = still_moving(f"{step}, pass {number + 1}", moving)
            survey.refit()
    stalled = [k for k in sorted(ends) if k not in moving and ends[k].status == "stopped"]
    for k in moving + still_moving("", stalled, on_plane=True):
        ends[k] = replace(ends[k], status="stopped")
    for k, target in enumerate(targets):  # another end's search may since have gone further
        level = centre.value + cutoffs[k // 2]
        known = _farthest_known(survey.criterion, target, level, ends[k].evaluation)
        ends[k] = replace(ends[k], evaluation=known, value=target.value(known.point))
    return [(replace(ends[k], value=-ends[k].value), ends[k + 1]) for k in range(0, len(ends), 2)]


def _farthest_known(
    criterion: Criterion, target: Target, level: float, known: Evaluation
) -> Evaluation:
    """The member of the set, among all evaluations so far, that promises the largest target."""
    inside = [evaluation for evaluation in criterion.history if evaluation.value <= level]
    scores = np.array([evaluation.point for evaluation in inside]) @ target.slope(known.point)
    return max(known, inside[int(np.argmax(scores))], key=lambda each: target.value(each.point))
