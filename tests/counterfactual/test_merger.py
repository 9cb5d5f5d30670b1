"""Transitions against a plain computation with the reference solver, on the same draws."""

import numpy as np
import pandas as pd
import pytest

import entrygame as eg
from entrygame._model.economy import Draws
from entrygame._problem.designs import DESIGNS
from entrygame._problem.effects import build_effects, mark_subsets, merged_economy

DESIGN = DESIGNS["crowded"]
MODEL = eg.Model("1 + x + brand + brand:x", "1 + x", "1 + z", market_shock=True)
TRUTH = DESIGN.truth | {"demand.brand": 0.2, "demand.brand:x": 0.05, "var.market": 0.2}
TRUTH |= {"var.fixed_cost": 0.1, "cov.demand.fixed_cost": 0.0, "cov.marginal_cost.fixed_cost": 0.0}
SCENARIOS = ["best", "best_observables", "new_unobservables", "average"]
MARKETS, DRAWS = 140, 5


@pytest.fixture(scope="module")
def problem():
    covariates = DESIGN.covariates(MARKETS).assign(brand=lambda f: 1 * (f["firm"] == "A"))
    return eg.Problem(MODEL, eg.simulate(MODEL, covariates, TRUTH), draws=DRAWS)


def equilibrium_sets(firms, size):
    """``firms`` maps a name to (x in demand, x in cost, z, brand, ξ, η, ν + market shock)."""
    names = sorted(firms)
    taste, cost, z, brand, xi, eta, nu = np.array([firms[name] for name in names]).T
    utility = 5 + 0.5 * taste + 0.2 * brand + 0.05 * brand * taste + xi
    game = eg.solve_market(
        utility, np.exp(5 + 0.15 * cost + eta), np.exp(8.3 - 0.2 * z + nu), size, -0.02, 0.6
    )
    return {"+".join(np.array(names)[np.array(e, bool)]) or "none" for e in game.equilibria}


def plain_games(problem, survivor, target, scenario, highest_x=False):
    engine = problem._engine
    truth = engine.layout.unpack(engine.layout.vector(TRUTH))
    shocks = engine.draws[range(MARKETS)].scaled(truth)
    fresh = Draws(engine.economy, engine.stream("merged firm"), DRAWS)[range(MARKETS)].scaled(truth)
    for m, (market, rows) in enumerate(problem.markets.to_frame().groupby("market")):
        for r in range(DRAWS):
            shift = np.array([0, 0, shocks.market[m, r]])
            old = {
                f.firm: np.r_[f.x, f.x, f.z, f.brand, shocks.firm[:, f.Index, r] + shift]
                for f in rows.itertuples()
            }
            new = {name: values for name, values in old.items() if name not in (survivor, target)}
            if parts := [name for name in (survivor, target) if name in old]:
                pair = np.array([old[name] for name in parts])
                higher = np.array([1, highest_x, 1, 0, 1, 0, 0], bool)
                merged = np.where(higher, pair.max(axis=0), pair.min(axis=0))
                if scenario == "average":
                    merged = pair.mean(axis=0)
                elif scenario == "best_observables":
                    merged[4:] = pair[0, 4:]
                elif scenario == "new_unobservables":
                    merged[4:] = fresh.firm[:, rows.index[rows["firm"] == parts[0]][0], r] + shift
                merged[3] = pair[0, 3]
                new[survivor] = merged
            size = rows["market_size"].iloc[0]
            yield market, equilibrium_sets(old, size), equilibrium_sets(new, size)


def plain_bounds(games):
    """The extremes over selection rules, each reached by deciding every game one way."""
    bounds = {}
    for x, y in {(x, y) for _, before, after in games for x in before for y in after}:
        relevant = [(before, after) for _, before, after in games if x in before]
        worst = [a == {y} for b, a in relevant if b == {x} or a != {y}]
        best = [y in a for b, a in relevant if b == {x} or y in a]
        bounds[x, y] = (np.mean(worst) if worst else 1.0, np.mean(best))
    return bounds


