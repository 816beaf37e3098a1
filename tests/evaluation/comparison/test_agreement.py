"""The default comparison against refitting at every date. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.evaluation.comparison.left_out import _exact_densities, _refitted
from tests.montecarlo import assert_small

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fancast.FancastWarning")]

OPTIONS = {"chains": 1, "seed": 1, "sampler": "direct", "check": False, "progress": False}
CHAN = ["UC", "UC-MA", "UCSV", "UCSV-MA", "AR(1)", "AR(1)-MA", "AR(2)", "AR(2)-MA"]


def assert_agrees(rows):
    table = pd.DataFrame(rows, ["default", "mcse", "refitted", "its error"]).T
    table["z"] = (table["default"] - table["refitted"]) / np.hypot(
        table["mcse"], table["its error"]
    )
    print(table.round(2))
    assert_small(table["z"].to_numpy())


def test_trend_vars_agree_with_a_backtest():
    data = fc.datasets.us_macro().loc["1970":"2007"]
    models = {str(x): fc.TrendVAR(prior=fc.TrendVARPrior(drift=x)) for x in (0.075, 0.25, 0.75)}
    fits = {name: model.fit(data, 20, 20, **OPTIONS) for name, model in models.items()}
    table = fc.compare(fits, start="1998Q1")
    options = {"draws": 300, "tune": 200, "chains": 1, "thin": 1, "extend": 1, "workers": 1}
    record = fc.backtest(models, data, "1997Q4", [1], paths_per_draw=4, progress=False, **options)
    rows = {}
    for name, scores in record.joint.groupby("model"):
        assert len(scores) == len(table.attrs["scores"][name])
        theirs = scores["log_score"].sum(), np.linalg.norm(scores["log_score_se"])
        rows[name] = *table.loc[name, ["elpd", "mcse"]], *theirs
    assert_agrees(rows)


def test_chans_models_agree_with_a_refit_without_each_date():
    data, rng = fc.datasets.us_macro("inflation").loc["1995":"2009"], np.random.default_rng(0)
    lags = {name: int(name[3]) if name.startswith("AR") else 0 for name in CHAN}
    fits = {name: fc.preset(name).fit(data[2 - lags[name] :], 2000, **OPTIONS) for name in CHAN}
    table, rows = fc.compare(fits), {}
    assert "exact" in table.attrs["method"]
    for name, fit in fits.items():
        logs = _exact_densities(fit)["y"][0, ::5].to_pandas()
        values, errors = np.transpose([_refitted(fit, at, logs[at].values, rng) for at in logs])
        rows[name] = *table.loc[name, ["elpd", "mcse"]], values.sum(), np.linalg.norm(errors)
    assert_agrees(rows)
