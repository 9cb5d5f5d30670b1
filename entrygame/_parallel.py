"""Work over markets, cut into blocks whose results are combined in a fixed order.

Blocks depend on the number of markets alone. Whoever computes a block, the same partial
results are added in the same order, so the number of workers never changes a digit.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import reduce
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError

Result = TypeVar("Result")

BLOCK_SIZE = 256


class Workers(ABC):
    """Owners of the blocks. A task gets a range of markets and may cache data for that range."""

    def __init__(self, markets: int) -> None:
        self.markets = markets
        self.blocks = [
            range(first, min(first + BLOCK_SIZE, markets))
            for first in range(0, markets, BLOCK_SIZE)
        ]

    @abstractmethod
    def map(self, task: Callable[[range], Result]) -> Iterator[Result]:
        """The task's result for every block, in block order."""

    def sum(self, task: Callable[[range], Floats]) -> Floats:
        return reduce(np.add, self.map(task))


class Threads(Workers):
    """All blocks in this process. Kernels release the GIL, so plain threads run in parallel."""

    def __init__(self, markets: int, threads: int | None = None) -> None:
        super().__init__(markets)
        self.threads = min(threads or available_cores(), len(self.blocks))

    def map(self, task: Callable[[range], Result]) -> Iterator[Result]:
        if self.threads == 1:
            yield from map(task, self.blocks)
            return
        # A pool per call costs microseconds, and nothing is left running across a fork.
        with ThreadPoolExecutor(self.threads) as pool:
            yield from pool.map(task, self.blocks)


def available_cores() -> int:
    """Cores this process may use, which in a batch job is fewer than the node has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_single_copy() -> None:
    """Copies started by mpiexec or srun would each do all the work, into the same files."""
    names = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
    counts = [os.environ.get(name, "") for name in names]
    if (copies := max((int(count) for count in counts if count.isdigit()), default=1)) > 1:
        raise EntrygameError(
            f"This is one of {copies} copies started by mpiexec or srun, which would overwrite "
            "each other. Start one task with several cores instead."
        )


@contextmanager
def serial_algebra() -> Iterator[None]:
    """Keep BLAS on one thread: its own threads fight ours and reorder its sums."""
    with threadpool_limits(limits=1, user_api="blas"):
        yield
