"""The reports that ``fancast demo`` writes."""

import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from fancast.cli.plan import Plan
from fancast.data.datasets import uk_macro, uk_projection, us_macro
from fancast.data.limits import USUAL_DRAWS
from fancast.data.transforms import annual_growth
from fancast.errors import InputError, require_choice
from fancast.forecasting.expressions import Event, var
from fancast.forecasting.judgement.views import Quantile
from fancast.forecasting.scenarios.moves import Shocks
from fancast.models.presets import preset
from fancast.reports.chart import Chart

_PATHS = 20_000  #: enough for smooth fans and a tilt at every date, however short the chains are
_ANNUAL = "Percent, on a year earlier"
_BINS = (0, 1, 2, 3, 4)
_RECESSION = "A recession is two quarters in a row of falling GDP."
_INFLATION = var("cpi").annual_growth().named("CPI inflation")
_GROWTH = var("gdp").annual_growth().named("GDP growth")
_UNEMPLOYMENT = Chart("unemployment", unit="Percent", title="Unemployment rate")
#: These hold for a year, so the scenarios' directions do not rest on the sample.
_SIGNS = {
    "demand": {"gdp": "+", "cpi": "+", "unemployment": "-", "earnings": "+"},
    "costs": {"gdp": "-", "cpi": "+", "unemployment": "+"},
}
_SCENARIOS = {"Weak demand": ("demand", [-1.5, -1]), "Higher costs": ("costs", [1.5, 1])}


def _events() -> dict[str, Event]:
    recession = (var("gdp").growth() < 0).consecutive(2)
    return {"In recession": recession, "A recession by then": recession.ever()}


def _first_paper() -> Plan:
    annual = var("inflation").rolling_mean(4)
    gap = Chart("gap", unit="Percent", title="Output over its exponential smooth")
    about = (
        "The drifting VAR of Cogley, Morozov and Sargent (2003), on US data to 2009. Their gap is "
        "output over its own exponential smooth, which lags behind a growing economy: it is "
        "positive on average, so read its changes and not its sign."
    )
    return Plan(
        preset("TVP-VAR"),
        us_macro(),
        "US inflation outlook",
        charts={"US CPI inflation": Chart(annual, 2, _BINS, _ANNUAL), "gap": gap},
        events={"Inflation from 1% to 3%": annual.between(1, 3), "Deflation": annual < 0},
        about=[about],
    )


def _us() -> Plan:
    data = us_macro(["cpi", "gdp", "unemployment", "rate"]).loc["1984Q1":]
    charts = {
        "US CPI inflation": Chart(_INFLATION, 2, _BINS, _ANNUAL),
        "US GDP growth": Chart(_GROWTH, unit=_ANNUAL),
        "unemployment": _UNEMPLOYMENT,
        "rate": Chart("rate", unit="Percent", title="Three-month bill rate"),
    }
    about = [
        f"The outlook as it stood in {data.index[-1]}, where the sample data end, from a trend VAR "
        f"fitted from {data.index[0].year}, after the Great Inflation. The bill rate shares "
        f"inflation's trend. {_RECESSION}",
        "Data: FRED and the Bureau of Labor Statistics, by way of statsmodels. For current data, "
        "run fancast demo --data uk.",
    ]
    return Plan(
        preset("Trend-VAR")._with(shared_trends={"rate": "cpi"}),
        data,
        "US outlook",
        charts=charts,
        events=_events()
        | {"Inflation from 1% to 3%": _INFLATION.between(1, 3), "Deflation": _INFLATION < 0},
        about=about,
        overview=True,
    )


def _banks_paths(data: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """The Bank's projection as it publishes it, for as much of the horizon as it covers."""
    ahead = uk_projection(data.columns).iloc[:horizon]
    levels = pd.concat([data, ahead])[["cpi", "gdp"]]
    return ahead.assign(**levels.apply(annual_growth)).round(2)


def _uk(drifting: bool, horizon: int) -> Plan:
    data, anchor = uk_macro(["cpi", "gdp", "unemployment", "earnings"]), (1.5, 2.5)
    model = preset("Trend-VAR")._with(anchors={"cpi": anchor})
    words = (
        "a trend VAR, in which inflation's trend is anchored on the 2% target (a 95% interval of "
        f"{anchor[0]:g}% to {anchor[1]:g}%)"
    )
    if drifting:
        data, model = data.drop(columns="earnings"), preset("TVP-VAR")._with(positive="auto")
        words = "a drifting VAR"
    paths = _banks_paths(data, horizon)

    def beside_the_bank(chart: Chart, name: str) -> Chart:
        return replace(chart, judgement=False, projection=paths[name].rename("Bank's projection"))

    inflation = Chart(_INFLATION, 2, _BINS, _ANNUAL)
    growth = Chart(_GROWTH, unit=_ANNUAL, history="2022Q3")  # the pandemic would flatten its fan
    charts = {
        "UK CPI inflation": beside_the_bank(inflation, "cpi"),
        "UK CPI inflation, tilted to the Bank's projection": replace(
            inflation, title="UK CPI inflation, on the Bank's projection"
        ),
        "UK GDP growth": beside_the_bank(growth, "gdp"),
        "unemployment": beside_the_bank(_UNEMPLOYMENT, "unemployment"),
    }
    about = [
        f"The model is {words}. Its own fans are shown beside the Bank of England's central "
        f"projection, from the report of {paths.index[0]}. In the other fans and the events, its "
        "paths are re-weighted so that the median of inflation follows that projection. "
        f"{_RECESSION}",
        "Data: the Bank of England's, from its package forecast_evaluation. They are built on the "
        "Office for National Statistics' figures, but recent values, above all those for "
        f"{data.index[-1]}, can be the Bank's own estimates. These fans are not the Bank's.",
    ]
    plan = Plan(
        model,
        data,
        "UK outlook",
        charts=charts,
        events=_events(),
        views=[Quantile(_INFLATION, list(paths.index), paths["cpi"].to_numpy())],
        about=about,
        overview=True,
    )
    if drifting:
        return plan
    moves = {name: Shocks({shock: sizes[:horizon]}) for name, (shock, sizes) in _SCENARIOS.items()}
    return replace(plan, identifying={"signs": _SIGNS, "steps": range(4)}, scenarios=moves)


def demo_plan(data: str, model: str, horizon: int, seed: int, sampling: Mapping[str, int]) -> Plan:
    """The demo on the data of one country, with the trend VAR or the drifting VAR."""
    require_choice("--data", data := data.lower(), ("us", "uk"))
    if (chosen := preset(model)) not in (preset("Trend-VAR"), preset("TVP-VAR")):
        raise InputError(
            f"The demo's --model is Trend-VAR or TVP-VAR. For {model}, run fancast init and change "
            "the preset in the file that it writes."
        )
    drifting = chosen == preset("TVP-VAR")
    plan = _uk(drifting, horizon) if data == "uk" else _first_paper() if drifting else _us()
    if plan.views or not drifting:
        each = math.ceil(_PATHS / (sampling.get("draws", USUAL_DRAWS) * sampling["chains"]))
        plan = replace(plan, forecasting={"paths_per_draw": each})
    return replace(plan, horizon=horizon, seed=seed, sampling=sampling)
