"""Scenarios on a baseline: `Fit.scenarios`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fancast as fc
from fancast.models.prediction.simulation import project, simulate
from tests.models.families import MODELS, sample, survey_and_quarterly_gdp
from tests.montecarlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
DIRECT = {"seed": 1, "sampler": "direct", "thin": 1, "check": False}
SIGNS = {
    "policy": {"rate": "+", "inflation": "-", "gap": "-"},
    "demand": {"rate": "+", "inflation": "+", "gap": "+"},
}
SLUMP = {"Slump": fc.Shocks({"gap": [-1, -0.5]})}


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro()[["gap", "inflation", "rate"]].loc[:"2006Q4"]


@pytest.fixture(scope="module")
def fit(data):
    return fc.StructuralVAR(2, positive=False, floors=False).fit(data, 200, 50, 2, **DIRECT)


@pytest.fixture(scope="module")
def gaussian(fit):
    """A fit whose draws are all the same, and its forecast."""
    tree = fit.idata.copy()
    same = tree["posterior"].to_dataset().isel(chain=[0], draw=[0] * 4)
    tree["posterior"] = same.assign_coords(draw=np.arange(4))
    one = type(fit)(fit.model, tree)
    return one, one.forecast(4, 1, paths_per_draw=10_000)


@pytest.fixture(scope="module")
def published(data):
    """A price index, a positive series and a rate with a floor."""
    frame = fc.datasets.us_macro(["unemployment", "rate"]).loc[data.index[0] : "2003Q4"]
    frame.insert(0, "cpi", 100 * np.exp(data["inflation"].cumsum() / 400))
    model = fc.StructuralVAR(2, levels=["cpi"], positive=["unemployment"], floors={"rate": 0.75})
    return model.fit(frame, 200, 50, 1, **DIRECT)


def responses(fit, baseline, shock, sizes):
    """What some shocks add to each path, from its draw's impulse responses."""
    steps = len(baseline.dates)
    traced = fit.impulse_responses(steps - 1, shock).values[..., 0]
    own = traced[baseline.draws["chain"].values, baseline.draws["draw"].values]
    total = np.zeros(own.shape)
    for step, size in enumerate(sizes):
        total[:, step:] += size * own[:, : steps - step]
    return total


def difference(scenarios, name, x):
    return (scenarios[name].evaluate(x) - scenarios.baseline.evaluate(x)).values


def assert_chance(found, expected, paths=40_000):
    """The median that it is measured from is estimated too."""
    variance = expected * (1 - expected) + np.pi / 2 * norm.pdf(norm.ppf(expected)) ** 2
    assert_small([(found - expected) / np.sqrt(variance / paths)])


@pytest.mark.parametrize("name", ["trend", "drifting", "structural", "conjugate", "long-run"])
def test_in_every_family_shocks_add_responses_and_changes_are_met(name, tmp_path):
    model = replace(MODELS[name], positive=False, floors=False)
    fit = model.fit(sample(name), 20, 20, 2, **DIRECT)
    baseline = fit.forecast(5, 1, paths_per_draw=3).resample(50, 1, "multinomial")
    fit.save(tmp_path / "fit.nc")
    baseline.save(tmp_path / "baseline.nc")
    fit, baseline = fc.load(tmp_path / "fit.nc"), fc.load(tmp_path / "baseline.nc")
    moves = {"a": fc.Shocks({"rate": [2, -1]}), "b": fc.Change({"inflation": [1, np.nan, 2]})}
    scenarios = fit.scenarios(baseline, moves)
    expected = baseline.draws.values + responses(fit, baseline, "rate", [2, -1])
    np.testing.assert_allclose(scenarios["a"].draws, expected, atol=1e-5)
    np.testing.assert_allclose(
        difference(scenarios, "b", "inflation")[:, [0, 2]] - [1, 2], 0, atol=1e-6
    )
    assert scenarios.correlations == ["b"]
    assert "correlation" in scenarios["b"].notes[0]


