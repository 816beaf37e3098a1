import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from scipy import stats

import fancast as fc
from fancast.evaluation.scoring.prediction import predict
from fancast.evaluation.scoring.scores import crps, energy_score, joint_log_score
from fancast.forecasting.pools import optimal_weights
from fancast.models.prediction.simulation import project, simulate


def test_crps_and_energy_agree_with_scoringrules_and_weights_act_as_copies():
    rng = np.random.default_rng(0)
    values, counts, outturn = (
        rng.normal(size=(200, 3)),
        rng.integers(0, 4, 200),
        np.array([0.3, 2, -1]),
    )
    copies, weights = np.repeat(values, counts, axis=0), counts / counts.sum()
    theirs = sr.crps_ensemble(0.3, copies[:, 0], estimator="nrg", backend="numpy")
    assert crps(values[:, 0], weights, 0.3) == pytest.approx(theirs)
    theirs = sr.es_ensemble(outturn, copies, backend="numpy")
    assert energy_score(values, weights, outturn) == pytest.approx(theirs)


def test_scores_of_many_draws_approach_the_closed_form():
    values, weights = (
        stats.norm(1, 2).ppf((np.arange(20_000) + 0.5) / 20_000),
        np.full(20_000, 5e-5),
    )
    exact = sr.crps_normal(0.2, 1, 2, backend="numpy")
    assert crps(values, weights, 0.2) == pytest.approx(exact, abs=1e-5)
    assert energy_score(values[:, None], weights, np.array([0.2])) == pytest.approx(exact, abs=5e-3)


def test_energy_score_of_a_large_sample_withstands_heavy_tails():
    values, weights = np.random.default_rng(0).standard_t(0.8, (9001, 1)), np.full(9001, 1 / 9001)
    values[17] = 1e6
    exact = crps(values[:, 0], weights, 0.5)
    assert energy_score(values, weights, np.array([0.5])) == pytest.approx(exact, abs=0.3)


def test_a_forecast_is_scored_by_its_mixture_of_normals(small_fit, us):
    forecast = small_fit.forecast(3, seed=1)
    row = fc.score(forecast, us.iloc[80:82]).loc["gap"].iloc[1]
    mean, sd = (
        forecast.conditional["mean"][:, 1, 1].values,
        forecast.conditional["variance"][:, 1, 1].values ** 0.5,
    )
    outturn = us["gap"].iloc[81]
    assert row["log_score"] == pytest.approx(-sr.logs_mixnorm(outturn, mean, sd, backend="numpy"))
    assert row["pit"] == pytest.approx(stats.norm(mean, sd).cdf(outturn).mean())
    assert row["error"] == pytest.approx(outturn - mean.mean())
    annual = fc.score(forecast, us.iloc[80:82], fc.var("gap").rolling_mean(4))
    np.testing.assert_allclose(annual["outturn"], us["gap"].rolling(4).mean().iloc[80:82])
    with pytest.raises(fc.InputError, match="no date from 1979Q2"):
        fc.score(forecast, us.iloc[:80])


def test_linear_expressions_get_exact_densities_and_others_none(small_fit):
    projection = project(small_fit.bound, small_fit.posterior, 5, 1, "all", None, 1)
    forecast, dynamics = simulate(projection), projection.dynamics
    real = fc.var("rate") - fc.var("inflation").rolling_mean(4) + 1
    prediction = predict(forecast, {"real": real, "square": real**2}, {}, [2, 5], dynamics)

    def respond(shocks):
        paths = dynamics.paths(np.broadcast_to(shocks, (200, 5, 3)))
        return fc.Forecast.from_draws(paths, forecast.history).evaluate(real).values[:, [1, 4]]

    centre = respond(0.0)
    variance = sum((respond(unit.reshape(5, 3)) - centre) ** 2 for unit in np.eye(15))
    np.testing.assert_allclose(prediction.mode[..., 0], centre)
    np.testing.assert_allclose(prediction.sd[..., 0] ** 2, variance)
    assert np.isnan(prediction.sd[..., 1]).all()

    pair = predict(
        forecast, {name: fc.var(name) for name in ("inflation", "rate")}, {}, [1], dynamics
    )
    impact, outturn = dynamics.impact[:, 0, [2, 0]], np.array([9.0, 10.0])
    densities = [
        stats.multivariate_normal(m, i @ i.T).pdf(outturn)
        for m, i in zip(pair.mode[:, 0], impact, strict=True)
    ]
    assert joint_log_score(pair, outturn)[0] == pytest.approx(np.log(np.mean(densities)))


