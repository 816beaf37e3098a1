import numpy as np
import pandas as pd
import pytest
from entropy_pooling import ep
from scipy import special, stats

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

x, y = fc.var("x"), fc.var("y")
HISTORY = pd.DataFrame({"x": 0.0, "y": 0.0}, pd.period_range("2002Q1", periods=4, freq="Q"))


@pytest.fixture(scope="module")
def forecast():
    """Random walks, with steps in x and y correlated 0.6."""
    steps = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (20_000, 4))
    return fc.Forecast.from_draws(steps.cumsum(axis=1), HISTORY)


def skewness(forecast, name, step):
    values = forecast.evaluate(name).values[:, step - 1]
    deviations = values - forecast.weights @ values
    return forecast.weights @ deviations**3 / (forecast.weights @ deviations**2) ** 1.5


def test_normal_draws_get_the_analytic_weights_and_klic():
    grid = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    normal = fc.Forecast.from_draws(grid[:, None], HISTORY["x"])
    tilted = normal.tilt([fc.Variance("x", at=1, value=0.5), fc.Mean(x, at="2003Q1", value=0.7)])
    ratios = stats.norm(0.7, 0.5**0.5).pdf(grid) / stats.norm.pdf(grid)
    tilting = tilted.tilting
    np.testing.assert_allclose(tilting.ratios, ratios, rtol=1e-4)
    assert tilting.klic == pytest.approx((0.5 + 0.7**2 - 1 - np.log(0.5)) / 2, abs=1e-6)
    np.testing.assert_allclose(tilting.multipliers, [0.7, -0.5], atol=1e-5)
    assert tilting.max_ratio == pytest.approx(ratios.max(), rel=1e-5)
    assert tilting.ess == pytest.approx(ratios.sum() ** 2 / (ratios**2).sum(), rel=1e-5)
    assert tilting.omega10 == pytest.approx(
        np.sort(ratios**2)[-10:].mean() / np.mean(ratios**2), rel=1e-4
    )


def test_every_kind_of_view_holds_at_once(forecast):
    annual, recession = x.rolling_mean(4), (y.diff() < 0).consecutive(2)
    tilted = forecast.tilt(
        [
            fc.Mean(annual, at=["2003Q3", 4], value=[0.2, 0.4]),
            fc.Variance(annual, at=4, value=1.5),
            fc.Skewness(annual, at=4, value=0.3),
            fc.Quantile("y", at=2, value=1.0, level=0.8),
            fc.Probability(recession, at=4, value=0.2),
            fc.Moment(lambda draws: draws[:, 0].prod("variable"), 0.4),
        ]
    )
    found = [
        *tilted.mean(annual).iloc[2:],
        tilted.std(annual).iloc[3] ** 2,
        skewness(tilted, annual, 4),
        tilted.probability(y <= 1).iloc[1],
        tilted.probability(recession).iloc[3],
        tilted.mean(x * y).iloc[0],
    ]
    np.testing.assert_allclose(found, [0.2, 0.4, 1.5, 0.3, 0.8, 0.2, 0.4], rtol=0, atol=1e-8)
    assert len(tilted.tilting.multipliers) == 7
    assert tilted.quantiles("y", 0.8).iloc[1, 0] == pytest.approx(1, abs=0.005)


def test_higher_moments_leave_the_lower_where_other_views_put_them(forecast):
    shifted = forecast.tilt(fc.Mean("y", 1, 0.5))
    assert shifted.mean("x").iloc[0] == pytest.approx(0.3, abs=0.03)  # x moves with y
    for view in (fc.Variance("x", 1, 0.6), fc.Skewness("x", 1, -0.2)):
        tilted = forecast.tilt([fc.Mean("y", 1, 0.5), view])
        assert tilted.mean("x").iloc[0] == pytest.approx(shifted.mean("x").iloc[0], abs=1e-8)
    assert tilted.std("x").iloc[0] == pytest.approx(shifted.std("x").iloc[0], abs=1e-8)
    assert skewness(tilted, "x", 1) == pytest.approx(-0.2, abs=1e-8)