def test_a_conditioned_and_tilted_baseline_keeps_its_weights_and_its_nowcast(data):
    ragged = data.copy()
    ragged.iloc[-1, 0] = np.nan
    fit = fc.StructuralVAR(2, positive=False, floors=False).fit(ragged, 200, 50, 1, **DIRECT)
    given = fit.forecast(6, 1, given={"rate": [5.0] * 4})
    baseline = given.tilt(fc.Mean("inflation", 4, given.mean("inflation").iloc[3] + 0.3))
    moves = SLUMP | {"Tight": fc.Change({"rate": [6.0] * 4}, through="rate", relative=False)}
    scenarios = fit.scenarios(baseline, moves)
    expected = baseline.draws.values + responses(fit, baseline, "gap", [-1, -0.5])
    np.testing.assert_allclose(scenarios["Slump"].draws, expected)
    np.testing.assert_allclose(scenarios["Tight"].evaluate("rate")[:, :4], 6)
    np.testing.assert_array_equal(scenarios["Tight"].weights, baseline.weights)
    assert scenarios["Tight"].conditioning is None
    early = fit.scenarios(baseline.with_nowcast(), moves)
    pd.testing.assert_frame_equal(early.table("gap").iloc[1:], scenarios.table("gap"))
    assert not early.table("gap").iloc[0].any()


def test_plausibility_has_the_gaussian_closed_form_whatever_harmless_conditions_are_added(gaussian):
    fit, baseline = gaussian
    impact = fit.impulse_responses(0).values[0, 0, 0]
    fall = -1.5 * np.linalg.norm(impact[1])
    moves = SLUMP | {
        "Fall": fc.Change({"inflation": [fall]}),
        "Tight": fc.Change({"rate": [impact[2, 2]]}, through="rate"),
        "Nothing": fc.Shocks({"gap": 0}),
    }
    scenarios = fit.scenarios(baseline, moves)
    for found, length in zip(scenarios.plausibility, [1.25**0.5, 1.5, 1, 0], strict=True):
        assert_chance(found, norm.cdf(-length))
    implied = {name: difference(scenarios, "Fall", name)[0] for name in baseline.variables}
    padded = fit.scenarios(baseline, {"Fall": fc.Change(implied)})
    assert_chance(padded.plausibility["Fall"], norm.cdf(-1.5))


def test_holding_a_variable_that_would_have_moved_is_less_plausible_by_the_closed_form(gaussian):
    fit, baseline = gaussian
    impact = fit.impulse_responses(0).values[0, 0, 0]
    fall = {"gap": [-1.5 * np.linalg.norm(impact[0])]}
    moves = {"Free": fc.Change(fall), "Held": fc.Change(fall | {"rate": [0]})}
    chances = fit.scenarios(baseline, moves).plausibility
    correlation = impact[2, 0] / np.linalg.norm(impact[2])
    assert_chance(chances["Held"], norm.cdf(-1.5 / np.sqrt(1 - correlation**2)))
    assert chances["Held"] < chances["Free"]


def test_an_assumption_does_not_make_a_departure_from_it_impossible(gaussian):
    fit, _ = gaussian
    baseline = fit.forecast(4, 1, paths_per_draw=10_000, given={"rate": [5.0, 5.0]})
    sd = np.linalg.norm(fit.impulse_responses(0).values[0, 0, 0, 2])
    chances = fit.scenarios(baseline, SLUMP | {"Up": fc.Change({"rate": [sd]})}).plausibility
    assert_chance(chances["Slump"], norm.cdf(-(1.25**0.5)))
    assert_chance(chances["Up"], norm.cdf(-1))


def test_a_baseline_with_a_fatter_lower_tail_finds_a_slump_more_plausible(gaussian):
    fit, baseline = gaussian
    low, median = baseline.quantiles("gap", [0.05, 0.5]).iloc[0]
    gap = fc.var("gap")
    tilted = baseline.tilt(
        [fc.Probability(gap < low, 1, 0.15), fc.Probability(gap < median, 1, 0.5)]
    )
    moves = {"Slump": fc.Shocks({"gap": [norm.ppf(0.05)]})}
    assert_chance(fit.scenarios(tilted, moves).plausibility["Slump"], 0.15, 10_000)


