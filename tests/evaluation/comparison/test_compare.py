import re
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fancast as fc

OPTIONS = {"draws": 200, "tune": 50, "chains": 2, "seed": 1, "sampler": "direct", "check": False}


def series(ma):
    values = lfilter([1, ma], [1], np.random.default_rng(0).normal(size=200))
    return pd.Series(values, pd.period_range("1970Q1", periods=200, freq="Q"), name="y")


def test_the_true_model_wins_and_the_table_says_how():
    data = series(0.7)
    fits = {f"MA({q})": fc.MASV(None, q, "constant").fit(data, **OPTIONS) for q in (0, 1)}
    table = fc.compare(fits)
    assert list(table.index) == ["MA(1)", "MA(0)"]
    assert table.loc["MA(0)", "elpd_diff"] < -3 * table.loc["MA(0)", "dse"]
    assert table["unreliable_dates"].tolist() == [0, 0]
    assert repr(table.round(1)[["elpd"]]).startswith("Leave-one-out, of each date given all the")
    assert "exact" in table._repr_html_()
    assert az.compare({name: fit.idata for name, fit in fits.items()}).index[0] == "MA(1)"


def test_cancelling_ar_and_ma_terms_earn_nothing_on_white_noise():
    """They would gain tens of points if y[t] stayed among the lags when it is left out."""
    data = series(0.0)
    table = fc.compare(
        {
            "noise": fc.MASV(fc.AR(0), 0, "constant").fit(
                data[1:], log_likelihood=False, **OPTIONS
            ),
            "ARMA": fc.MASV(fc.AR(1), 1, "constant").fit(data, **OPTIONS),
        }
    )
    assert table.loc["ARMA", "elpd"] < table.loc["noise", "elpd"] + 3


def test_fits_on_other_dates_are_refused_with_a_remedy_that_works():
    data, names = series(0.5), ["UC", "AR(1)", "AR(2)"]
    fits = {name: fc.preset(name).fit(data, **OPTIONS) for name in names}
    with pytest.raises(fc.InputError, match="different observations") as refusal:
        fc.compare(fits, by="loo")
    advice = re.findall(r"'(\S+)' to data.loc\['(\w+)':'(\w+)'\]", str(refusal.value))
    assert [step[:2] for step in advice] == [("UC", "1970Q3"), ("AR(1)", "1970Q2")]
    for name, start, end in advice:
        fits[name] = fc.preset(name).fit(data.loc[start:end], **OPTIONS)
    assert set(fc.compare(fits).index) == set(names)


def test_other_mistakes_are_refused():
    data, model = series(0.5), fc.MASV(None, 0, "constant")
    fit = model.fit(data, **OPTIONS)
    for fits, message in [
        ([fit, fit], "two or more fits by name"),
        ({"a": fit, "b": model}, "Pass the result of model.fit"),
        ({"a": fit, "b": model.fit(2 * data, **OPTIONS)}, "different values of 'y' at 1995Q1"),
        ({"a": fit, "b": model.fit(data.rename("z"), **OPTIONS)}, "share no variable"),
        ({"a": fit, "b": model.fit(data, **OPTIONS | {"draws": 10})}, "100 or more draws"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.compare(fits)


def test_a_var_is_aligned_by_its_training_sample(us):
    data, model = us["inflation"][:60], fc.preset("UC")
    fits = {"VAR": fc.TVPVAR(1).fit(data, **OPTIONS), "UC": model.fit(data, **OPTIONS)}
    with pytest.raises(fc.InputError, match=r"'UC' to data.loc\['1964Q2':'1974Q1'\]"):
        fc.compare(fits, by="loo")
    table = fc.compare(fits | {"UC": model.fit(data["1964Q2":], **OPTIONS)}, by="loo")
    assert np.isfinite(table["elpd"]).all()


def with_outlier(us, dates=60):
    data = us["inflation"][:dates].copy()
    data.iloc[40] += 9
    return data


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_an_outliers_score_is_a_ratio_of_evidence_with_either_kind_of_error(us):
    data, options = with_outlier(us), OPTIONS | {"draws": 600}
    date, models = (
        data.index[40],
        {e: replace(fc.preset("UC"), errors=e) for e in ("normal", "student")},
    )
    fits = {name: model.fit(data, **options) for name, model in models.items()}
    table = fc.compare(fits)
    assert table["refits"]["normal"] >= 1
    assert table["unreliable_dates"].tolist() == [0, 0]
    for name, model in models.items():
        without = model.fit(data.mask(data.index == date), **options)
        exact = fc.evidence(fits[name]).log - fc.evidence(without).log
        assert table.attrs["scores"][name][str(date)] == pytest.approx(exact, abs=0.6)
