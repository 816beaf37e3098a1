"""UK vintages and the Bank of England's projections, from its package ``forecast_evaluation``.

The package is by James Hurley, Paul Labonne and Harry Li, under the MIT licence. Its vintages are
the Bank's working data at each forecast, and not the Office for National Statistics' releases,
though it labels them "ons". Its files are read in place, since importing it is slow.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from fancast.data.dates import locate
from fancast.data.frames import chosen_columns
from fancast.data.transforms import annualised_growth
from fancast.errors import InputError, require_choice

_PUBLISHED = {"cpi": "cpisa", "gdp": "gdpkp", "earnings": "aweagg", "unemployment": "unemp"}
_GROWTH = {"inflation": "cpisa", "growth": "gdpkp", "wages": "aweagg"}
_CODES = _PUBLISHED | _GROWTH
_FIELDS = ["vintage_date", "date", "variable", "source", "value"]
COLUMNS = ("inflation", "growth", "unemployment", "wages")
SOURCES = (
    "mpr",
    "compass conditional",
    "compass unconditional",
    "bvar conditional",
    "bvar unconditional",
    "baseline ar(p) model",
    "baseline random walk model",
)


def _levels(file: str, source: str, columns: str | Sequence[str]) -> dict[pd.Period, pd.DataFrame]:
    """One source's series as published, in each vintage that has all of `columns`."""
    names = chosen_columns(_CODES, columns, "the UK data")
    codes = [_CODES[name] for name in names]
    if (package := find_spec("forecast_evaluation")) is None or package.origin is None:
        raise InputError(
            "The UK data come with the Bank of England's package forecast_evaluation. Install "
            "fancast with its 'uk' extra, or run: pip install forecast_evaluation"
        )
    try:
        path = Path(package.origin).parent / "data" / "files" / file
        rows = pd.read_parquet(path, columns=_FIELDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The installed forecast_evaluation has no {file} in the form that fancast reads. "
            "Run: pip install --force-reinstall forecast_evaluation==0.1.13"
        ) from error
    rows = rows[rows["source"].eq(source) & rows["variable"].isin(codes)]
    rows = rows.assign(date=rows["date"].dt.to_period("Q"))
    return {
        vintage: part.pivot(index="date", columns="variable", values="value")[codes].set_axis(
            names, axis=1
        )
        for vintage, part in rows.groupby(rows["vintage_date"].dt.to_period("Q"))
        if part["variable"].nunique() == len(set(codes))
    }


def _in_units(levels: pd.DataFrame) -> pd.DataFrame:
    """Growth rates come from one vintage's levels, since another's may have a different base."""
    columns = {
        name: annualised_growth(series) if name in _GROWTH else series
        for name, series in levels.items()
    }
    if "unemployment" in columns:
        columns["unemployment"] = 100 * columns["unemployment"]
    return pd.DataFrame(columns, levels.index[1:])


def _one(levels: dict[pd.Period, pd.DataFrame], vintage: object) -> pd.DataFrame:
    dates = pd.PeriodIndex(list(levels))
    at = -1 if vintage is None else locate(dates, vintage, "the vintages that have these columns")
    return _in_units(levels[dates[at]])


def uk_macro(columns: str | Sequence[str] = COLUMNS, *, vintage: object = None) -> pd.DataFrame:
    """Quarterly UK data from 1990Q2, as the Bank of England had them at a forecast.

    They need the ``uk`` extra. They are built on the ONS's figures, but are not its releases. A
    vintage ends in the quarter before its own, which is usually the Bank's estimate, and in many
    vintages so is GDP for years before that.

    Parameters
    ----------
    columns : str or list of str
        Any of the published series: ``cpi`` (seasonally adjusted), ``gdp`` (real), ``earnings``
        (average weekly) and ``unemployment``. Or ``inflation``, ``growth`` and ``wages``, which are
        the first three's log changes, in percent at an annual rate. A level's base may differ
        between vintages.
    vintage : date, optional
        The quarter of the Bank's report, such as "2019Q4". By default, the latest.
    """
    return _one(_levels("fer_outturns.parquet", "ons", columns), vintage)


def uk_vintages(columns: str | Sequence[str] = COLUMNS) -> dict[str, pd.DataFrame]:
    """Every vintage of `uk_macro` that has all of `columns`, by name: data for `fancast.backtest`.

    They begin in 2003Q3, or with earnings in 2003Q4, or with the CPI in 2006Q3. A date's first
    value is usually the Bank's estimate, so ``outturns="first"`` scores against its judgement and
    tends to favour its forecasts. Keep the default, which is the latest vintage.
    """
    levels = _levels("fer_outturns.parquet", "ons", columns)
    return {str(vintage): _in_units(frame) for vintage, frame in levels.items()}


def _projected(source: str, columns: str | Sequence[str]) -> dict[pd.Period, pd.DataFrame]:
    """Each round's levels, from the quarter before it."""
    require_choice("source", source, SOURCES)
    if not (levels := _levels("fer_forecasts.parquet", source, columns)):
        raise InputError(f"{source!r} does not forecast 'unemployment'. Leave it out of columns.")
    if not source.startswith("baseline"):
        return levels
    known = _levels("fer_outturns.parquet", "ons", columns)  # the baselines start from these
    return {at: pd.concat([known[at].loc[[at - 1]], path]) for at, path in levels.items()}


def uk_projection(
    columns: str | Sequence[str] = COLUMNS, *, vintage: object = None, source: str = "mpr"
) -> pd.DataFrame:
    """The Bank's published central projection, which continues that vintage of `uk_macro`.

    It has the same columns and units, for the quarter of the report and the 12 after it. `source`
    may instead name one of the Bank's models: "compass" or "bvar" and then "conditional" or
    "unconditional", which lack ``unemployment``; "baseline ar(p) model"; or "baseline random walk
    model".
    """
    return _one(_projected(source, columns), vintage)


def uk_projections(
    columns: str | Sequence[str] = COLUMNS, *, source: str = "mpr"
) -> dict[str, pd.DataFrame]:
    """Every round of `uk_projection` that has all of `columns`, by name as in `uk_vintages`."""
    return {str(at): _in_units(frame) for at, frame in _projected(source, columns).items()}
