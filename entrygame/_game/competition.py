"""The forms of competition, by name. A new one supplies these four functions."""

from collections.abc import Callable
from dataclasses import dataclass

from entrygame._arrays import Floats, Ints
from entrygame._errors import require_choice
from entrygame._game.enumeration import Equilibria
from entrygame._game.pricing import bertrand_markups, bertrand_outcomes
from entrygame._game.quick_pricing import bertrand_prices
from entrygame._game.thresholds import bertrand_equilibria


@dataclass(frozen=True)
class Competition:
    """``outcomes`` is the exact reference, and ``prices`` the quick way to the same."""

    equilibria: Callable[[Floats, Floats, Ints, float], Equilibria]
    outcomes: Callable[[Floats, Ints, float], tuple[Floats, Floats]]
    prices: Callable[[Floats, Ints, float], tuple[Floats, Floats]]
    markups: Callable[[Floats, Floats, float], Floats]


_FORMS = {
    "bertrand": Competition(
        bertrand_equilibria, bertrand_outcomes, bertrand_prices, bertrand_markups
    )
}


def competition_named(name: str) -> Competition:
    require_choice("competition", name, _FORMS)
    return _FORMS[name]
