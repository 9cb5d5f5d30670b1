"""The model as a user states it."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol

from entrygame._errors import EntrygameError, require_flag, require_number
from entrygame._game.competition import competition_named
from entrygame._model.regressors import EQUATIONS, parse_formula

Bounds = Mapping[str, tuple[float | None, float | None]]


class Specification(Protocol):
    """The options that every game's model has."""

    @property
    def market_shock(self) -> bool: ...
    @property
    def group_shock(self) -> str | None: ...
    @property
    def instruments(self) -> str | None: ...
    @property
    def fixed(self) -> Mapping[str, float]: ...
    @property
    def bounds(self) -> Bounds: ...


@dataclass(frozen=True)
class Model:
    """Entry and pricing under nested-logit demand.

    ``demand``, ``marginal_cost`` and ``fixed_cost`` are formulaic formulas for non-price
    utility and the logs of the two costs. Price and nesting are always in the model.
    ``fixed`` holds parameters at values and ``bounds`` keeps them within ``(lower, upper)``,
    where None leaves a side open.

    ``market_shock`` adds a fixed-cost shock shared by a market's firms. ``group_shock`` names a
    column, and adds one shared by all markets with the same value there. ``instruments`` is a
    formula of further exogenous variables. With ``exogenous_entry`` the observed structures
    are taken as given, and the fixed-cost regressors serve only as instruments.
    """

    demand: str
    marginal_cost: str
    fixed_cost: str
    _: KW_ONLY
    market_shock: bool = False
    group_shock: str | None = None
    instruments: str | None = None
    exogenous_entry: bool = False
    competition: str = "bertrand"
    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)

    def __post_init__(self) -> None:
        for equation in EQUATIONS:
            parse_formula(equation, getattr(self, equation))
        competition_named(self.competition)
        check_options(self, "exogenous_entry")
        if self.exogenous_entry and (self.market_shock or self.group_shock is not None):
            raise EntrygameError(
                "market_shock and group_shock are fixed-cost shocks, which a model with "
                "exogenous_entry does not have."
            )


def check_options(model: Specification, *switches: str) -> None:
    """Also gives the model copies of its own of ``fixed`` and ``bounds``, in standard form."""
    if model.instruments is not None:
        parse_formula("instruments", model.instruments)
    for name in ("market_shock", *switches):
        require_flag(name, getattr(model, name))
    for name in ("fixed", "bounds"):
        if not isinstance(getattr(model, name), Mapping):
            raise EntrygameError(f"{name} must be a dictionary keyed by parameter name.")
    fixed = {name: require_number(f"fixed[{name!r}]", value) for name, value in model.fixed.items()}
    bounds = {name: interval(name, pair) for name, pair in model.bounds.items()}
    for name in fixed.keys() & bounds.keys():
        raise EntrygameError(f"{name!r} is both fixed and bounded. Keep one of the two.")
    object.__setattr__(model, "fixed", fixed)
    object.__setattr__(model, "bounds", bounds)


def interval(name: str, pair: tuple[float | None, float | None]) -> tuple[float, float]:
    """A pair of bounds with open sides as infinities."""
    what = f"bounds[{name!r}]"
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise EntrygameError(f"{what} must be a pair (lower, upper), not {pair!r}.")
    lower = -math.inf if pair[0] is None else require_number(what, pair[0])
    upper = math.inf if pair[1] is None else require_number(what, pair[1])
    if not lower < upper:
        raise EntrygameError(f"{what}: {lower} is not below {upper}. To hold a value, use fixed.")
    return lower, upper
