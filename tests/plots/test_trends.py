import re

import numpy as np
import pandas as pd
import pytest

import fancast as fc

NAME, SURVEY = r"<b>US$ \bad{ $", "$a^$"


@pytest.fixture(scope="module")
def fit():
    data = fc.datasets.us_macro(["inflation", "rate", "unemployment"]).loc["1985Q1":]
    data.loc["1995Q1", "inflation"] += 80
    data[SURVEY] = data["inflation"].rolling(20).median()
    model = fc.TrendVAR(1, anchors={NAME: SURVEY, "rate": (3, 5)}, floors={"rate": 0.25})
    options = {"seed": 1, "sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
    renamed = data.rename(columns={"inflation": NAME})
    return fc.Positive(model, "unemployment").fit(renamed, 50, 100, 1, **options)


def drawn(ax):
    """The legend's words and the lines, once the figure has been drawn."""
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()], ax.lines


def test_a_trend_has_its_data_anchor_and_outliers(fit):
    words, (median, data, survey, outliers) = drawn(ax := fc.plot_trend(fit, NAME))
    assert words[-2:] == [f"Anchor: {SURVEY}", "Outlier"]
    np.testing.assert_allclose(median.get_ydata(), np.median(fit.trend(NAME), axis=(0, 1)))
    np.testing.assert_allclose(data.get_ydata(), fit.data[NAME])
    np.testing.assert_allclose(survey.get_ydata(), fit.data[SURVEY].dropna())
    assert ax.get_ylim()[1] < fit.data[NAME].max() == max(outliers.get_ydata())
    assert list(fc.plot_trend(fit, "rate").lines[2].get_ydata()) == [3, 5]
    _, (median, data, *_) = drawn(fc.plot_trend(fit, "unemployment"))
    np.testing.assert_allclose(data.get_ydata(), fit.data["unemployment"])
    assert min(data.get_ydata()) < median.get_ydata()[0] < max(data.get_ydata())


def test_volatility_and_shadow_are_the_fits_own(fit):
    _, (median,) = drawn(fc.plot_volatility(fit, NAME))
    np.testing.assert_allclose(median.get_ydata(), np.median(fit.volatility(NAME), axis=(0, 1)))
    _, (median, floor, data) = drawn(fc.plot_shadow(fit, "rate"))
    assert median.get_ydata()[-1] == pytest.approx(np.median(fit.shadow("rate")[..., -1]))
    assert median.get_ydata()[0] == data.get_ydata()[0]
    assert set(floor.get_ydata()) == {0.25}


def test_a_variable_must_be_named_and_exist(fit):
    for plot, arguments, message in [
        (fc.plot_trend, (), "Say which variable"),
        (fc.plot_volatility, (), "Say which variable"),
        (fc.plot_volatility, ("rat",), "Did you mean 'rate'"),
        (fc.plot_trend, (SURVEY,), "no variable"),
        (fc.plot_shadow, (NAME,), "has no floor"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            plot(fit, *arguments)


def test_a_projection_is_marked_where_it_meets_the_fan(fit):
    forecast = fit.forecast(3, seed=1)
    path = pd.Series([1.0, 2, 3, 4], pd.period_range("2010Q1", periods=4, freq="Q"), name=SURVEY)
    words, lines = drawn(fc.plot_fan(forecast, "rate", projection=path))
    assert (words[-1], list(lines[-1].get_ydata())) == (SURVEY, [1, 2])
    with pytest.raises(fc.InputError, match="no value from 2009Q4 to 2010Q2"):
        fc.plot_fan(forecast, "rate", projection=path.iloc[2:])


def test_the_report_shows_them_and_keeps_names_as_text(fit, tmp_path):
    fc.report(fit, fit.forecast(2, seed=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page
    assert "<td>1995Q1</td><td>&lt;b&gt;US$" in page
    assert (page.count('alt="Trends"'), page.count('alt="Shadow values"')) == (1, 1)


def test_the_summary_is_blank_where_an_expression_has_no_value(fit, tmp_path):
    rate, path = fc.var("rate"), tmp_path / "report.html"
    charts, events = {"Sum": rate.cumsum(5)}, {"High": (rate > 99).ever(5)}
    fc.report(fit, fit.forecast(8, seed=1), path, charts=charts, events=events)
    assert re.search(
        r"<td>Sum</td>(<td></td>){2}<td>[\d.]+ \([\d.]+ to [\d.]+\)</td>", path.read_text()
    )
    assert "<td>High</td><td></td><td></td><td>under 1%</td>" in path.read_text()
