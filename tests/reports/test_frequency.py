"""A report on published levels, with quarterly GDP among monthly series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.reports.contents import Report
from fancast.reports.frequency import at_report_frequency
from fancast.reports.pack import Pack

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

RECESSION = (fc.var("gdp").growth() < 0).consecutive(2)


@pytest.fixture(scope="module")
def fit():
    rng, dates = np.random.default_rng(0), pd.period_range("2005-01", "2020-01", freq="M")
    logs = pd.DataFrame(rng.normal(0.002, [0.002, 0.006], (len(dates), 2)), dates, ["cpi", "gdp"])
    data = 100 * np.exp(logs.cumsum())
    data["gdp"] = data["gdp"].rolling(3).mean().where(dates.month % 3 == 0)
    data["rate"] = np.maximum(0.25, 1 + np.sin(np.arange(len(dates)) / 17) + 30 * logs["cpi"])
    model = fc.TrendVAR(2, levels=["cpi", "gdp"], floors={"rate": 0.25})
    return model.fit(data, 30, 30, 1, seed=1, sampler="direct", thin=1)


@pytest.fixture(scope="module")
def report(fit):
    forecast = fit.forecast(24, seed=1, paths_per_draw=10, given={"cpi": {"2020-02": 144.0}})
    return Report(fit, forecast, "Title", {}, {"recession": RECESSION})


def test_a_recession_counts_quarters(report):
    gdp = report.forecast.draws.sel(variable="gdp").to_pandas()
    falls = [gdp[a] < gdp[b] for a, b in [("2020-12", "2020-09"), ("2020-09", "2020-06")]]
    chance = report.tables["events"].loc[("recession", "2020Q4"), "probability"]
    assert 0 < chance == pytest.approx(np.mean(falls[0] & falls[1]))
    assert replace(report, freq="M").shown is report.forecast


def test_an_event_of_quarterly_series_is_not_counted_in_months(report):
    falls = fc.var("gdp").growth() < 0
    for event in (RECESSION, falls.ever(), falls.throughout()):
        with pytest.raises(fc.InputError, match="would count months"):
            report.forecast.probability(event)
    either = falls | (fc.var("cpi").growth() < 0)
    assert report.forecast.probability(either.ever()).is_monotonic_increasing


def test_quarters_keep_floors_and_conditions_and_are_not_converted_twice(report, fit):
    shown = report.shown
    assert at_report_frequency(shown, fit, None) is at_report_frequency(shown, fit, "Q") is shown
    assert (shown.floors.loc[shown.dates, "rate"] == 0.25).all()
    assert [name for name, each in shown.descriptions.items() if each.conditions] == ["cpi"]
    again = replace(report, forecast=shown)
    for name in ("quantiles", "events", "by_year"):
        pd.testing.assert_frame_equal(again.tables[name], report.tables[name])
    with pytest.raises(fc.InputError, match="finer than the forecast"):
        at_report_frequency(shown, fit, "M")


def test_a_level_is_charted_as_its_annual_rate_and_tabled_as_both(report, fit):
    assert list(report.fans) == ["cpi annual growth", "gdp annual growth", "rate"]
    assert report.fan("cpi annual growth", None).get_ylabel() == "% on a year earlier"
    medians = report.tables["quantiles"][0.5]
    before = fit.data["cpi"]["2019-04":"2019-06"].mean()
    assert medians["cpi annual growth", "2020Q2"] == pytest.approx(
        100 * (medians["cpi", "2020Q2"] / before - 1)
    )


def test_a_year_has_the_growth_of_its_average(report, fit):
    means = fit.data.groupby(fit.data.index.year).mean()
    years = report.tables["by_year"]
    for name in ("cpi", "gdp"):
        row = years.loc[name, "2019"]
        assert row[0.05] == pytest.approx(100 * (means[name][2019] / means[name][2018] - 1))
        assert row["kind"] == "data"
    assert years.loc[("rate", "2019"), 0.5] == pytest.approx(means["rate"][2019])


def test_the_page_says_how_it_counts_and_what_was_chosen(report, fit):
    page = Pack(replace(report, previous=report.forecast)).html()
    assert "Data to 2020-01, except gdp (to 2019Q4)" in page
    assert "count in quarters" in page
    assert f"<td>{fit.series.loc['gdp', 'modelled_as']}</td>" in page
    assert "Quantiles of the level of cpi" in page
