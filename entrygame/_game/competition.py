"""The forms of competition, by name. A new one supplies these three functions."""

from collections.abc import Callable
from dataclasses import dataclass

from entrygame._arrays import Floats, Ints
from entrygame._errors import require_choice
from entrygame._game.enumeration import Equilibria
from entrygame._game.pricing import bertrand_markups, bertrand_outcomes
from entrygame._game.thresholds import bertrand_equilibria


@dataclass(frozen=True)
class Competition:
    equilibria: Callable[[Floats, Floats, Ints, float], Equilibria]
    outcomes: Callable[[Floats, Ints, float], tuple[Floats, Floats]]
    markups: Callable[[Floats, Floats, float], Floats]


_FORMS = {"bertrand": Competition(bertrand_equilibria, bertrand_outcomes, bertrand_markups)}


def competition_named(name: str) -> Competition:
    require_choice("competition", name, _FORMS)
    return _FORMS[name]