@pytest.mark.parametrize(
    ("totals", "kuipers", "statistic"),
    [
        ((17, 26, 10, 28), 0.341, 3.11),
        ((22, 21, 9, 29), 0.252, 2.35),
        ((19, 24, 13, 25), 0.216, 1.96),
        ((22, 21, 14, 24), 0.120, 1.09),
    ],
)
def test_directional_tests_match_the_totals_of_garratt_and_others(totals, kuipers, statistic):
    table = fc.hit_table(np.repeat([0.9, 0.1, 0.1, 0.9], totals), np.repeat([0, 0, 1, 1], totals))
    assert round(table["kuipers"], 3) == kuipers
    assert round(table["pesaran_timmermann"], 2) == statistic
    assert table["false_alarms"] == totals[0]


def test_diebold_mariano_is_a_t_test_at_one_step_and_uses_overlap_beyond():
    first, second = np.random.default_rng(0).normal(size=(2, 30)).cumsum(axis=1)
    ours, theirs = fc.diebold_mariano(first, second), stats.ttest_rel(first, second)
    np.testing.assert_allclose(ours[["statistic", "p_value"]], [theirs.statistic, theirs.pvalue])
    gap = first - second
    overlap = np.abs(np.subtract.outer(range(30), range(30))) < 3
    variance = (gap - gap.mean()) @ overlap @ (gap - gap.mean()) / 30**2
    expected = gap.mean() / variance**0.5 * ((31 - 6 + 6 / 30) / 30) ** 0.5
    assert fc.diebold_mariano(first, second, 3)["statistic"] == pytest.approx(expected)
    assert np.isnan(fc.diebold_mariano(first, first)["statistic"])


def test_pit_test_thins_overlapping_forecasts():
    pits = np.random.default_rng(0).random(100)
    assert fc.pit_test(pits)["p_value"] == stats.kstest(pits, "uniform").pvalue
    copied = fc.pit_test(np.repeat(pits**1.3, 4), 4)["p_value"]
    assert copied == pytest.approx(min(1, 4 * fc.pit_test(pits**1.3)["p_value"]))


def test_optimal_weights_satisfy_the_first_order_conditions():
    rng = np.random.default_rng(0)
    outturns = rng.normal(np.where(rng.random(500) < 0.3, -2, 2))
    densities = stats.norm.pdf(outturns[:, None], [-2, 2, 30])
    weights = optimal_weights(np.log(densities + 1e-300))
    assert weights[2] == 0
    np.testing.assert_allclose(
        (densities[:, :2] / (densities @ weights)[:, None]).mean(axis=0), 1, atol=1e-6
    )


def test_a_pool_is_a_forecast(small_fit, us):
    wide = small_fit.forecast(4, seed=1)
    narrow = small_fit.forecast(3, seed=2, uncertainty="shocks", paths_per_draw=2)
    pooled = fc.pool({"wide": wide, "narrow": narrow}, pd.Series({"narrow": 3, "wide": 1}))
    expected = 0.25 * wide.mean("gap").iloc[:3] + 0.75 * narrow.mean("gap")
    np.testing.assert_allclose(pooled.mean("gap"), expected)
    errors = np.hypot(
        0.25 * wide.monte_carlo_error("gap").iloc[:3], 0.75 * narrow.monte_carlo_error("gap")
    )
    np.testing.assert_allclose(pooled.monte_carlo_error("gap"), errors)
    densities = [
        np.exp(fc.score(each, us)["log_score"]["gap"].iloc[0]) for each in (pooled, wide, narrow)
    ]
    assert densities[0] == pytest.approx(0.25 * densities[1] + 0.75 * densities[2])
    with pytest.raises(fc.InputError, match="different dates"):
        fc.pool([wide, fc.Forecast.from_draws(wide.draws.values, us)])
