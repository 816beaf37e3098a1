import shutil

import numpy as np
import pandas as pd
import pytest

from replications.survey import model_entry, sources
from replications.survey.rounds import forecast_round
from replications.survey.scoring import ratios, scores
from tests.outside import outside

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

ROUND = pd.Period("1996Q1")  # whose vintage of GDP ends a quarter early


@pytest.fixture(scope="module")
def folder():
    return outside("data/spf_histograms.csv").parent


@pytest.fixture(scope="module")
def draws(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model_entry, "KEPT", 20)
        patch.setattr(model_entry, "TUNE", 10)
        yield forecast_round(folder, ROUND)


def altered(folder, copy, change):
    """The contest's files, with `change` applied to each as (name, table)."""
    for name in ["spf_mean", "fred_md_28", *(f"us_rtdsm_{x}" for x in sources.FILES.values())]:
        table = pd.read_csv(folder / f"{name}.csv", index_col="date")
        if change(name, table):
            table.to_csv(copy / f"{name}.csv")
        else:
            shutil.copy(folder / f"{name}.csv", copy)
    return forecast_round(copy, ROUND)


def test_a_round_has_every_cell_and_is_scored_beside_the_histograms(folder, draws):
    sizes = draws.groupby(["entry", "variable", "target_year"]).size()
    assert len(sizes) == 12
    assert (sizes == 2000).all()
    scored = scores(folder, draws)
    assert len(scored) == 8
    assert (scored["score"] < 1.5).all()
    assert list(ratios(scored).index) == ["model", "survey"]


def test_the_model_has_published_levels_and_only_indicators_in_the_rounds_quarter(folder):
    known = sources.known_at(folder, pd.Period("2008Q4")).without_short_forecasts()
    data = model_entry.series(known)
    for name in ("growth", "inflation"):
        np.testing.assert_array_equal(data[name].dropna(), known.latest(name).loc["1960Q1":])
    edge = data.loc["2008Q4"].dropna()
    assert list(edge.index) == ["rise in unemp", "stocks", "oil", "credit spread", "term spread"]
    months = known.latest("unemp")
    rise = months["2008-10"] / months["2008-07":"2008-09"].mean()
    assert edge["rise in unemp"] == pytest.approx(100 * np.log(rise))
    assert edge["stocks"] == known.markets.loc["2008-10", "S&P 500"]


def test_nothing_published_after_a_round_changes_it(folder, draws, tmp_path):
    def spoil(name, table):
        if name.startswith("us_rtdsm"):
            later = table.columns[[column[-4:] for column in table].index("96Q2") :]
            table[later] *= np.linspace(1, 2, len(table))[:, None]
        else:
            table.loc["1996Q2" if name == "spf_mean" else "1996-02" :] *= 3
        return True

    pd.testing.assert_frame_equal(altered(folder, tmp_path, spoil), draws)


def test_the_model_sees_no_short_run_forecast(folder, draws, tmp_path):
    def spoil(name, table):
        if name == "spf_mean":
            table[table.columns.difference(sources.TEN_YEARS)] += 1
        return name == "spf_mean"

    same = altered(folder, tmp_path, spoil)["value"].to_numpy() == draws["value"].to_numpy()
    np.testing.assert_array_equal(same, draws["entry"] == "model")
