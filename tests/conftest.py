import os
from pathlib import Path

import pytest

import entrygame as eg
from entrygame._cli.app import main
from entrygame._problem.designs import DESIGNS


@pytest.fixture(scope="session")
def airline_data():
    """The folder with the real airline panel, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ENTRYGAME_TEST_DATA", default))
    if not (folder / "airlines_1997.csv").exists():
        pytest.skip("the real airline data are not available")
    return folder


@pytest.fixture(scope="session")
def design():
    return DESIGNS["monte_carlo"]


@pytest.fixture(scope="session")
def markets(design):
    return design.simulate(400)


@pytest.fixture(scope="session")
def problem(design, markets):
    return eg.Problem(design.model, markets, draws=10)


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs the command line in this process, and returns its exit code, output and errors."""

    def command(*arguments):
        monkeypatch.setattr("sys.argv", ["entrygame", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return command
