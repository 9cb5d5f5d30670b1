"""The standard normals behind every simulated game."""

import math
import threading

import numpy as np

from entrygame._arrays import Floats
from entrygame._model.economy import AnyEconomy
from entrygame._model.equations import Shocks
from entrygame._model.streams import Stream


class Draws:
    """Standard normal shocks, made by whoever works on a block.

    They are kept while they fit in ``room`` bytes. Beyond that each thread holds only its latest
    block, and makes the same numbers again when it returns.
    """

    def __init__(
        self, economy: AnyEconomy, stream: Stream, count: int, room: float = math.inf
    ) -> None:
        self.count = count
        self._economy = economy
        self._stream = stream
        self._room = room
        self._kept: dict[range, Shocks] = {}
        self._latest = threading.local()

    def __getitem__(self, block: range) -> Shocks:
        if block in self._kept:
            return self._kept[block]
        if getattr(self._latest, "block", None) != block:
            self._latest.shocks, self._latest.block = self.make(block), block
        shocks: Shocks = self._latest.shocks
        if (size := self._economy.bytes_per_draw(block) * self.count) <= self._room:
            self._kept[block] = shocks
            self._room -= size
        return shocks

    def __reduce__(self) -> tuple[type["Draws"], tuple[object, ...]]:
        """A copy makes its own."""
        return Draws, (self._economy, self._stream, self.count, self._room)

    def make(self, block: range) -> Shocks:
        economy, panel = self._economy, self._economy.panel
        rows = panel.rows(block)
        firms = list(zip(panel.market_labels[rows], panel.firm_labels[rows], strict=True))

        def shared(kind: str, names: list[str]) -> Floats:
            firsts = panel.starts[block.start : block.stop]
            labels = [(kind, "", names[row]) for row in firsts]  # three parts, unlike a firm's
            return np.asarray(self._stream.normals(labels, self.count, 1)[0])

        return Shocks(
            self._stream.normals(firms, self.count, len(economy.regressors)),
            shared("market", panel.market_labels) if economy.model.market_shock else None,
            shared("group", economy.group_labels) if economy.group_labels else None,
        )
