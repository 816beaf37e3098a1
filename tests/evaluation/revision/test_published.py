"""The parts of a revision add up to the change in what was published, and have the right names."""

from dataclasses import replace

import numpy as np
import pytest

import fancast as fc
from tests.evaluation.revision.test_revision import CASES, case_data, fitted, future, with_draws

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


def median(forecast, expression):
    return forecast.quantiles(expression, 0.5)[0.5]


def checked(revision, old, new, expression):
    """The table by cause, once it is known to lead from one median to the other."""
    table = revision.table(expression, "cause")
    np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table["new"], atol=1e-8)
    for column, forecast in {"old": old, "new": new}.items():
        both = table.index.intersection(forecast.dates)
        assert len(both)
        np.testing.assert_allclose(table[column][both], median(forecast, expression)[both])
    return table


def tilted(forecast, name):
    return forecast.tilt(fc.Mean(name, 4, forecast.quantiles(name, 0.6).iloc[3, 0]))


@pytest.mark.parametrize("name", CASES)
def test_every_family_explains_conditions_and_judgement(name):
    now = case_data(name)
    old_fit, new_fit = fitted(CASES[name], now.iloc[:-3]), fitted(CASES[name], now)
    first, *_, last = [*new_fit.bound.observed] * 2
    level, exog = now[last].dropna().iloc[-1] + 1, future(new_fit)
    old = old_fit.forecast(9, 1, exog=exog, given={last: [level] * 5})
    new = new_fit.forecast(6, 2, exog=exog, given={last: [level + 0.25] * 2})
    new = new.centred_on({last: {new.dates[-1]: level + 2}})
    revision = fc.explain_revision(old_fit, new_fit, forecast=new, old_forecast=old)
    checked(revision, old, new, first)
    parts = checked(revision, old, new, last).loc[new.dates[:2]].iloc[:, 1:-1]
    np.testing.assert_allclose(parts.pop("assumptions"), 0.25)
    np.testing.assert_allclose(parts, 0, atol=1e-7)


@pytest.fixture(scope="module")
def rounds():
    data = fc.datasets.us_macro(["gdp", "unemployment", "rate"]).loc["1985":"2009Q2"]
    model = fc.TrendVAR(1, floors={"rate": 0.25})
    fits = [fitted(model, each, 200) for each in (data.loc[:"2008Q3"], data.loc[:"2008Q4"])]
    old = fits[0].forecast(10, 1, given={"rate": [1.0, 1.0, 0.75, 0.75, 0.75]})
    growth = {fc.var("gdp").annual_growth(): {"2009Q4": -1.0}}
    new = fits[1].forecast(10, 2, given={"rate": [0.25, 0.25, 0.5, 0.5], **growth})
    new = tilted(new, "unemployment").centred_on({"unemployment": {"2010Q2": 9.0}})
    return *fits, tilted(old, "unemployment"), new


def test_floors_levels_and_years_add_up_after_saving(rounds, tmp_path):
    old_fit, new_fit, old, new = rounds
    old.save(tmp_path / "old.nc")
    new.save(tmp_path / "new.nc")
    saved = {"old_forecast": fc.load(tmp_path / "old.nc"), "forecast": fc.load(tmp_path / "new.nc")}
    revision = fc.explain_revision(old_fit, new_fit, **saved)
    assert revision.dates[-1] == old.dates[-1]
    growth = fc.var("gdp").annual_growth()
    for each in ("gdp", growth, "unemployment", "rate"):
        checked(revision, old, new, each)
        checked(revision.to_frequency("Y"), old.to_frequency("Y"), new.to_frequency("Y"), each)
    rate = revision.table("rate").iloc[:5, 1:-1]
    np.testing.assert_allclose(rate.pop("assumptions"), [0, -0.75, -0.5, -0.25, -0.25], atol=1e-8)
    surprise = 0.25 - 1  # the outturn is below the floor, and so counts as at it
    np.testing.assert_allclose(rate.pop("2008Q4 rate"), [surprise, 0, 0, 0, 0], atol=1e-8)
    np.testing.assert_allclose(rate, 0, atol=1e-8)
    assert revision.table(growth, "cause").loc["2009Q4", "new releases"] == pytest.approx(
        0, abs=1e-8
    )
    added = [
        median(f, "unemployment") - median(f._before_judgement(), "unemployment")
        for f in (old, new)
    ]
    judgement = revision.table("unemployment")["judgement"]
    np.testing.assert_allclose(judgement[1:], (added[1] - added[0]).dropna())


