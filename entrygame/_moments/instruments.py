"""Bounded functions of the exogenous data, by which the pooled moments are weighted."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from entrygame._arrays import Floats
from entrygame._model.collinearity import independent_columns
from entrygame._model.economy import AnyEconomy

_LIMIT = 3.0  # in standard deviations, so that no single market can drive a moment
_MOST_PRODUCTS = 3


@dataclass(frozen=True, eq=False)
class Instruments:
    """``values`` is (rows, instruments). The first ``basic`` serve all moments."""

    names: list[str]
    values: Floats
    basic: int


def build_instruments(economy: AnyEconomy) -> Instruments:
    panel = economy.panel
    own = {name: _bounded(column) for name, column in economy.conditions.items()}
    rivals = np.diff(panel.starts)[panel.market] - 1.0
    basic = {"1": np.ones(len(rivals)), **own, "potential rivals": _bounded(rivals)}

    by_firm = {
        name: column
        for name, column in own.items()
        if (column != column[panel.starts[panel.market]]).any()
    }
    for_all, extra = economy.about_rivals(by_firm)
    basic |= {name: _bounded(column) for name, column in for_all.items()}
    continuous = [name for name, column in own.items() if len(np.unique(column)) > 2]
    extra |= {f"{name}^2": own[name] ** 2 for name in continuous}
    pairs = list(combinations([name for name in continuous if name in by_firm], 2))
    extra |= {f"{a} x {b}": own[a] * own[b] for a, b in pairs[:_MOST_PRODUCTS]}

    columns = basic | {name: _bounded(column) for name, column in extra.items()}
    values = np.column_stack(list(columns.values()))
    kept = independent_columns(values)
    names = [list(columns)[k] for k in kept]
    return Instruments(
        names, np.ascontiguousarray(values[:, kept]), sum(name in basic for name in names)
    )


def _bounded(column: Floats) -> Floats:
    if np.ptp(column) <= 1e-12 * np.abs(column).max():
        return np.zeros_like(column)
    return np.asarray(np.clip((column - column.mean()) / column.std(), -_LIMIT, _LIMIT))
