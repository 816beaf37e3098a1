import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from fancast.evaluation.scoring.kernel import kernel_log_score

PATHS = 2000
HISTORY = pd.Series([0.0, 1.0], pd.period_range("2000Q1", periods=2, freq="Q"), name="y")


def estimate(values, outturn, floor=-np.inf, weights=None):
    values, outturn = values.reshape(len(values), -1), np.atleast_1d(outturn).astype(float)
    weights = np.ones(len(values)) if weights is None else weights
    return kernel_log_score(values, weights, outturn, np.broadcast_to(floor, outturn.shape))


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, 1e-4),
        stats.t(3),
        stats.cauchy(),
        stats.gamma(4),
        stats.multivariate_normal([0, 5, 1], [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 40]]),
        stats.multivariate_t([0, 5, 1], [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 40]], df=4),
    ],
)
def test_the_expected_score_is_close_to_the_true_densitys(law):
    rng = np.random.default_rng(0)
    values, outturns = law.rvs(PATHS, random_state=rng), law.rvs(60, random_state=rng)
    errors = [estimate(values, each)[0] - law.logpdf(each) for each in outturns]
    assert abs(np.mean(errors)) < 0.06


@pytest.mark.parametrize(("law", "outturn"), [(stats.norm(), 12), (stats.t(3), -300)])
def test_the_tail_beyond_every_path_has_the_paths_own_shape(law, outturn):
    values = law.ppf((np.arange(PATHS) + 0.5) / PATHS)
    assert estimate(values, outturn)[0] == pytest.approx(law.logpdf(outturn), rel=0.1)


def test_one_explosive_path_barely_matters():
    values = np.random.default_rng(0).normal(size=(PATHS, 2))
    spoilt = estimate(np.vstack([values, [1e30, 1e30]]), [1, 0])[0]
    assert spoilt == pytest.approx(estimate(values, [1, 0])[0], abs=0.15)


@pytest.mark.parametrize("outturn", [0.5, 2.5, 8])
def test_the_stated_error_is_the_spread_over_seeds(outturn):
    draws = np.random.default_rng(0).normal(size=(80, PATHS))
    logs, variances = np.transpose([estimate(values, outturn) for values in draws])
    assert 0.6 < logs.std() / np.sqrt(variances.mean()) < 1.4


def test_weights_move_the_density():
    values = np.random.default_rng(0).normal(size=20_000)
    log, variance = estimate(values, 1.5, weights=np.exp(values / 2))
    assert log == pytest.approx(stats.norm(0.5).logpdf(1.5), abs=4 * variance**0.5)


def test_a_floor_has_a_mass_and_the_density_holds_up_to_it():
    shadow = stats.norm.ppf((np.arange(PATHS) + 0.5) / PATHS)
    values = np.maximum(shadow, 0)
    assert estimate(values, 0, 0)[0] == pytest.approx(np.log(0.5))
    for outturn in (1e-9, 0.3, 1.5):
        assert estimate(values, outturn, 0)[0] == pytest.approx(stats.norm.logpdf(outturn), abs=0.1)
    assert estimate(shadow, -7, -7)[0] == pytest.approx(stats.norm.logcdf(-7), rel=0.02)
    assert -np.inf < estimate(np.zeros(PATHS), 1, 0)[0] < -np.log(PATHS)
    pair = np.column_stack([values, np.random.default_rng(0).permutation(shadow)])
    log, variance = estimate(pair, [0, 1], [0, -np.inf])
    assert log == pytest.approx(np.log(0.5) + stats.norm.logpdf(1), abs=4 * variance**0.5)


def test_paths_on_points_or_on_a_line_have_no_density():
    values = np.random.default_rng(0).normal(size=PATHS)
    for paths in (np.ones(PATHS), values.round(), values[:10]):
        assert np.isnan(estimate(paths, 1)[0])
    assert np.isnan(estimate(np.column_stack([values, 2 * values + 1]), [0, 1])[0])


def test_a_pools_density_is_the_mixture_of_its_members():
    rng, outturn = np.random.default_rng(0), pd.Series([0.4], HISTORY.index[-1:] + 1, name="y")
    members = [fc.Forecast.from_draws(rng.normal(0, sd, (PATHS, 1)), HISTORY) for sd in (0.2, 5)]
    narrow, wide, pooled = (
        fc.score(each, outturn).iloc[0] for each in (*members, fc.pool(members, [1, 3]))
    )
    assert pooled["kernel"]
    mixture = np.exp(narrow["log_score"]) / 4 + 3 * np.exp(wide["log_score"]) / 4
    assert pooled["log_score"] == pytest.approx(np.log(mixture))


def test_a_record_marks_them_everywhere(us, tmp_path):
    square = (fc.var("inflation") ** 2).named("square")
    entries = {"AR": fc.preset("AR(2)"), "Walk": fc.RandomWalk(), "Pool": fc.Pool(["AR", "Walk"])}
    options = {"draws": 300, "tune": 20, "chains": 1, "workers": 1, "progress": False}
    with pytest.warns(fc.ConvergenceWarning):
        record = fc.backtest(
            entries,
            us.loc["1990":"2001Q4", "inflation"],
            "2001Q1",
            [1],
            expressions=["inflation", square],
            extend=1,
            **options,
        )
    record.save(tmp_path / "record.nc")
    record = fc.load(tmp_path / "record.nc")
    assert record.scores["log_score"].notna().all()
    assert record.joint.query("model == 'AR'")["log_score"].isna().all()  # they lie on a curve
    assert record.summary()["kernel"].tolist() == [False, False, False, True, False, True]
    assert record.bayes_factors(variable="square")["kernel"].to_dict() == {
        "AR": True,
        "Walk": False,
        "Pool": True,
    }
    assert "kernel" not in record.bayes_factors(variable="inflation")
    with pytest.warns(fc.FancastWarning, match="'AR', 'Pool' are kernel estimates"):
        record.relative("Walk", "log_score")
