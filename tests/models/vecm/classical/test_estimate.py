"""Restricted maximum likelihood, the bootstrap and its forecasts."""

import numpy as np
import pytest
from scipy import optimize, stats

import fancast as fc
from fancast.models.vecm import likelihood
from fancast.models.vecm.classical import bootstrap
from fancast.models.vecm.problem import Parameters
from fancast.models.vecm.simulation import explosive, levels_form
from tests.models.vecm.systems import run, small_sample
from tests.montecarlo import FALSE_ALARM, assert_small

pytestmark = pytest.mark.filterwarnings("ignore:Some parameter draws have an explosive root")

RELATIONS = [{"a": 1, "b": "free", "trend": "free"}, {"c": 2, "d": "free", "b": "free"}]
MODEL = fc.VECM(3, RELATIONS, None, "restricted_trend", forcing=["oil"])


@pytest.fixture(scope="module")
def data():
    return small_sample().drop(columns="x")


@pytest.fixture(scope="module")
def estimate(data):
    return MODEL.estimate(data)


def conditional_regression(data, free):
    """The conditional equations of MODEL: responses, and regressors given free coefficients."""
    changes, lagged = data.diff(), data.shift()
    first = lagged.a + free[0] * lagged.b + free[1] * np.arange(len(data))
    second = 2 * lagged.c + free[2] * lagged.d + free[3] * lagged.b
    parts = [first, second, np.ones(len(data)), changes.oil, changes.shift(), changes.shift(2)]
    return changes.drop(columns="oil").to_numpy()[3:], np.column_stack(parts)[3:]


def test_a_backtest_can_resample_the_residuals(data):
    """At the estimate, a one-step forecast then has only as many values as there are dates."""
    entries = {
        str(shocks): fc.Classical(MODEL, "shocks", shocks=shocks) for shocks in (None, "residuals")
    }
    estimate = MODEL.estimate(data.iloc[:-1])
    values = estimate.forecast(1, 1, uncertainty="shocks", shocks="residuals").evaluate("a")
    event = fc.var("a") > values.max().item() + 1e-9
    options = {"events": [event], "draws": 20_000, "workers": 1, "progress": False}
    record = fc.backtest(entries, data, data.index[-2], [1], **options)
    assert record.events["probability"].gt(0).tolist() == [True, False]
    assert record.scores["crps"].notna().all()
    with pytest.raises(fc.InputError, match="shocks"):
        fc.Classical(MODEL, shocks="wild")


def free_entries(table):
    return table.to_numpy()[[0, 0, 1, 1], [1, 5, 4, 1]]


def test_switching_finds_the_maximum_that_a_general_optimiser_finds(data, estimate):
    def loss(free):
        responses, regressors = conditional_regression(data, free)
        errors = responses - regressors @ np.linalg.lstsq(regressors, responses)[0]
        return np.linalg.slogdet(errors.T @ errors)[1]

    best = optimize.minimize(loss, [-2, 0, -2, 0], method="BFGS", jac="3-point", tol=1e-9)
    np.testing.assert_allclose(free_entries(estimate.cointegration), best.x, atol=1e-5)
    assert estimate.cointegration.loc["2", "c"] == 2
    assert (estimate.adjustment.loc["oil"] == 0).all()


def test_standard_errors_invert_the_full_information_matrix(data, estimate):
    free = free_entries(estimate.cointegration)
    responses, regressors = conditional_regression(data, free)
    slopes = np.linalg.lstsq(regressors, responses)[0]
    errors = responses - regressors @ slopes
    whiten = np.linalg.inv(np.linalg.cholesky(errors.T @ errors / len(errors)))
    moves = [conditional_regression(data, free + step)[1] - regressors for step in np.eye(4)]
    jacobian = np.column_stack(
        [*((move @ slopes @ whiten.T).ravel() for move in moves), np.kron(regressors, whiten)]
    )
    expected = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian))[:4])
    np.testing.assert_allclose(free_entries(estimate.standard_errors), expected, rtol=1e-6)
    assert np.count_nonzero(estimate.standard_errors) == 4


def test_exactly_identified_relations_are_the_rank_form(data):
    rest = dict.fromkeys(["b", "oil", "d"], "free")
    written = fc.VECM(relations=[{"a": 1, **rest}, {"c": 1, **rest}]).estimate(data)
    plain = fc.VECM(rank=2).estimate(data)
    assert written.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-8)
    products = [each.adjustment @ each.cointegration for each in (written, plain)]
    np.testing.assert_allclose(*products, atol=1e-6)
    with pytest.raises(fc.InputError, match="nothing to test"):
        written.test_restrictions()


