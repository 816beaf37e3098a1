"""A monthly recipe against the Bank of England's 40 market-rate CPI fans of 2004 to 2013.

It sees the CPI and the sterling price of oil to the end of the quarter before each report, and any
change in VAT that had been announced by then. It was chosen with these outturns known.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fancast as fc
from replications.bank_of_england import BANK, FANS, HORIZONS, TARGET, published_fans
from replications.common import in_parallel, parser, report_table, save_figure
from replications.files import data_folder

NEEDS = {
    **FANS,
    "uk_monthly.csv": ["cpi", "brent"],
    "uk_quarterly.csv": ["cpi"],
    "fred_md_28.csv": ["EXUSUKx"],
}
MODELS = {
    "Trend VAR": (
        fc.TrendVAR(anchors={"inflation": (1.5, 2.5)}, prior=fc.TrendVARPrior(cross_tightness=0.1)),
        ["inflation", "oil"],
    ),
    "AR(12)": (fc.MASV(fc.AR(12), 0, prior=fc.MASVPrior(scale="paper")), ["inflation"]),
}
POOL, MONTHS = "Monthly pool", 36
#: By the month in which it took effect: a change in the standard rate, and when it was announced.
VAT = {
    "1991-04": (2.5, "1991-03"),
    "2008-12": (-2.5, "2008-11"),
    "2010-01": (2.5, "2008-11"),
    "2011-01": (2.5, "2010-06"),
}
PASS_THROUGH = 0.25  #: percent on the price level, for a point of VAT
SEASONAL_GAIN = 0.2  #: the weight of the latest year in a month's seasonal factor
ANNUAL = (100 * ((fc.var("inflation").rolling_mean(4) / 100).exp() - 1)).named(TARGET)


def monthly_rates(folder: Path) -> pd.DataFrame:
    """Log changes at an annual rate. Neither series is ever revised."""
    uk, dollars = fc.read(folder / "uk_monthly.csv"), fc.read(folder / "fred_md_28.csv")["EXUSUKx"]
    levels = pd.DataFrame({"inflation": uk["cpi"], "oil": uk["brent"] / dollars}).dropna()
    return levels.apply(fc.annualised_growth).dropna()


def foreseen(inflation: pd.Series, pass_through: float) -> pd.Series:
    """What the season and VAT add to each month, in the past and for `MONTHS` to come."""
    last = inflation.index[-1]
    dates = pd.period_range(inflation.index[0], last + MONTHS)
    announced = {pd.Period(at): by for at, (by, said) in VAT.items() if pd.Period(said) <= last}
    tax = 12 * pass_through * pd.Series(announced, dtype=float).reindex(dates, fill_value=0.0)
    rest = (inflation - tax).dropna()
    swings = rest - rest.rolling(12, center=True, min_periods=6).mean()
    factors = swings.groupby(swings.index.month).transform(
        lambda month: month.ewm(alpha=SEASONAL_GAIN).mean()
    )
    # A past month has the factor of a year before, so that its error is one that was really made.
    latest = factors.iloc[-12:] - factors.iloc[-12:].mean()
    return tax + np.r_[factors.iloc[:12], factors.iloc[:-12], np.tile(latest, MONTHS // 12)]


def fans(
    data: pd.DataFrame, draws: int, pass_through: float, origin: pd.Period
) -> dict[str, fc.Forecast]:
    """Each model's quarterly forecast from the end of the quarter `origin`, and their pool's."""
    known = data.loc[: origin.asfreq("M", "end")]
    effects, forecasts = foreseen(known["inflation"], pass_through), {}
    adjusted = known.assign(inflation=known["inflation"] - effects)
    for name, (model, columns) in MODELS.items():
        options = {"sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
        fit = model._as_given().fit(adjusted[columns], draws, 150, 1, origin.ordinal, **options)
        monthly = fit.forecast(MONTHS, origin.ordinal, paths_per_draw=4, check=False)
        paths = monthly.evaluate("inflation").values + effects.iloc[-MONTHS:].to_numpy()
        whole = fc.Forecast.from_draws(paths, known["inflation"])
        forecasts[name] = whole.to_frequency("Q", "annualised")
    return forecasts | {POOL: fc.pool(forecasts)}


def scores(folder: Path, forecasts: dict[pd.Period, dict[str, fc.Forecast]]) -> pd.DataFrame:
    """Of every entry, wherever the Bank has a fan."""
    cpi = fc.read(folder / "uk_quarterly.csv")["cpi"].dropna()
    outturns = fc.annualised_growth(cpi).rename("inflation").dropna().to_frame()
    record = fc.backtest(
        {BANK: fc.Published(published_fans(folder), TARGET)},
        outturns,
        min(forecasts),
        HORIZONS,
        end=max(forecasts),
        expressions={TARGET: ANNUAL},
        workers=1,
        progress=False,
    )
    theirs, tables = record.scores, []
    for origin, entries in forecasts.items():
        for name, forecast in entries.items():
            table = fc.score(forecast, outturns.loc[origin + 1 :], ANNUAL)
            tables.append(
                table.assign(model=name, origin=origin, horizon=np.arange(len(table)) + 1)
            )
    ours = pd.concat(tables).merge(theirs[["origin", "horizon"]])
    return pd.concat([theirs, ours])[["model", "origin", "horizon", "error", "crps", "pit"]]


def main() -> None:
    options = parser(__doc__, "bank_monthly")
    options.add_argument("--draws", type=int, default=800)
    options.add_argument("--pass-through", type=float, default=PASS_THROUGH)
    options.add_argument("--workers", type=int)
    arguments = options.parse_args()
    folder = data_folder(arguments, NEEDS)
    origins, out = pd.period_range("2003Q4", "2013Q3", freq="Q"), arguments.out
    work = partial(fans, monthly_rates(folder), arguments.draws, arguments.pass_through)
    forecasts = dict(zip(origins, in_parallel(work, origins, arguments.workers), strict=True))
    table = scores(folder, forecasts)
    print(__doc__)
    crps = table.pivot(index=["horizon", "origin"], columns="model", values="crps")
    report_table("Mean CRPS", crps.groupby("horizon").mean().T, out / "crps.csv")
    tests = {h: fc.diebold_mariano(crps[POOL][h], crps[BANK][h], h) for h in HORIZONS}
    report_table(
        "Diebold-Mariano: the pool against the Bank", pd.DataFrame(tests), out / "tests.csv"
    )
    inside = table["pit"].between(0.05, 0.95).groupby([table["model"], table["horizon"]]).mean()
    report_table("Outturns in the 90% band", inside.unstack(), out / "inside.csv")
    last = fc.plot_fan(forecasts[origins[-1]][POOL], ANNUAL, compare=published_fans(folder)[-1])
    save_figure(last, out / "last_fan.png")


if __name__ == "__main__":
    main()
