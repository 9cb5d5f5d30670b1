"""Commands and exit codes. Each command imports what it needs, which keeps --help quick."""

import io
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from entrygame import __version__
from entrygame._errors import EntrygameError

BAD_INPUT = 2
STOPPED = 75  # EX_TEMPFAIL: the same command resumes

_DEMO_DESIGN = "monte_carlo"
_DEMO_SETTINGS = {"draws": 30, "starts": 2, "parameter_draws": 40}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
DataFile = Annotated[
    Path | None, typer.Option("--data", metavar="FILE", help="Use this in place of data.path.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in estimation.draws=10."),
]
DesignName = Annotated[str, typer.Option(metavar="NAME", help="monte_carlo, crowded or airline.")]
Threads = Annotated[int | None, typer.Option(min=1, help="By default, all available cores.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"entrygame {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Confidence sets and merger counterfactuals for entry games."""


@app.command()
def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the study and its results here.")
    ] = None,
) -> None:
    """Run the whole pipeline on synthetic data, with the truth beside the intervals."""
    from entrygame._problem.designs import design_named
    from entrygame._study.template import write_template

    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)
        print("Simulating markets. A first run also compiles the kernels.", file=sys.stderr)
        study = write_template(folder, _DEMO_DESIGN, **_DEMO_SETTINGS)
        _run(study, folder, truth=design_named(_DEMO_DESIGN).truth)
    if out:
        print(f"\nThe study and its results are in {out}.")


@app.command()
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    design: DesignName = "monte_carlo",
) -> None:
    """Write a commented study.toml and a synthetic markets.csv to start from."""
    from entrygame._study.template import write_template

    study = write_template(directory, design)
    print(f"Wrote {study} and {study.with_name('markets.csv')}.")


@app.command()
def check(
    study: StudyFile, data: DataFile = None, overrides: Overrides = None, threads: Threads = None
) -> None:
    """Validate a study and its data, describe them, and forecast time and memory."""
    from entrygame._report.data_tables import data_tables
    from entrygame._report.formatting import heading, plain_console
    from entrygame._study.forecast import forecast
    from entrygame._study.plan import checked_plan
    from entrygame._study.schema import read_study

    plan = checked_plan(read_study(study, overrides or (), data), str(study), threads)
    console = plain_console()
    console.print(data_tables(plan.problem.markets))
    console.print(heading("Free parameters"), ", ".join(plan.problem._engine.layout.free), sep="\n")
    expected = forecast(plan)
    minutes = expected.seconds / 60
    console.print(
        heading("Forecast"),
        f"One evaluation takes {expected.evaluation_seconds:.2g} s. Expect "
        f"{max(minutes / 2, 1):.0f} to {max(2 * minutes, 2):.0f} minutes, more if the model fits "
        f"badly, and about {expected.memory_bytes / 1e9:.1f} GB of memory.",
        "\nThe study and its data are valid.",
        sep="\n",
    )


@app.command()
def run(
    study: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run directory.")],
    data: DataFile = None,
    overrides: Overrides = None,
    until: Annotated[
        str,
        typer.Option(metavar="STAGE", help="gmm, estimate, confidence_set, merger or report."),
    ] = "report",
    threads: Threads = None,
) -> None:
    """Run a study, or resume it after its last finished stage."""
    _run(study, out, data, overrides or (), until, threads)
    print(f"\nThe results are in {out}.")


@app.command()
def montecarlo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Keeps each finished replication.")],
    design: DesignName = "monte_carlo",
    replications: Annotated[int, typer.Option(min=1)] = 200,
    markets: Annotated[int | None, typer.Option(min=1, help="By default, the design's.")] = None,
    selection: Annotated[
        str, typer.Option(metavar="RULE", help="The equilibrium played: random, first or last.")
    ] = "random",
    overrides: Overrides = None,
    statistics: Annotated[
        bool, typer.Option("--statistics", help="Also cover elasticity, markup and fixed cost.")
    ] = False,
    until: Annotated[
        str, typer.Option(metavar="STAGE", help="estimate or confidence_set.")
    ] = "confidence_set",
    processes: Threads = None,
) -> None:
    """Measure coverage, width and bias on a synthetic design. The same command resumes.

    The study is the one that `init` writes for the design, changed by any --set.
    """
    from entrygame._report.coverage import coverage_report
    from entrygame._report.formatting import plain_console
    from entrygame._study.montecarlo import run_experiment
    from entrygame._study.replication import Experiment

    experiment = Experiment.checked(design, markets, selection, overrides or (), statistics, until)
    with _resumable("replication"):
        overall, by_parameter = run_experiment(experiment, out, replications, processes)
    plain_console().print(coverage_report(overall, by_parameter))
    print(f"\nThe results are in {out}.")


@contextmanager
def _resumable(unit: str) -> Iterator[Callable[[str], None]]:
    """Show progress, and turn Ctrl-C into the exit code that means "run me again"."""
    from entrygame._cli.progress import show_progress

    try:
        with show_progress() as say:
            yield say
            say("Done")
    except KeyboardInterrupt:
        print(f"Stopped. The same command resumes after the last finished {unit}.", file=sys.stderr)
        raise typer.Exit(STOPPED) from None


def _run(
    study: Path,
    out: Path,
    data: Path | None = None,
    overrides: Sequence[str] = (),
    until: str = "report",
    threads: int | None = None,
    truth: Mapping[str, float] | None = None,
) -> None:
    from entrygame._report.formatting import plain_console
    from entrygame._study.plan import checked_plan
    from entrygame._study.runner import run_study
    from entrygame._study.schema import read_study

    plan = checked_plan(read_study(study, overrides, data), str(study), threads)
    with _resumable("stage") as say:
        summary = run_study(plan, out, until, truth, say)
    plain_console().print(summary)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may lack a firm's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="entrygame")
    except EntrygameError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