@pytest.mark.parametrize("shocks", bootstrap.SHOCKS)
def test_first_step_is_the_conditional_and_marginal_equations(data, estimate, shocks):
    """Substituting (20) into (19) gives the reduced form's error, (23)."""
    forecast = estimate.forecast(1, 1, uncertainty="shocks", replicates=3, shocks=shocks)
    table, path = estimate.equations().coefficients, data.copy()
    path.loc[data.index[-1] + 1] = forecast.draws.values[0, 0]
    changes = path.diff()
    values = {"const": 1, "d.oil": changes.oil.iloc[-1]}
    values |= {f"d.{n}.L{lag}": changes[n].iloc[-1 - lag] for n in data for lag in (1, 2)}
    relations = estimate.cointegration @ np.r_[data.iloc[-1], len(data)]
    values |= relations.add_prefix("relation ").to_dict()
    fitted = table.fillna(0).T @ [values[name] for name in table.index]
    errors = {name: changes[name].iloc[-1] - fitted[f"d.{name}"] for name in data}
    reduced = [errors[n] + table.fillna(0).loc["d.oil", f"d.{n}"] * errors["oil"] for n in data]
    mean = estimate.forecast(1, uncertainty="shocks", replicates=1).conditional["mean"][0, 0]
    np.testing.assert_allclose(forecast.draws[0, 0] - mean, reduced, atol=1e-9)
    assert (forecast.conditional is None) == (shocks != "normal")


def test_long_paths_in_levels_are_those_of_the_error_correction_form(data, estimate):
    forecast = estimate.forecast(24, 7, uncertainty="shocks", replicates=5)
    noise = np.random.default_rng(7).spawn(1)[0].standard_normal((5, 24, 5))
    order = ["oil", "a", "b", "c", "d"]
    root = np.linalg.cholesky(estimate.covariance.loc[order, order])[[1, 2, 0, 3, 4]]
    gammas = [estimate.short_run.filter(like=f".L{lag}").to_numpy() for lag in (1, 2)]
    long_run = (estimate.adjustment @ estimate.cointegration).to_numpy()
    constant = estimate.short_run["const"].to_numpy()
    expected = run(data.to_numpy()[-3:], len(data), 24, long_run, gammas, constant, noise @ root.T)
    np.testing.assert_allclose(forecast.draws, expected[:, 3:], atol=1e-9)


def test_artificial_samples_follow_the_error_correction_form_through_a_break(data):
    staged = MODEL.estimate(data, short_run_start="1975Q1")
    problem, first = staged._problem, staged._maximum.first
    regimes = [
        bootstrap.make_regime(problem, staged._maximum.whole),
        bootstrap.make_regime(problem, staged._maximum.system, first),
    ]
    shocks = np.split(np.random.default_rng(0).normal(size=(11, 117, 5)), [first], axis=1)
    moments = bootstrap.simulated_moments(problem, regimes, [part.copy() for part in shocks])
    for sample in (0, 10):
        values = data.to_numpy()[:3]
        for each, noise in zip((MODEL.estimate(data), staged), shocks, strict=True):
            beta, alpha, short_run, impact = each._maximum.parameters
            gammas, errors = np.split(short_run[:, 1:], 2, axis=1), noise[sample] @ impact.T
            values = run(
                values, len(values), len(errors), alpha @ beta, gammas, short_run[:, 0], errors
            )
        parts = np.split(problem.standardise(problem.split(values)), [first])
        np.testing.assert_allclose(moments[:, sample], [x.T @ x for x in parts], atol=1e-7)


@pytest.mark.parametrize("start", [None, "1975Q1"])
@pytest.mark.parametrize("model", [MODEL, fc.VECM(2, None, 2, "restricted_constant", True)])
def test_a_replicate_is_the_estimate_from_its_sample(data, monkeypatch, model, start):
    estimate, other = model.estimate(data, start), small_sample(5).drop(columns="x")
    rows = estimate._problem.standardise(estimate._problem.split(other.to_numpy()))
    parts = np.split(rows, [estimate._maximum.first]) if start else [rows]
    moments = np.array([[part.T @ part] for part in parts])
    monkeypatch.setattr(bootstrap, "simulated_moments", lambda *_: moments)
    replicate, direct = estimate.bootstrap(1), model.estimate(other, start)
    for name, value in direct._maximum.parameters._asdict().items():
        np.testing.assert_allclose(replicate[name][0, 0], value, atol=1e-5)


def test_two_stages_take_the_long_samples_relations_as_given(data, estimate):
    staged = MODEL.estimate(data, short_run_start="1975Q1")
    given = estimate.fixed_model().estimate(data["1974Q2":])
    np.testing.assert_allclose(staged.cointegration, estimate.cointegration)
    np.testing.assert_allclose(staged.residuals, given.residuals, atol=1e-9)
    forecasts = [each.forecast(8, 1, uncertainty="shocks") for each in (staged, given)]
    np.testing.assert_allclose(forecasts[0].draws, forecasts[1].draws, atol=1e-8)
    assert "short run from 1975Q1" in repr(staged)