def test_a_forecast_with_no_record_or_fewer_dates_is_explained_as_far_as_it_allows(rounds):
    old_fit, new_fit, old, new = rounds
    bare = replace(old, basis=None)
    revision = fc.explain_revision(old_fit, new_fit, forecast=new, old_forecast=bare)
    table = checked(revision, old, new, "rate")
    assert table.loc["2009Q4", "assumptions"] == pytest.approx(-0.25)
    assert "unrecorded" in table
    yearly = new.to_frequency("Y")
    revision = fc.explain_revision(old_fit, new_fit, forecast=yearly, old_forecast=old)
    with pytest.raises(fc.InputError, match=r"to_frequency\('Y'"):
        revision.table("rate")
    table = checked(revision.to_frequency("Y"), old.to_frequency("Y"), yearly, "rate")
    assert table.loc["2009", "assumptions"] == pytest.approx(-0.4375)
    with pytest.raises(fc.InputError, match="Give the fit that made"):
        fc.explain_revision(old_fit, new_fit, forecast=old, old_forecast=new)


def test_unchanged_assumptions_and_no_judgement_get_no_credit():
    """With known parameters that is exact, however far the conditions are from the model's path."""
    data = fc.datasets.us_macro(["inflation", "rate"]).loc[:"1979Q4"]
    old_fit = fitted(fc.StructuralVAR(1, "reduced"), data.iloc[:-1])
    for name in ("coefficients", "covariance"):
        draws = old_fit.idata["posterior"][name].values
        draws[:] = draws[0, 0]
    new_fit = with_draws(old_fit, data)
    old = old_fit.forecast(5, 1, given={"rate": [6.0] * 4})
    new = new_fit.forecast(4, 2, given={"rate": [6.0] * 3})
    revision = fc.explain_revision(old_fit, new_fit, forecast=new, old_forecast=old)
    table = checked(revision, old, new, "inflation")
    assert "judgement" not in table
    np.testing.assert_allclose(table[["assumptions", "re-estimation"]], 0, atol=1e-8)
    assert revision.releases.loc["rate", "old"].item() == pytest.approx(6)


def test_a_forecast_remembers_its_exogenous_values(tmp_path):
    data = fc.datasets.us_macro(["inflation", "rate"]).loc[:"1979Q4"]
    model = fc.StructuralVAR(1, "reduced", exog=["rate"])
    fits = fitted(model, data.iloc[:-1]), fitted(model, data)
    fits[0].forecast(3, 1, exog={"rate": 7}).save(tmp_path / "old.nc")
    both = {
        "old_forecast": fc.load(tmp_path / "old.nc"),
        "forecast": fits[1].forecast(2, exog={"rate": 9}),
    }
    told = fc.explain_revision(*fits, 2, exog={"rate": 9}, old_exog={"rate": 7})
    remembered = fc.explain_revision(*fits, **both)
    np.testing.assert_allclose(remembered.table()["exogenous"], told.table()["exogenous"])
    with pytest.raises(fc.InputError, match="the forecast remembers"):
        fc.explain_revision(*fits, **both, old_exog={"rate": 8})


def test_a_report_explains_the_medians_that_it_shows(rounds, tmp_path):
    old_fit, new_fit, old, new = rounds
    of_the_model = fc.explain_revision(old_fit, new_fit, 10)
    for options in ({"previous": (old_fit, old)}, {"previous": old, "revision": of_the_model}):
        fc.report(new_fit, new, tmp_path / "report.html", **options)
        page = (tmp_path / "report.html").read_text()
        assert "By calendar year" in page
        assert "<td>-0.44</td>" in page  # the assumed rate in 2009


@pytest.mark.parametrize("given", [None, {"rate": [5.0] * 6}])
def test_a_forecast_from_another_model_has_its_difference_named(given):
    data = fc.datasets.us_macro(["inflation", "rate"]).loc[:"2005Q4"]
    old_fit, new_fit = (fitted(fc.StructuralVAR(2), data.iloc[:end]) for end in (-1, None))
    theirs = fitted(fc.StructuralVAR(1), data.iloc[:-1]).forecast(6, 1, given=given)
    ours, new = old_fit.forecast(6, 0, given=given), new_fit.forecast(5, 1)
    same, other = (
        checked(
            fc.explain_revision(old_fit, new_fit, forecast=new, old_forecast=old),
            old,
            new,
            "inflation",
        )
        for old in (ours, theirs)
    )
    assert "other model or run" not in same
    causes = same.columns.drop(["old", "skew and noise"])
    np.testing.assert_allclose(other[causes], same[causes], atol=1e-8)
    gap = other["other model or run"] + other["skew and noise"] - same["skew and noise"]
    np.testing.assert_allclose(gap, same["old"] - other["old"], atol=1e-8)