def test_weights_agree_with_entropy_pooling(forecast):
    values, prior = forecast.draws.values, np.random.default_rng(1).dirichlet(np.ones(20_000))
    weighted = fc.Forecast.from_draws(values, HISTORY, prior)
    ours = weighted.tilt(
        [
            fc.Mean("x", [1, 4], [0.3, -0.2]),
            fc.Probability(y > 2, 2, at_least=0.2),
            fc.Mean("y", 4, at_most=5),
        ]
    )
    theirs = ep(
        prior[:, None],
        np.array([np.ones(20_000), values[:, 0, 0], values[:, 3, 0]]),
        np.array([[1], [0.3], [-0.2]]),
        np.array([-1.0 * (values[:, 1, 1] > 2), values[:, 3, 1]]),
        np.array([[-0.2], [5]]),
    )
    np.testing.assert_allclose(ours.weights, theirs.ravel(), rtol=1e-4)
    assert ours.tilting.multipliers.iloc[-1] == 0


def test_bounds_bind_only_when_they_must(forecast):
    loose = forecast.tilt([fc.Mean("x", 1, at_least=-1, at_most=1), fc.Quantile("y", 1, at_most=1)])
    np.testing.assert_allclose(loose.weights, forecast.weights)
    binding = forecast.tilt(fc.Quantile("y", 1, at_least=0.5))
    np.testing.assert_allclose(binding.weights, forecast.tilt(fc.Quantile("y", 1, 0.5)).weights)
    # A bound that fails at first, but that another view then satisfies.
    carried = forecast.tilt([fc.Mean("x", 1, at_least=0.1), fc.Mean("y", 1, 0.8)])
    np.testing.assert_allclose(carried.weights, forecast.tilt(fc.Mean("y", 1, 0.8)).weights)


def test_repeated_and_implied_views_are_harmless(forecast):
    views = [fc.Mean("x", 2, 0.5), fc.Mean("y", 2, 0.1), fc.Variance("x", 2, 1.0)]
    repeated = [*views, *views, fc.Mean(x + y, 2, 0.6), fc.Mean(x, 2, at_least=0.5)]
    np.testing.assert_allclose(
        forecast.tilt(repeated).weights, forecast.tilt(views).weights, rtol=1e-6
    )


def test_certainty_rules_paths_out_and_survives_a_second_tilt(forecast):
    first = forecast.tilt(fc.Probability(x > 0, 1, 1))
    kept = forecast.draws.values[:, 0, 0] > 0
    np.testing.assert_allclose(first.weights, kept / kept.sum())
    second = first.tilt(fc.Mean("x", 1, 1.0))
    assert (second.weights[~kept] == 0).all()
    assert second.mean("x").iloc[0] == pytest.approx(1, abs=1e-8)
    assert second.tilting.total_klic == pytest.approx(first.tilting.klic + second.tilting.klic)


@pytest.mark.parametrize("units", [1e-8, 1.0, 1e8])
def test_heavy_tails_far_targets_and_any_units(units):
    values = np.random.default_rng(0).standard_t(0.7, (20_000, 2, 1))
    wild = fc.Forecast.from_draws(units * values, HISTORY["x"])
    tilted = wild.tilt([fc.Mean("x", [1, 2], 3 * units), fc.Variance("x", [1, 2], 0.1 * units**2)])
    assert np.isfinite(tilted.weights).all()
    np.testing.assert_allclose(tilted.mean("x") / units, 3, atol=1e-8)
    np.testing.assert_allclose((tilted.std("x") / units) ** 2, 0.1, atol=1e-8)


@pytest.mark.parametrize(
    ("views", "message"),
    [
        (
            lambda: [fc.Mean("y", 1, 0), fc.Mean("x", 1, 9)],
            r"'mean of x at 2003Q1 = 9' is imposs.*-\d.* to \d",
        ),
        (lambda: fc.Quantile("x", 1, 9), r"quantile of x.*range is -\d.* to \d"),
        (lambda: fc.Probability(x > 9, 1, at_least=0.1), "range is 0 to 0"),
        (lambda: fc.Variance("x", 1, 99), "variance of x"),
        (
            lambda: [fc.Mean("x", 1, 1), fc.Mean("y", 2, 0), fc.Mean("x", 1, 1.001)],
            "contradicts 'mean of x at 2003Q1 = 1'. Given that, the attainable range is 1 to 1",
        ),
        (
            lambda: [fc.Probability(x > 0, 1, 0.3), fc.Probability(x > 1, 1, 0.4)],
            "range is -?0 to 0.3",
        ),
        (lambda: fc.Mean("x", 1, at_least=1, at_most=0), "contradicts"),
        (lambda: fc.Mean("x", "2010Q1", 0), "mean of x: 2010Q1 is outside.*2003Q1 to 2003Q4"),
        (lambda: fc.Mean("x", 5, 0), "steps 1 to 4"),
        (lambda: fc.Mean("x", [1, 2], [1, 2, 3]), "one for each date"),
        (lambda: fc.Mean("x", 1), "takes value="),
        (lambda: fc.Mean("x", 1, np.nan), "finite"),
        (lambda: fc.Mean(x.log(), 1, 0), "undefined"),
        (lambda: fc.Probability(x > 0, 1, 20), "from 0 to 1"),
        (lambda: fc.Probability(x, 1, 0.2), "not an event"),
        (lambda: fc.Moment(lambda draws: draws.sum(), 0), "returned shape"),
        (lambda: ["mean"], "takes views"),
    ],
)
def test_views_that_cannot_hold_are_named(views, message):
    few = fc.Forecast.from_draws(np.random.default_rng(0).normal(size=(2000, 4, 2)), HISTORY)
    with pytest.raises(fc.InputError, match=message):
        few.tilt(views())