def assert_bounds(table, expected):
    got = {(row.before, row.after): (row.lower, row.upper) for row in table.itertuples()}
    assert got.keys() == expected.keys()
    np.testing.assert_allclose([got[key] for key in expected], list(expected.values()))


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(("survivor", "target"), [("A", "C"), ("D", "A")])
def test_transitions_match_the_plain_computation(problem, scenario, survivor, target):
    games = list(plain_games(problem, survivor, target, scenario))
    some = [f"m{m:03d}" for m in range(100, 135)]
    merger = eg.Merger(survivor, target, scenario)
    effects = problem.counterfactual(merger, TRUTH, subsets={"some": some})

    assert sum(len(before) > 1 for _, before, _ in games) > 20
    assert_bounds(effects.transitions(), plain_bounds(games))
    in_subset = [game for game in games if game[0] in some]
    assert_bounds(effects.transitions(subset="some"), plain_bounds(in_subset))
    for row in effects.transitions().itertuples():
        assert row.cases == sum(row.before in before for _, before, _ in games)
        assert row.markets == pytest.approx(row.cases / DRAWS)


def test_a_named_direction_holds_in_every_equation(problem):
    effects = problem.counterfactual(eg.Merger("A", "C", directions={"x": "max"}), TRUTH)
    games = list(plain_games(problem, "A", "C", "best", highest_x=True))
    assert_bounds(effects.transitions(), plain_bounds(games))


def test_frequencies_under_a_selection_rule_lie_within_the_bounds(problem):
    table = problem.counterfactual(eg.Merger("A", "C"), TRUTH).transitions()
    games = list(plain_games(problem, "A", "C", "best"))
    for pick_before, pick_after in [(min, min), (min, max), (max, min)]:
        played = pd.DataFrame(
            [(pick_before(b), pick_after(a)) for _, b, a in games], columns=["before", "after"]
        )
        shares = played.groupby("before")["after"].value_counts(normalize=True).reset_index()
        both = table[table["before"].isin(played["before"])].merge(shares, how="outer")
        assert both["proportion"].fillna(0).between(both["lower"], both["upper"]).all()


def test_bounds_over_several_vectors_are_the_widest(problem):
    engine, merger = problem._engine, eg.Merger("A", "C")
    values = [TRUTH, TRUTH | {"fixed_cost.Intercept": 10.0}, TRUTH | {"nesting": 0.2}]
    vectors = np.array([engine.layout.vector(each) for each in values])
    marks = mark_subsets(engine.economy.panel, {})
    table = build_effects(engine, merger, merged_economy(engine, merger), vectors, marks)

    singles = [problem.counterfactual(merger, each).transitions() for each in values]
    expected = {}
    for x, y in pd.concat(singles)[["before", "after"]].itertuples(index=False):
        rows = [t[t["before"] == x] for t in singles if (t["before"] == x).any()]
        each = np.array([t.loc[t["after"] == y, ["lower", "upper"]].sum() for t in rows])
        expected[x, y] = (each[:, 0].min(), each[:, 1].max())
    assert_bounds(table.transitions(), expected)


def test_a_structure_that_never_occurs_is_not_available(problem):
    effects = problem.counterfactual(eg.Merger("A", "C"), TRUTH | {"fixed_cost.Intercept": 50.0})
    row = effects.transitions(before="C+A").iloc[0]
    assert (row["before"], row["cases"]) == ("A+C", 0)
    assert row[["after", "lower", "upper"]].isna().all()
    with pytest.raises(eg.EntrygameError, match="Unknown firm 'Q'"):
        effects.transitions(before="A+Q")


@pytest.mark.parametrize(
    ("merger", "subsets", "message"),
    [
        (("A", "Q"), {}, "Unknown target firm 'Q'"),
        (("A", "A"), {}, "two firms"),
        (("A", "B", "bset"), {}, "Did you mean 'best'"),
        (("A", "B"), {"hub": ["m001", "nowhere"]}, "no market 'nowhere'"),
    ],
)
def test_bad_mergers_are_refused(problem, merger, subsets, message):
    with pytest.raises(eg.EntrygameError, match=message):
        problem.counterfactual(eg.Merger(*merger), TRUTH, subsets=subsets)
