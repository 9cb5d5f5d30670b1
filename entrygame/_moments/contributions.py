"""Simulated less observed moments, market by market, for any family of moments."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from entrygame._arrays import Floats
from entrygame._game.enumeration import Equilibria
from entrygame._model.draws import Stream
from entrygame._model.economy import Draws, Economy
from entrygame._model.parameters import Parameters
from entrygame._moments.grid import GridMoments
from entrygame._moments.pooled import PooledMoments
from entrygame._parallel import Workers

_CASES_FOR_COVARIANCE = 200_000


class Moments(Protocol):
    """A family of functions φ of a structure and its entrants' (ξ, η).

    ``settings`` fix the functions. They are tuned once, at a pilot estimate, and must not follow
    the parameters. Without ``full_weights`` the criterion uses a diagonal W.
    """

    full_weights: ClassVar[bool]
    names: list[str]
    settings: Floats

    @staticmethod
    def tune(economy: Economy, parameters: Parameters, draws: Draws, workers: Workers) -> Floats:
        """Settings that suit the data which these parameters would generate."""

    def __init__(self, economy: Economy, settings: Floats) -> None: ...

    def bounds(self, block: range, equilibria: Equilibria, shocks: Floats) -> Floats:
        """(markets, 2, moments): the mean over draws of φ's least and greatest equilibrium value.

        ``shocks[:2]`` is (2, rows, draws) and holds ξ and η.
        """


FAMILIES: dict[str, type[Moments]] = {"pooled": PooledMoments, "grid": GridMoments}


def contributions(
    economy: Economy, moments: Moments, draws: Draws, parameters: Parameters
) -> Callable[[range], Floats]:
    """A task that gives a block's ``low`` and ``high`` as (markets, 2, moments).

    At the true parameters E low ≤ 0 ≤ E high, whichever equilibria are played.
    """
    panel = economy.panel
    indices = economy.indices(parameters)
    residuals = np.where(panel.entered, economy.residuals(parameters, indices), 0.0)

    def task(block: range) -> Floats:
        rows = panel.rows(block)
        shocks = draws[block].scaled(parameters)
        found = economy.equilibria(parameters, block, indices[:, rows], shocks)
        seen = Equilibria.known(panel.structures[block.start : block.stop])
        observed = moments.bounds(block, seen, residuals[:, rows, None].copy())
        return moments.bounds(block, found, shocks.firm) - observed

    return task


def model_covariance(
    economy: Economy, moments: Moments, parameters: Parameters, stream: Stream, workers: Workers
) -> Floats:
    """The covariance of a market's observed φ given its covariates, if the model is true.

    It comes from many simulated copies of the data. Weights estimated from the sample's own
    contributions are correlated with its means, and confidence sets then cover too rarely.
    """
    panel = economy.panel
    copies = int(np.clip(_CASES_FOR_COVARIANCE // panel.markets, 10, 500))
    draws = Draws(economy, stream, copies)

    def deviations(block: range) -> Floats:
        """(markets, copies, moments)"""
        shocks = draws.make(block).scaled(parameters)
        indices = economy.indices(parameters, panel.rows(block))
        found = economy.equilibria(parameters, block, indices, shocks)
        # Taking equilibria in turn stands in for random selection.
        turn = np.arange(len(found.pure)) % found.counts
        played = found.structures[found.offsets[:-1] + turn].reshape(-1, copies)
        values = np.array(
            [
                moments.bounds(
                    block, Equilibria.known(played[:, r].copy()), shocks.firm[:, :, r, None].copy()
                )[:, 0]
                for r in range(copies)
            ]
        )
        return np.asarray((values - values.mean(axis=0)).swapaxes(0, 1))

    def flat(block: range) -> Any:
        rows = deviations(block).reshape(-1, len(moments.names))
        return rows if moments.full_weights else sparse.csr_array(rows)

    def products(rows: Any) -> Floats:
        square = rows.T @ rows
        return np.asarray(square if isinstance(square, np.ndarray) else square.toarray())

    if not economy.group_labels:
        total = workers.sum(lambda block: products(flat(block)))
    else:  # a group's markets are added up first, and may lie in different blocks
        rows = sparse.vstack([sparse.csr_array(part) for part in workers.map(flat)])
        units = (economy.clusters[:, None] * copies + np.arange(copies)).ravel()
        total = products(sparse.csr_array((np.ones(len(units)), (units, range(len(units))))) @ rows)
    return total / (panel.markets * (copies - 1))


def equilibrium_shares(
    economy: Economy, draws: Draws, parameters: Parameters, workers: Workers
) -> tuple[float, float]:
    """The shares of simulated games with several pure equilibria, and with none."""

    def task(block: range) -> Floats:
        indices = economy.indices(parameters, economy.panel.rows(block))
        found = economy.equilibria(parameters, block, indices, draws[block].scaled(parameters))
        return np.array([(found.pure & (found.counts > 1)).sum(), (~found.pure).sum()], float)

    several, none = workers.sum(task) / (workers.markets * draws.count)
    return float(several), float(none)