def test_a_severe_twist_warns_and_a_mild_one_does_not(forecast):
    assert not forecast.tilt(fc.Mean("x", 1, 0.3)).tilting.warnings
    with pytest.warns(fc.FancastWarning, match="severely"), pytest.warns(match="paths_per_draw"):
        forecast.tilt(fc.Mean("x", 1, 3.0))


def test_tilted_forecast_survives_saving(small_fit, tmp_path):
    tilted = small_fit.forecast(4, seed=1).tilt(
        [fc.Mean("gap", 2, 10), fc.Variance("rate", 1, 0.3)]
    )
    assert tilted.conditional is None
    tilted.save(tmp_path / "tilted.nc")
    loaded = fc.load(tmp_path / "tilted.nc")
    np.testing.assert_array_equal(loaded.weights, tilted.weights)
    pd.testing.assert_series_equal(loaded.tilting.multipliers, tilted.tilting.multipliers)
    assert repr(loaded) == repr(tilted)


def test_resampling_copies_paths_in_proportion(forecast):
    tilted = forecast.tilt([fc.Mean("x", 1, 0.8), fc.Probability(y < -1, 1, 0)])
    systematic, multinomial = (
        tilted.resample(50_000, 1, how) for how in ("systematic", "multinomial")
    )
    copies = np.bincount(systematic.draws["draw"], minlength=20_000)
    assert np.abs(copies - 50_000 * tilted.weights).max() < 1
    assert multinomial.probability(y < -1).iloc[0] == 0
    assert multinomial.mean("x").iloc[0] == pytest.approx(0.8, abs=4 / 50_000**0.5)
    assert np.ptp(multinomial.weights) == 0


HEAVY = {
    "Student's t": lambda rng, size: rng.standard_t(3, size),
    "no variance": lambda rng, size: rng.standard_t(1.5, size),
    "outliers": lambda rng, size: rng.normal(size=size) * np.where(rng.random(size) < 0.01, 10, 1),
    "lognormal": lambda rng, size: rng.lognormal(0, 0.6, size),
}


@pytest.fixture(params=HEAVY)
def heavy(request):
    values = HEAVY[request.param](np.random.default_rng(0), (20_000, 1))
    return fc.Forecast.from_draws(values, HISTORY["x"])


def fan(forecast, expression="x", step=1):
    return forecast.quantiles(expression, [0.05, 0.5, 0.95]).iloc[step - 1].to_numpy()


def lean(forecast):
    low, middle, high = fan(forecast)
    return (high + low - 2 * middle) / (high - low)


@pytest.mark.parametrize("shift", [-0.3, 0.5])
def test_a_mean_shifts_a_heavy_tailed_fan(heavy, shift):
    target = heavy.mean("x").iloc[0] + shift
    tilted = heavy.tilt(fc.Mean("x", 1, target))
    assert tilted.mean("x").iloc[0] == pytest.approx(target, abs=1e-8)
    assert 0.5 < (fan(tilted) - fan(heavy))[1] / shift < 1.2
    assert not tilted.tilting.warnings
    assert len(heavy.tilt(fc.Probability(x > fan(heavy)[2] - 0.3, 1, 0.3)).tilting.multipliers) == 1
    own = heavy.tilt(fc.Moment(lambda draws: draws[:, 0, 0], target))
    bound = heavy.tilt(fc.Mean("x", 1, **{"at_least" if shift > 0 else "at_most": target}))
    np.testing.assert_allclose(own.weights, tilted.weights, rtol=1e-6)
    assert 0.5 < (fan(bound) - fan(heavy))[1] / shift < 1.2


