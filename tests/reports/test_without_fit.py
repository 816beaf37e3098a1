import numpy as np
import pandas as pd
import pytest

import fancast as fc


def walk(data, horizon, seed):
    steps = np.random.default_rng(seed).normal(0, 0.5, (500, horizon, data.shape[1]))
    return fc.Forecast.from_draws(data.ffill().to_numpy()[-1] + steps.cumsum(axis=1), data)


def test_another_programs_forecast_gets_a_report(us, tmp_path):
    data, path = us.loc["1990":"2004", ["rate"]], tmp_path / "report.html"
    entries = {"Mine": walk, "Walk": fc.RandomWalk()}
    record = fc.backtest(entries, data, "2003Q4", [1], workers=1, progress=False)
    forecast = walk(data, 8, 0).tilt(fc.Mean("rate", 4, 2.2))
    extras = {"record": record, "previous": walk(data[:-1], 8, 0), "events": fc.var("rate") > 3}
    fc.report(forecast, path, **extras)
    page = path.read_text(encoding="utf-8")
    for heading in ("Fan charts", "Events", "Judgement", "Track record", "By calendar year"):
        assert f"<h2>{heading}" in page
    assert "<h2>Convergence" not in page
    assert "has not been checked" in page
    with pytest.raises(fc.InputError, match="then a path"):
        fc.report(forecast)


def test_it_counts_quarters_if_a_series_has_only_those(tmp_path):
    months = pd.period_range("2000-01", periods=60, freq="M")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), months, ["jobs", "gdp"])
    data.loc[months.month % 3 != 0, "gdp"] = np.nan
    fc.report(walk(data, 6, 0), path=tmp_path / "report.html")
    assert "count in quarters" in (tmp_path / "report.html").read_text(encoding="utf-8")
