"""Progress on standard error: bars on a terminal, plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from entrygame._progress import reporting_to

_SECONDS_BETWEEN_LINES = 60


@contextmanager
def show_progress() -> Iterator[Callable[[str], None]]:
    """Show the work done inside the block. Yields a function that prints a timed line."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    began = last_line = time.monotonic()

    def say(text: str) -> None:
        nonlocal last_line
        last_line = time.monotonic()
        minutes, seconds = divmod(round(last_line - began), 60)
        console.print(f"[{minutes:3d}:{seconds:02d}] {text}")

    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn())
    bars = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    bar = bars.add_task("Starting", total=None)

    def listen(step: str, done: int, total: int) -> None:
        if done == 0:
            bars.reset(bar, description=step, total=total)
        bars.update(bar, completed=done)
        overdue = time.monotonic() - last_line > _SECONDS_BETWEEN_LINES
        if not console.is_terminal and (done == 0 or overdue):
            say(f"  {step}" + (f": {done} of {total}" if done else ""))

    with bars, reporting_to(listen):
        yield say