def test_a_path_through_a_shock_named_by_signs_is_stable_and_says_how_much_was_met(fit):
    named = fit.identify(SIGNS, seed=1)
    baseline = named.forecast(16, 1)
    moves = {
        "Tight": fc.Change({"rate": [1.0] * 12}, "policy"),
        "Weak": fc.Shocks({"demand": [-2]}),
    }
    scenarios = named.scenarios(baseline, moves)
    for name in baseline.variables:
        assert np.abs(difference(scenarios, "Tight", name)).max() < 4 * baseline.std(name).max()
        assert (difference(scenarios, "Weak", name)[:, 0] < 0).all()
    assert scenarios.table("inflation")["Tight", "median"].iloc[0] < 0
    rises = np.median(difference(scenarios, "Tight", "rate")[:, :12], axis=0)
    np.testing.assert_allclose(scenarios.delivered["Tight"]["delivered"], rises)
    assert scenarios.met["Tight"] == pytest.approx(1 - np.abs(rises - 1).mean())
    assert f"{scenarios.met['Tight']:.0%} met" in repr(scenarios)
    held = {"Both": fc.Change({"gap": [-0.5], "rate": [0]}, "demand")}
    assert "where +0 was wanted" in repr(named.scenarios(baseline, held))
    with pytest.raises(fc.InputError, match="this same fit"):
        named.scenarios(fit.forecast(4, 1), moves)


def test_shocks_move_shadow_values_and_logs_as_they_would_in_the_forecast(published, tmp_path):
    published.forecast(6, 1).save(tmp_path / "baseline.nc")
    baseline = fc.load(tmp_path / "baseline.nc")
    assert 0.1 < (baseline.evaluate("rate") == 0.75).mean() < 0.9
    projection = project(published.bound, published.posterior, 6, 1, "all", None, 1)
    shocks = projection.shocks.copy()
    shocks[:, :2, 1] += [-1, 2]
    expected = simulate(replace(projection, shocks=shocks))
    moves = {"a": fc.Shocks({"unemployment": [-1, 2]})}
    np.testing.assert_allclose(published.scenarios(baseline, moves)["a"].draws, expected.draws)
    resampled = published.scenarios(baseline.resample(50, 1), moves)["a"]
    np.testing.assert_allclose(resampled.draws, expected.resample(50, 1).draws)


def test_changes_are_in_own_units_and_stop_at_a_floor(published):
    baseline, inflation = published.forecast(8, 1), fc.var("cpi").annual_growth()
    level = 1.01 * baseline.quantiles("cpi", 0.5).iloc[1, 0]
    moves = {
        "Jobs": fc.Change({"unemployment": [0.5, 1]}),
        "Prices": fc.Change({inflation: {"2005Q2": 1.0}}),
        "Level": fc.Change({"cpi": [np.nan, level]}, relative=False),
        "Rise": fc.Change({"rate": [1.0]}, "rate"),
        "Cut": fc.Change({"rate": [-2.0]}, "rate"),
    }
    with pytest.warns(fc.FancastWarning, match="'Cut' falls short"):
        scenarios = published.scenarios(baseline, moves)
    np.testing.assert_allclose(difference(scenarios, "Jobs", "unemployment")[:, :2] / [0.5, 1], 1)
    np.testing.assert_allclose(difference(scenarios, "Prices", inflation)[:, 5], 1)
    assert scenarios["Level"].quantiles("cpi", 0.5).iloc[1, 0] == pytest.approx(level)
    np.testing.assert_allclose(difference(scenarios, "Rise", "rate")[:, 0], 1)
    held = baseline.evaluate("rate").values[:, 0] == 0.75
    np.testing.assert_allclose(scenarios["Cut"].draws[held], baseline.draws[held])
    assert scenarios["Cut"].evaluate("rate").min() == 0.75
    yearly = scenarios.to_frequency("Y").table("unemployment")
    assert yearly.index.freqstr.startswith("Y")


