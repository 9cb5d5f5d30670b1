"""Many searches at once, so that each exchange between ranks serves them all.

A search is a generator. It gets an evaluation by ``yield from evaluate(point)``, and the result
of a long calculation on the surface by ``yield from delegate(job)``, which one rank then does.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias, TypeVar

from entrygame._arrays import Floats
from entrygame._inference.criterion import Criterion, Evaluation
from entrygame._progress import advance

Result = TypeVar("Result")
Search: TypeAlias = Generator[Floats | Callable[[], Floats], Any, Result]


def evaluate(point: Floats) -> Search[Evaluation]:
    evaluation: Evaluation = yield point
    return evaluation


def delegate(job: Callable[[], Floats]) -> Search[Floats]:
    result: Floats = yield job
    return result


def together(
    criterion: Criterion,
    searches: Sequence[Search[Result]],
    step: str = "",
    evaluator: Callable[[Sequence[Floats]], list[Evaluation]] | None = None,
) -> list[Result]:
    """Each search's result. ``evaluator`` may stand in for the criterion's own."""
    results: dict[int, Result] = {}
    asked: dict[int, Any] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        advance(step, len(results), len(searches))
        for k, answer in answers.items():
            try:
                asked[k] = searches[k].send(answer)
            except StopIteration as finished:
                results[k] = finished.value
        jobs = [k for k in asked if callable(asked[k])]
        served = jobs or list(asked)
        serve: Any = criterion.workers.spread if jobs else evaluator or criterion.many
        answers = dict(zip(served, serve([asked.pop(k) for k in served]), strict=True))
    advance(step, len(searches), len(searches))
    return [results[k] for k in range(len(searches))]
