import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fancast as fc
from tests.outside import outside

RHO, STEPS = 0.8, np.arange(5)


def record(rounds, seed=0, sd=1.0, shocks=None):
    """An AR(1), and the best forecasts of it by someone who has seen the date before the round."""
    shocks = np.random.default_rng(seed).standard_normal(rounds) if shocks is None else shocks
    values, dates = shocks * sd, pd.period_range("1700Q1", periods=rounds, freq="Q")
    for t in range(1, rounds):
        values[t] += RHO * values[t - 1]
    table = pd.DataFrame(np.outer(values[:-1], RHO ** (STEPS + 1)), dates[1:], STEPS + 1)
    return table, pd.Series(values, dates, name="y")


def true_covariance():
    effects = np.tril(RHO ** np.subtract.outer(STEPS, STEPS).astype(float))
    return effects @ effects.T


def test_the_fan_has_the_centre_spread_and_dependence_of_the_true_errors():
    table, outturns = record(800)
    fan = fc.from_past_errors(table, outturns, paths=20_000, seed=1)
    assert list(fan.dates) == list(table.index[-1] + STEPS)
    np.testing.assert_allclose(fan.mean("y"), table.iloc[-1])
    np.testing.assert_allclose(fan.quantiles("y", 0.5)[0.5], table.iloc[-1], atol=1e-3)
    np.testing.assert_allclose(np.cov(fan.draws.values[..., 0].T), true_covariance(), rtol=0.15)
    variance = fan.conditional["variance"].mean("sample").values[:, 0]
    np.testing.assert_allclose(variance, fan.std("y") ** 2, rtol=0.05)
    assert fan.check().ok


def test_bands_follow_recent_errors_but_not_one_outlier():
    def width(sd):
        fan = fc.from_past_errors(*record(200, sd=sd), seed=1)
        return np.diff(fan.interval("y", 0.68).iloc[0]).item() / 2

    calm, recent = np.ones(200), np.arange(200) >= 140
    assert width(np.where(recent, 3.0, 1.0)) == pytest.approx(3, rel=0.35)
    assert width(np.where(recent, 1.0, 3.0)) == pytest.approx(1, rel=0.35)
    assert width(np.where(np.arange(200) == 185, 200.0, 1.0)) < 1.5 * width(calm)


def test_a_forecaster_who_updates_slowly_gets_the_wider_bands_that_the_errors_show():
    table, outturns = record(800)
    slow = table.ewm(alpha=0.3).mean()
    errors = [(outturns.shift(-step) - slow[step + 1]).std() for step in STEPS]
    sd = fc.from_past_errors(slow, outturns, paths=20_000, seed=1).std("y")
    np.testing.assert_allclose(sd / sd.iloc[0], np.divide(errors, errors[0]), rtol=0.08)
    updates = [outturns - slow[1], *(slow[step].shift(-1) - slow[step + 1] for step in STEPS[1:])]
    assert sd.iloc[-1] / sd.iloc[0] > 1.1 * np.sqrt(sum(map(np.var, updates)) / updates[0].var())


def test_steps_left_out_are_interpolated_and_the_others_keep_their_spread():
    table, outturns = record(800)
    fan = fc.from_past_errors(table[[1, 2, 5]], outturns, seed=1)
    np.testing.assert_allclose(fan.mean("y").iloc[1:], np.linspace(*table.iloc[-1][[2, 5]], 4))
    np.testing.assert_allclose(fan.std("y"), np.diag(true_covariance()) ** 0.5, rtol=0.1)
    assert "interpolated at 2 dates" in fan.notes[0]


def test_variables_keep_their_correlation_and_the_fan_is_an_ordinary_forecast(tmp_path):
    first, second = np.random.default_rng(0).standard_normal((2, 800))
    (a, y), (b, z) = record(800, shocks=first), record(800, shocks=0.6 * second - 0.8 * first)
    fan = fc.from_past_errors(
        {"y": a, "z": b.iloc[300:, :4]}, pd.DataFrame({"y": y, "z": z}), seed=1
    )
    assert len(fan.dates) == 4
    assert stats.spearmanr(fan.draws.values[:, 0]).statistic == pytest.approx(-0.8, abs=0.12)
    fan.save(tmp_path / "fan.nc")
    assert fc.load(tmp_path / "fan.nc").notes == fan.notes
    assert np.isfinite(fc.score(fan, pd.DataFrame({"y": y, "z": z}))["log_score"]).all()
    assert fan.tilt(fc.Mean("y", at=1, value=a.iloc[-1, 0] + 0.3)).mean("z").iloc[0] < b.iloc[-1, 0]