def test_a_quarterly_level_among_months():
    frame = survey_and_quarterly_gdp()
    model = fc.TrendVAR(3, levels=["gdp"], quarterly={"gdp": "mean"})
    fit = model.fit(frame, 50, 50, 1, **DIRECT)
    baseline = fit.forecast(7, 1, uncertainty="parameters", paths_per_draw=200)
    growth = fc.var("gdp").growth()
    moves = {"a": fc.Shocks({"gdp": [0, 1]}), "b": fc.Change({growth: {"2010Q2": -0.5}})}
    scenarios = fit.scenarios(baseline, moves)
    projection = project(fit.bound, fit.posterior, 7, 1, "parameters", None, 200)
    shocks = projection.shocks.copy()
    shocks[:, 1, 1] += 1
    expected = simulate(replace(projection, shocks=shocks)).draws
    np.testing.assert_allclose(scenarios["a"].draws, expected, atol=1e-5)
    np.testing.assert_allclose(difference(scenarios, "b", growth)[:, -1], -0.5)
    assert scenarios.plausibility["a"] == pytest.approx(norm.cdf(-1), abs=0.03)


def test_weights_recover_a_mixture_and_say_how_close_it_is(fit):
    baseline = fit.forecast(6, 1)
    scenarios = fit.scenarios(baseline, SLUMP | {"Costs": fc.Shocks({"inflation": [2]})})
    found = scenarios.weights(fc.pool([baseline, scenarios["Slump"]], [0.7, 0.3]))
    np.testing.assert_allclose(
        found.weights[["Baseline", "Slump", "Costs"]], [0.7, 0.3, 0], atol=1e-8
    )
    assert found.distance < 1e-8 < found.baseline_distance
    boom = fit.scenarios(baseline, {"Boom": fc.Shocks({"gap": [2]})})["Boom"]
    far = scenarios.weights(boom, "gap")
    assert far.weights["Slump"] == 0
    assert 0.1 < far.distance <= far.baseline_distance + 1e-12


def test_the_table_and_the_chart_show_each_scenario(fit):
    baseline = fit.forecast(6, 1)
    scenarios = fit.scenarios(baseline, SLUMP | {"$5 or $6": fc.Change({"rate": [1]})})
    expected = np.quantile(
        difference(scenarios, "Slump", "gap"), [0.1, 0.5, 0.9], 0, method="hazen"
    )
    np.testing.assert_allclose(scenarios.table("gap", 0.8)["Slump"], expected.T)
    ax = fc.plot_scenarios(scenarios, "gap")
    medians = scenarios["$5 or $6"].quantiles("gap", 0.5)[0.5]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), [fit.data["gap"].iloc[-1], *medians])
    last = ax.get_legend().texts[-1]
    assert last.get_text().startswith("$5 or $6 (a correlation; plausibility")
    assert not last.get_parse_math()


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (fc.Shocks({"gaps": [1]}), "scenario 'a'.*Did you mean 'gap'"),
        (fc.Shocks({"gap": [1] * 5}), "has 5 values"),
        (fc.Change({"oil": [1]}), "oil"),
        (fc.Change({"gap": [1]}, through="rate"), "move none"),
        (fc.Change({fc.var("gap").growth(): [1]}), "gap"),
        (fc.Change({"gap": [1] * 4, fc.var("gap"): {"2007": 2}}), "already fix"),
        ({"gap": [1]}, "fc.Shocks or a fc.Change"),
    ],
)
def test_bad_moves_are_refused(fit, move, message):
    with pytest.raises(fc.InputError, match=message):
        fit.scenarios(fit.forecast(4, 1), {"a": move})


def test_a_baseline_that_is_not_the_fits_is_refused(fit, data):
    baseline, other = fit.forecast(4, 1), fit.model.fit(data, 200, 50, 2, **DIRECT | {"seed": 2})
    for wrong in (other.forecast(4, 1), fc.pool([baseline, baseline]), None):
        with pytest.raises(fc.InputError, match="this same fit"):
            fit.scenarios(wrong, SLUMP)
    with pytest.raises(fc.InputError, match="own frequency"):
        fit.scenarios(baseline.to_frequency("Y"), SLUMP)
