"""Entries are compared at the same origins, and tests allow for late publication."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.reports.track_record import record_section

QUIET = {"workers": 1, "progress": False}
LATE = pd.period_range("1974Q1", "1975Q4", freq="Q")


@pytest.fixture(scope="module")
def data():
    return fc.datasets.us_macro(["rate", "inflation"]).loc[:"1976Q4"]


def fans(rounds, mode=6.0):
    each = [fc.TwoPieceNormal([mode] * 2, 1.0, 1.0, [date, date + 1]) for date in rounds]
    return fc.Published(each, "rate")


@pytest.fixture(scope="module")
def uneven(data):
    entries = {"late": fans(LATE), "long": fans(data.index[-30:], 5.0), "walk": fc.RandomWalk()}
    return fc.backtest(entries, data, "1969Q4", [1, 2], **QUIET)


def test_every_table_is_that_of_a_backtest_over_the_shared_origins(uneven):
    rows = uneven.scores
    cut = replace(uneven, scores=rows[rows["origin"].isin(LATE - 1) | rows["variable"].ne("rate")])
    for table in (fc.Record.summary, fc.Record.pit_tests, lambda r: r.diebold_mariano("walk")):
        pd.testing.assert_frame_equal(table(uneven), table(cut))
        assert (table(uneven).loc["rate", "count"] == 8).all()
    assert uneven.summary().loc[("inflation", 1, "walk"), "count"] == 28


def test_ratios_are_those_of_the_summary_and_say_how_many_origins_remain(data, uneven):
    rate = data["rate"]
    misses = {"late": rate - 6, "long": rate - 5, "walk": rate.diff()}
    rmsfe = pd.Series({name: (x[LATE] ** 2).mean() ** 0.5 for name, x in misses.items()})
    np.testing.assert_allclose(uneven.summary()["rmsfe"]["rate", 1], rmsfe)
    with pytest.warns(fc.FancastWarning, match="8 of 28 for 'rate' at horizon 1"):
        ratios = uneven.relative("walk").loc["rate", 1]
    np.testing.assert_allclose(ratios, rmsfe / rmsfe["walk"])
    assert "8 of 28" in repr(uneven)


def test_an_entrys_own_origins_can_be_asked_for(uneven):
    assert uneven.summary(shared=False)["count"]["rate", 1].tolist() == [8, 28, 28]
    assert uneven.select(["long", "walk"]).summary()["count"]["rate", 1].tolist() == [28, 28]
    with pytest.raises(fc.InputError, match="Each model"):
        uneven.select("lng")


def test_plots_and_the_report_use_the_shared_origins(uneven):
    ax = fc.plot_score_differences(uneven, "walk", "rate")
    assert [len(line.get_xdata()) for line in ax.lines[:2]] == [8, 8]
    assert "8 origins" in ax.get_title("left")
    for ax in fc.plot_pits(uneven, "rate"):
        assert sum(bar.get_height() for bar in ax.containers[0]) == 8
    assert "8 of 28" in record_section(uneven)["left_out"]


def test_entries_that_share_no_origin_are_not_compared(data):
    entries = {"early": fans(LATE - 12), "late": fans(LATE), "walk": fc.RandomWalk()}
    record = fc.backtest(entries, data, "1969Q4", [1], **QUIET)
    with pytest.warns(fc.FancastWarning, match="share no origin for 'rate'"):
        assert record.summary().index.tolist() == [("inflation", 1, "walk")]
    published = record.select(["early", "late"])
    with pytest.raises(fc.InputError, match=r"share no origin.*select"):
        published.summary()
    assert "0 of 16" in repr(published)


def test_events_are_compared_where_every_entry_has_them(data):
    events = {"rate": fc.var("rate") > 6, "inflation": fc.var("inflation") > 6}
    entries = {"both": fc.RandomWalk(), "one": fc.RandomWalk()}
    options = QUIET | {"events": events, "columns": {"one": ["rate"]}}
    record = fc.backtest(entries, data, "1974Q4", [1], **options)
    record = replace(record, events=record.events.query("model == 'both' or origin >= '1975Q4'"))
    assert record.hit_tables()["count"].tolist() == [4, 4, 8]
    assert record.hit_tables(together=True)["count"].tolist() == [4, 4]


def test_pool_weights_are_shrunk_by_default_and_from_shared_origins(uneven):
    crps = uneven.summary()["crps"]["rate", 1][["late", "walk"]] ** (-8 * 8 / (8 + 8))
    np.testing.assert_allclose(uneven.pool_weights(["late", "walk"]), crps / crps.sum())


@pytest.mark.parametrize("kind", ["lags", "vintages", "transform"])
def test_tests_allow_for_the_overlap_that_a_late_series_adds(data, kind, tmp_path):
    def late(frame):
        return frame.assign(rate=frame["rate"].iloc[:-2])

    source, options = {
        "lags": (data, {"publication_lags": {"rate": 2}}),
        "vintages": ([late(data.loc[:end]) for end in data.index[-30:]], {"outturns": data}),
        "transform": (data, {"transform": late, "outturns": data}),
    }[kind]
    entries = {"fan": fans(data.index[-30:]), "walk": fc.RandomWalk()}
    fc.backtest(
        entries, source, "1969Q4", [1, 2], events={"high": fc.var("rate") > 6}, **options, **QUIET
    ).save(tmp_path / "record.nc")
    record = fc.load(tmp_path / "record.nc")
    for step in (1, 2):
        rows = record.scores[record.scores["horizon"] == step].groupby(["variable", "model"])
        fan, walk = (rows.get_group(("rate", name)) for name in entries)
        test = fc.diebold_mariano(fan["crps"], walk["crps"], step + 2)
        found = record.diebold_mariano("walk", "crps").loc[("rate", "fan", step)]
        np.testing.assert_allclose(found, test)
        for name, lag in {"rate": 2, "inflation": 0}.items():
            test = fc.pit_test(rows.get_group((name, "walk"))["pit"], step + lag)
            np.testing.assert_allclose(record.pit_tests().loc[(name, "walk", step)], test)
        calls = record.events[record.events["horizon"] == step]
        test = fc.hit_table(calls["probability"], calls["outcome"], horizon=step + 2)
        assert record.hit_tables().loc[("high", "walk", step), "p_value"] == test["p_value"]
    scores = record.scores.query("horizon == 1 and variable == 'rate'").groupby("model")
    gains = np.subtract(*(scores.get_group(name)["log_score"].values for name in entries))
    gains = (gains - gains.mean()) / np.log(10)
    total = gains @ gains + 2 * gains[1:] @ gains[:-1] + 2 * gains[2:] @ gains[:-2]
    error = record.bayes_factors("walk", "rate").loc["fan", "log10_sampling_se"]
    assert error == pytest.approx(np.sqrt(total * 28 / 27))


def test_the_hit_test_keeps_its_size_when_forecasts_overlap():
    shocks = np.random.default_rng(0).standard_normal((1000, 2, 205))
    calls = np.lib.stride_tricks.sliding_window_view(shocks, 6, axis=2).sum(axis=3) > 0
    plain, allowed = (
        np.mean([fc.hit_table(*pair, horizon=horizon)["p_value"] < 0.05 for pair in calls])
        for horizon in (1, 6)
    )
    assert plain > 0.12
    assert allowed == pytest.approx(0.05, abs=0.025)
