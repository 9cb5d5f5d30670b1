"""Imports run one way, as docs/development.md describes."""

import re
from pathlib import Path

import entrygame

LAYERS = """parallel game data airlines model moments inference exogenous fixed_structure
    counterfactual linear problem report study cluster cli"""


def imported_layers(layer):
    sources = (Path(entrygame.__file__).parent / f"_{layer}").glob("*.py")
    names = {n for path in sources for n in re.findall(r"from entrygame\._(\w+)", path.read_text())}
    return names & set(LAYERS.split())


def test_no_layer_imports_one_above_it():
    layers = LAYERS.split()
    for k, layer in enumerate(layers):
        assert imported_layers(layer) <= set(layers[: k + 1]), layer


def test_inference_and_the_game_stand_alone():
    assert imported_layers("inference") == {"inference", "parallel"}
    assert imported_layers("game") == {"game"}


def test_the_entry_core_is_free_of_the_fixed_structure_estimators():
    users = [layer for layer in LAYERS.split() if "fixed_structure" in imported_layers(layer)]
    assert users == ["fixed_structure"]
