"""The cutoff of the confidence set, found by updating it over the set that it defines."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import chi2

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError, require_choice, require_integer, require_number
from entrygame._inference.subsampling import quantile
from entrygame._inference.survey import Survey
from entrygame._progress import track

_DIRECTIONS, _CONFIRMED, _UPDATES = 30, 10, 6


@dataclass(frozen=True)
class Settings:
    level: float
    subsamples: int
    covers: str

    @classmethod
    def checked(cls, level: float, subsamples: int, covers: str) -> "Settings":
        if not 0.5 <= require_number("level", level) < 1:
            raise EntrygameError(f"level must be in [0.5, 1), such as 0.95, not {level}.")
        require_integer(
            f"At level {level}, subsamples", subsamples, round(1 / (1 - level)), 100_000
        )
        require_choice("value of covers,", covers, ("point", "identified_set"))
        return cls(float(level), int(subsamples), covers)


def find_cutoff(survey: Survey, settings: Settings) -> float:
    """A linear surface gives the set's rough size. A quadratic one is fitted over that, and real
    evaluations at the edge then update the cutoff, at least twice."""
    size = len(survey.centre.point)
    cutoffs = [max(float(chi2.ppf(settings.level, size)), 0.25 * survey.centre.value)]

    def update(statistics: Floats) -> bool:
        """From (subsamples, points) of T_s. Says whether the cutoff has stopped changing."""
        if settings.covers == "identified_set":
            statistics = statistics.max(axis=1)
        cutoff = float(quantile(statistics, settings.level).max())
        cutoffs.append(max(cutoff, float(chi2.ppf(settings.level, 1))))
        return abs(cutoffs[-1] / cutoffs[-2] - 1) < 0.1

    survey.fit_plane(cutoffs[-1])
    for _ in range(2 * _UPDATES):
        if update(_candidates(survey, cutoffs[-1], settings)[1]):
            break
    survey.fit_quadratic(cutoffs[-1])
    steady = False
    for number in track("Updating the cutoff", range(_UPDATES)):
        if number < 2 or not steady:
            steady = update(_confirmed(survey, cutoffs[-1], settings))
    return cutoffs[-1]


def _candidates(survey: Survey, cutoff: float, settings: Settings) -> tuple[Floats, Floats]:
    """Points on the surface's edge, and (subsamples, points) of the T_s predicted there.

    T_s is largest at the edge. The minimiser alone would give too small a cutoff.
    """
    directions = survey.rng.normal(size=(_DIRECTIONS, len(survey.minimiser)))
    directions = np.vstack([directions, -directions])
    if settings.covers == "identified_set":  # each T_s peaks opposite its own minimiser
        directions = np.vstack([directions, survey.minimiser - survey.subsamples.minimisers])
    level = survey.lowest + cutoff
    reach = 1.5 * max(1.0, (cutoff / survey.scale) ** 0.5)

    def candidate(way: Floats) -> Floats:
        z = survey.surface.support(way, level, survey.scale, survey.minimiser, reach)
        return np.append(z, survey.subsamples.predicted(z))

    found = np.array(survey.criterion.workers.spread([partial(candidate, w) for w in directions]))
    return found[:, : directions.shape[1]], found[:, directions.shape[1] :].T


def _confirmed(survey: Survey, cutoff: float, settings: Settings) -> Floats:
    """Real T_s on the real edge, for the candidates that would decide the cutoff."""
    points, predicted = _candidates(survey, cutoff, settings)
    if settings.covers == "identified_set":
        largest = np.argsort(-predicted.max(axis=1))[
            : round(4 * (1 - settings.level) * len(predicted))
        ]
        deciding = np.unique(predicted[largest].argmax(axis=1))
    else:
        deciding = np.argsort(-quantile(predicted, settings.level))[:_CONFIRMED]
    edges = survey.edges_towards(points[deciding], cutoff)
    return np.array([survey.subsamples.statistics(edge.subsample_means) for edge in edges]).T
