"""A merger, and the game it leaves behind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._counterfactual.scenarios import SCENARIOS, better
from entrygame._data.cells import label
from entrygame._errors import EntrygameError, require_choice
from entrygame._game.enumeration import Equilibria
from entrygame._model.economy import Draws, Economy, Shocks
from entrygame._model.parameters import Parameters

_MORE_IS_BETTER = np.array([1.0, -1.0, -1.0])  # demand, marginal cost, fixed cost


@dataclass(frozen=True)
class Merger:
    """``survivor`` absorbs ``target``, and is a potential entrant wherever either was.

    ``scenario`` is ``"best"``, ``"best_observables"``, ``"new_unobservables"`` or ``"average"``.
    The first three take each regressor's better value, by the sign of its coefficient.
    ``directions`` overrides that for data columns, as in ``{"presence": "max"}``.
    """

    survivor: str
    target: str
    scenario: str = "best"
    directions: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "survivor", label(self.survivor))
        object.__setattr__(self, "target", label(self.target))
        object.__setattr__(self, "directions", dict(self.directions))
        if self.survivor == self.target:
            raise EntrygameError(f"A merger needs two firms, but both are {self.target!r}.")
        require_choice("scenario", self.scenario, SCENARIOS)
        for column, direction in self.directions.items():
            require_choice(f"direction for {column!r},", direction, ("max", "min"))


class MergedEconomy:
    """The economy after a merger, on the same rows and draws.

    Where both firms were present the survivor's row holds the merged firm and the target's is
    barred from entry. Where only the target was, its row takes the survivor's name.
    """

    def __init__(self, economy: Economy, merger: Merger, draws: Draws, fresh: Draws) -> None:
        panel = economy.panel
        economy.require_endogenous_entry("merge firms in")
        for role in ("survivor", "target"):
            require_choice(f"{role} firm", getattr(merger, role), panel.firms)
        self._economy, self._draws, self._fresh = economy, draws, fresh
        self._scenario = SCENARIOS[merger.scenario]
        survivor, target = panel.rows_of(merger.survivor), panel.rows_of(merger.target)
        overlap = np.isin(
            panel.market, np.intersect1d(panel.market[survivor], panel.market[target])
        )
        self._either = survivor | target
        self._kept = np.flatnonzero(survivor & overlap)
        self._gone = np.flatnonzero(target & overlap)
        self.firm_labels = [merger.survivor if f == merger.target else f for f in panel.firm_labels]
        self._pairs = self._regressor_pairs(merger)

    def equilibria(
        self, parameters: Parameters
    ) -> Callable[[range], tuple[Equilibria, Equilibria]]:
        """A task that gives a block's equilibria before and after the merger."""
        economy = self._economy
        before = economy.indices(parameters)
        after = before.copy()
        for k, (coefficients, pair) in enumerate(
            zip(parameters.coefficients, self._pairs, strict=True)
        ):
            merged = self._scenario.regressors(*pair, _MORE_IS_BETTER[k] * coefficients)
            after[k, self._kept] = merged @ coefficients
        after[2, self._gone] = np.inf

        def task(block: range) -> tuple[Equilibria, Equilibria]:
            rows = economy.panel.rows(block)
            shocks = self._draws[block].scaled(parameters)
            merged = self._shocks(parameters, block, shocks)
            return (
                economy.equilibria(parameters, block, before[:, rows], shocks),
                economy.equilibria(parameters, block, after[:, rows], merged),
            )

        return task

    def _shocks(self, parameters: Parameters, block: range, shocks: Shocks) -> Shocks:
        rows = self._economy.panel.rows(block)
        firm = shocks.firm.copy()
        if self._scenario.shocks is None:
            either = self._either[rows]
            firm[:, either] = self._fresh[block].scaled(parameters).firm[:, either]
        else:
            kept, gone = _within(self._kept, rows), _within(self._gone, rows)
            signs = _MORE_IS_BETTER[:, None, None]
            firm[:, kept] = self._scenario.shocks(firm[:, kept], firm[:, gone], signs)
        return replace(shocks, firm=firm)

    def _regressor_pairs(self, merger: Merger) -> list[tuple[Floats, Floats]]:
        """For each equation, the two firms' regressors that the scenario chooses between."""
        economy = self._economy
        frame = economy.panel.frame.reset_index(drop=True)
        used = sorted({name for each in economy.regressors for name in each.columns})
        numeric = [name for name in used if frame[name].dtype.kind in "biuf"]
        identity = {"firm", *(set(used) - set(numeric))} | {
            name
            for name in numeric
            if frame[name].isin([0, 1]).all() and frame.groupby("firm")[name].nunique().max() == 1
        }
        identity |= {name for each in economy.regressors for name in each.categories}
        for name in merger.directions:
            require_choice("numeric column of the formulas,", name, numeric)

        # The target takes on the survivor's identity, so that its dummies and their
        # interactions are the survivor's whichever value the scenario then picks.
        donors = np.arange(len(frame))
        donors[self._gone] = self._kept
        changed = frame.assign(**{name: frame[name].array.take(donors) for name in identity})
        if self._scenario.regressors is better:
            for name, direction in merger.directions.items():
                column = frame[name].to_numpy(copy=True)
                pick = np.maximum if direction == "max" else np.minimum
                column[self._kept] = column[self._gone] = pick(
                    column[self._kept], column[self._gone]
                )
                changed[name] = column

        pairs = []
        others = np.setdiff1d(np.arange(len(frame)), np.concatenate([self._kept, self._gone]))
        for equation in economy.regressors:
            values = equation.on(changed)
            if not (
                np.isfinite(values).all() and np.allclose(values[others], equation.values[others])
            ):
                raise EntrygameError(
                    f"The {equation.equation} formula cannot be applied to the merged firm: a term "
                    "depends on other rows or is not finite. Compute it as a column of the data."
                )
            pairs.append((values[self._kept], values[self._gone]))
        return pairs


def _within(indices: Ints, rows: slice) -> Ints:
    first, stop = int(rows.start), int(rows.stop)
    return indices[(indices >= first) & (indices < stop)] - first