def test_resampled_shocks_are_rows_or_entries_of_standardised_residuals(estimate):
    residuals = bootstrap.make_regime(estimate._problem, estimate._maximum.system).residuals
    np.testing.assert_allclose(residuals.T @ residuals / len(residuals), np.eye(5), atol=1e-10)
    np.testing.assert_allclose(residuals.mean(axis=0), 0, atol=1e-10)
    rng = np.random.default_rng(0)
    rows, pooled = (
        bootstrap.draw_shocks(rng, m, residuals, (20000,)) for m in bootstrap.SHOCKS[1:]
    )
    assert set(map(tuple, rows)) == set(map(tuple, residuals))
    assert set(pooled[:, 0]) == set(residuals.ravel())
    assert_small(np.corrcoef(pooled.T)[np.tril_indices(5, -1)] * 20000**0.5)


def test_bootstrap_tests_have_their_size():
    """Under the null, a test's p-values from 19 replicates are uniform on twentieths."""
    model = fc.VECM(relations=[{"a": 1, "b": -2}], forcing=["oil"])
    p_values = []
    for seed in range(120):
        sample = small_sample(seed, 80, rank=1)[["a", "b", "oil"]]
        ranks = fc.johansen(sample, forcing=["oil"], replicates=19, seed=seed).table
        ratio = model.estimate(sample).test_restrictions(19, seed)
        p_values.append([*ranks["trace_p_value"], ratio.bootstrap_p_value])
    false, *true = np.transpose(p_values)
    assert np.median(false) == 0.05  # and a false null is usually rejected
    assert_small((np.mean(true, axis=1) - 0.525) / np.sqrt(1 / 12 / 120))


def test_bootstrap_critical_value_tends_to_chi_squared():
    sample = small_sample(dates=1500)[["a", "b", "oil"]]
    estimate = fc.VECM(relations=[{"a": 1, "b": -2}], forcing=["oil"]).estimate(sample)
    for include, df in ((False, 2), (True, 3)):
        test = estimate.test_restrictions(500, 1, include_forcing=include)
        assert test.df == df
        assert stats.kstest(test.replicates, stats.chi2(df).cdf).pvalue > FALSE_ALARM


def test_johansen_chooses_the_rank():
    sample = small_sample(dates=300)
    test = fc.johansen(sample, exog=["x"], forcing=["oil"], seed=1)
    assert (test.table["trace_p_value"][:2] == 0.001).all()
    assert test.rank >= 2
    assert test.table["trace_p_value"][test.rank] > 0.05
    with pytest.raises(fc.InputError, match="critical values"):
        _ = fc.johansen(sample, replicates=0).rank


def test_bands_are_quantiles_of_each_replicates_probability(data, estimate):
    level = data["a"].iloc[-1]
    bands = estimate.probability_bands(
        fc.var("a") > level, 3, 1, replicates=60, paths_per_draw=4000
    )
    moments = estimate.forecast(3, 1, replicates=60).conditional.sel(variable="a")
    exact = stats.norm.sf(level, moments["mean"], moments["variance"] ** 0.5)
    noise = 0.5 / 4000**0.5
    np.testing.assert_allclose(bands["probability"], exact.mean(axis=0), atol=4 * noise / 60**0.5)
    ends = np.quantile(exact, [0.05, 0.95], axis=0).T
    np.testing.assert_allclose(bands[["low", "high"]], ends, atol=4 * noise)


@pytest.mark.parametrize("lags", [1, 2, 4])
def test_explosive_draws_are_those_with_a_levels_root_above_one(data, lags):
    problem = fc.VECM(lags, rank=2)._as_given()._problem(data)
    rng = np.random.default_rng(lags)
    beta = rng.normal(size=(300, 2, 5))
    alpha = -0.3 * np.linalg.pinv(beta) + 0.1 * rng.normal(size=(300, 5, 2))
    draws = Parameters(beta, alpha, 0.15 * rng.normal(size=(300, 5, 5 * lags - 4)), None)
    companion = np.tile(np.eye(5 * lags, k=-5), (300, 1, 1))
    companion[:, :5] = levels_form(problem, draws, np.ones((1, 1)), np.ones((1, 0)))[1]
    roots = np.linalg.eigvals(companion)
    assert (np.isclose(roots, 1, atol=1e-7).sum(axis=1) == 3).all()
    expected = np.abs(roots).max(axis=1) > 1 + 1e-7
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(explosive(problem, draws), expected)


def test_forecasts_repeat_with_a_seed_and_save(estimate, tmp_path):
    forecast = estimate.forecast(4, 3, replicates=50, paths_per_draw=2, shocks="pooled")
    forecast.save(tmp_path / "forecast.nc")
    again = estimate.forecast(4, 3, replicates=50, paths_per_draw=2, shocks="pooled")
    np.testing.assert_array_equal(fc.load(tmp_path / "forecast.nc").draws, again.draws)
    assert again.draws.shape == (100, 4, 5)


def test_a_search_that_stops_short_warns(data, monkeypatch):
    found = likelihood.switch
    monkeypatch.setattr(likelihood, "switch", lambda *given: (*found(*given)[:2], False))
    with pytest.warns(fc.FancastWarning, match="did not converge"):
        estimate = MODEL.estimate(data)
    with pytest.warns(fc.FancastWarning, match="5 of 5"):
        estimate.bootstrap(5)
