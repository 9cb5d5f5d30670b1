"""The games, by the class of their model."""

from collections.abc import Callable
from typing import Any, NamedTuple

from entrygame._data.panel import Panel
from entrygame._errors import EntrygameError
from entrygame._linear.economy import LinearEconomy
from entrygame._linear.specification import LinearModel
from entrygame._model.economy import AnyEconomy
from entrygame._model.pricing import PricingEconomy
from entrygame._model.specification import Model
from entrygame._problem.engine import Engine
from entrygame._problem.linear_engine import LinearEngine
from entrygame._problem.pricing_engine import PricingEngine

AnyModel = Model | LinearModel


class Game(NamedTuple):
    economy: Callable[[Any, Panel], AnyEconomy]
    engine: type[Engine]


_GAMES = {
    Model: Game(PricingEconomy, PricingEngine),
    LinearModel: Game(LinearEconomy, LinearEngine),
}


def game_of(model: object) -> Game:
    for kind, game in _GAMES.items():
        if isinstance(model, kind):
            return game
    raise EntrygameError(f"Expected a Model or a LinearModel, not {type(model).__name__}.")