def test_nothing_after_the_latest_round_is_used_and_units_do_not_matter():
    table, outturns = record(80)
    table = table.iloc[:-10]
    fan = fc.from_past_errors(table, outturns, seed=1).draws
    altered = outturns.where(outturns.index < table.index[-1], 99.0)
    np.testing.assert_array_equal(fc.from_past_errors(table, altered, seed=1).draws, fan)
    scaled = fc.from_past_errors(1e6 * table.rename(columns=str), 1e6 * outturns, seed=1)
    np.testing.assert_allclose(scaled.draws / 1e6, fan, atol=1e-6)


def test_a_step_that_is_never_revised_and_a_skipped_round_are_harmless():
    table, outturns = record(600)
    table[[4, 5]] = 0.0
    fan = fc.from_past_errors(table.drop(table.index[50]), outturns, seed=1)
    assert fan.std("y").iloc[-1] == pytest.approx(outturns.std(), rel=0.2)


def test_readings_are_weighed_against_a_model_by_the_noise_in_their_record():
    table, outturns = record(400)
    data = outturns.iloc[:-1].to_frame()
    options = {"sampler": "direct", "seed": 1, "check": False, "log_likelihood": False}
    fit = fc.MASV(fc.AR(1), 0, "constant").fit(data, 300, 20, 1, **options)
    table.iloc[-1] += 2.0
    noisy = table + 3 * np.random.default_rng(1).standard_normal(table.shape)
    noisy.iloc[-1] = table.iloc[-1]

    def pull(survey, **options):
        given = fc.as_readings(survey[[1, 5]], data, **options)
        forecast = fit.forecast(given=given, seed=1, paths_per_draw=10)
        return (forecast.mean("y") - fit.forecast(5, seed=1, paths_per_draw=10).mean("y")).iloc[0]

    assert 0 < pull(noisy, measured=True) < pull(table, measured=True) / 2 < 0.6
    assert pull(table) == pytest.approx(2, abs=0.15)


def test_a_survey_that_knows_what_the_model_does_leaves_its_bands_as_wide_as_the_true_errors():
    table, outturns = record(800)
    data = outturns.iloc[:-1].to_frame()
    options = {"sampler": "direct", "seed": 1, "check": False, "log_likelihood": False}
    fit = fc.MASV(fc.AR(1), 0, "constant").fit(data, 300, 20, 1, **options)
    forecast = fit.forecast(given=fc.as_readings(table, data), seed=1, paths_per_draw=20)
    np.testing.assert_allclose(forecast.std("y"), np.diag(true_covariance()) ** 0.5, rtol=0.08)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, y: (t.rename(columns={1: "CPI2"}), y), "column 'CPI2'"),
        (lambda t, y: (t.iloc[-8:], y), "too short.*step 1 has an outturn in 7"),
        (lambda t, y: (t.iloc[::2], y), "too short"),
        (lambda t, y: (t, y.to_frame().assign(z=1)), "Say which variable"),
        (lambda t, y: ({"x": t}, y), "no variable 'x'"),
        (lambda t, y: ({}, y), "no forecasts"),
        (lambda t, y: (t[1], y), "must be a frame"),
        (lambda t, y: (t.reindex(t.index + 1), y), "latest round"),
        (lambda t, y: (t, fc.to_frequency(y, "Y")), "frequency"),
        (lambda t, y: (0 * t, 0 * y), "never been wrong"),
        (lambda t, y: ({"y": t, "z": t[:-1]}, y.to_frame().assign(z=y)), "different dates"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(fc.InputError, match=message):
        fc.from_past_errors(*change(*record(60)))


def test_the_bank_of_englands_record_gives_calibrated_bands():
    source = fc.read(outside("data/boe_point_1997_2024.csv"))
    table = source.filter(like="inf_f").rename(columns=lambda name: int(name[5:]) + 1)
    outturns, inside = source["inf_data"], []
    with pytest.warns(fc.FancastWarning, match="add 1 to the columns"):
        fc.from_past_errors(table.rename(columns=lambda step: step - 1), outturns)
    for end in table.index[30:-14:5]:
        band = fc.from_past_errors(table[:end], outturns, paths=400, seed=1).interval("inf_data")
        inside.append(outturns[band.index].between(band["low"], band["high"]).to_numpy())
    assert 0.75 < np.mean(inside) < 0.98