@pytest.mark.parametrize("stretch", [0.7, 1.4])
def test_a_variance_stretches_a_heavy_tailed_fan(heavy, stretch):
    sd = stretch * heavy.std("x").iloc[0]
    tilted = heavy.tilt(fc.Variance("x", 1, sd**2))
    assert tilted.std("x").iloc[0] == pytest.approx(sd, rel=1e-8)
    assert tilted.mean("x").iloc[0] == pytest.approx(heavy.mean("x").iloc[0], abs=1e-8)
    assert np.ptp(fan(tilted)) / np.ptp(fan(heavy)) == pytest.approx(stretch, rel=0.12)


def test_a_skewness_leans_a_heavy_tailed_fan(heavy):
    target = 1.5 if lean(heavy) > 0.3 else -1.0  # the lognormal has no room on its left
    tilted = heavy.tilt(fc.Skewness("x", 1, target))
    assert skewness(tilted, "x", 1) == pytest.approx(target, abs=1e-8)
    assert tilted.std("x").iloc[0] == pytest.approx(heavy.std("x").iloc[0], rel=1e-8)
    low, middle, high = stats.pearson3(target).ppf([0.05, 0.5, 0.95])
    gammas = (high + low - 2 * middle) / (high - low)
    assert abs(lean(tilted) - gammas) < 0.5 * abs(lean(heavy) - gammas)
    assert fan(tilted)[0] < fan(heavy)[0]


def test_bounds_that_hold_leave_a_heavy_tailed_fan_alone(heavy):
    views = [fc.Mean("x", 1, at_most=50), fc.Variance("x", 1, at_least=0.01)]
    views += [fc.Skewness("x", 1, at_least=-500), fc.Mean("x", 1, heavy.mean("x").iloc[0])]
    np.testing.assert_allclose(heavy.tilt(views).weights, heavy.weights, rtol=1e-6)


def test_moments_that_take_no_notice_of_wild_paths_describe_the_fan():
    values = np.random.default_rng(0).normal(size=(20_000, 1))
    values[:3, 0] = [3e5, -1e4, 500]
    wild = fc.Forecast.from_draws(values, HISTORY["x"])
    tilted = wild.tilt([fc.Mean("x", 1, 0.5), fc.Variance("x", 1, 1.5)])
    expected = stats.norm(0.5, 1.5**0.5).ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(fan(tilted), expected, atol=0.1)
    assert fan(wild.tilt(fc.Mean("x", 1, 0.5)))[1] == pytest.approx(0.5, abs=0.05)


def test_a_covariance_of_normal_paths_is_the_textbook_tilt(forecast):
    for value in (0.3, 0.9):
        tilting = forecast.tilt(fc.Mean(x * y, 1, value)).tilting
        exponent = tilting.multipliers.item() * forecast.evaluate(x * y).values[:, 0]
        np.testing.assert_allclose(tilting.weights, special.softmax(exponent))


def test_downside_skew_raises_the_risk_of_a_fall_in_uk_growth():
    options = {"seed": 1, "sampler": "direct", "check": False, "log_likelihood": False}
    fit = fc.TrendVAR().fit(fc.datasets.uk_macro(), 250, 250, 1, **options)
    forecast, annual = fit.forecast(8, 1, paths_per_draw=40), fc.var("growth").rolling_mean(4)
    tilted = forecast.tilt(fc.Skewness(annual, at=8, value=-1))
    assert skewness(tilted, annual, 8) == pytest.approx(-1, abs=1e-8)
    low, _, high = fan(tilted, annual, 8) - fan(forecast, annual, 8)
    assert low < -0.2
    assert high < -0.2
    assert tilted.probability(annual < 0).iloc[7] > forecast.probability(annual < 0).iloc[7]


def test_a_mean_that_the_fan_cannot_follow_is_called_out(tmp_path):
    values = np.random.default_rng(0).uniform(-1, 1, (5000, 1))
    values[:5, 0] = [300, -300, 500, -500, 400]
    with pytest.warns(fc.FancastWarning, match="'mean of x at 2003Q1 = 9' is met mostly"):
        tilted = fc.Forecast.from_draws(values, HISTORY["x"]).tilt(fc.Mean("x", 1, 9))
    tilted.save(tmp_path / "tilted.nc")
    assert fc.load(tmp_path / "tilted.nc").tilting.warnings == tilted.tilting.warnings
