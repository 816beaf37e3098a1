"""Refusing a backtest's entries before it starts, and warning of its refits when it ends."""

from collections.abc import Mapping
from typing import Any

import cloudpickle
import pandas as pd

from fancast.data.traits import in_logs, is_level
from fancast.errors import ConvergenceWarning, InputError, warn
from fancast.evaluation.backtesting.bayesian import Bayesian
from fancast.evaluation.backtesting.entry import Entry
from fancast.evaluation.backtesting.forecaster import Forecaster
from fancast.evaluation.backtesting.refit import Refit
from fancast.evaluation.backtesting.timeline import Timeline
from fancast.forecasting.checks import quoted
from fancast.forecasting.expressions import Expression
from fancast.models.contract.model import Model

_RECENT = 12  #: a vintage's last rows, by which its base is judged
_LARGEST_REVISION = 0.02  #: of a level, as a share of it


def as_entries(models: Mapping[str, Any]) -> dict[str, Any]:
    """Each of a backtest's `models` as an `Entry`."""
    if not isinstance(models, Mapping) or not models or not all(isinstance(n, str) for n in models):
        raise InputError('models must be a dict by name, such as {"UC": fc.preset("UC")}.')
    entries = {}
    for name, given in models.items():
        try:
            entries[name] = _as_entry(given)
        except InputError as error:
            raise InputError(f"{name!r} cannot be backtested. {error}") from None
    return entries


def _as_entry(given: Any) -> Entry:
    if isinstance(given, Model):
        given = Bayesian(given)
    elif not isinstance(given, Entry | type) and callable(given):
        given = Forecaster(given)
    if not isinstance(given, Entry):
        raise InputError(
            f"It is {given!r:.200}, not a model, a function of (data, horizon, seed), a "
            "RandomWalk, published forecasts or a Pool."
        )
    try:
        cloudpickle.dumps(given)
    except Exception as error:
        raise InputError(
            f"It cannot be sent to a worker: {error}. Open files and connections inside a function."
        ) from None
    return given


def rebased_levels(timeline: Timeline, final: pd.DataFrame, origins: pd.PeriodIndex) -> list[str]:
    """The levels that the first or the last origin's vintage has on another base than `final`."""
    rebased = set()
    for origin in origins[[0, -1]] if timeline.vintages else ():
        ratios = (timeline.known(origin) / final).dropna(how="all").iloc[-_RECENT:].median()
        rebased |= set(ratios.index[(ratios - 1).abs() > _LARGEST_REVISION])
    levels = [name for name in final if name in rebased and is_level(final[name])]
    return [name for name in levels if not in_logs(final[name])]


def require_one_base(targets: Mapping[str, Expression], rebased: list[str]) -> None:
    """Refuse to score a level against outturns in other units."""
    for name in {each._variable for each in targets.values()}.intersection(rebased):
        raise InputError(
            f"The vintages of {name!r} have different bases, so its level cannot be scored. Score "
            f"fc.var({name!r}).annual_growth()."
        )


def check_fits_somewhere(name: str, refit: Any, origins: pd.PeriodIndex) -> Refit:
    """The refit at the last origin or else the first. Refuses a model that suits neither."""
    refusals = []
    for origin in (origins[-1], origins[0]):
        try:
            job = refit(name, origin)
            job.entry._require_usable(job)
            return job
        except InputError as error:
            refusals.append(error)
    raise InputError(f"{name!r} cannot be backtested. {refusals[0]}")


def warn_of_unconditioned(fits: pd.DataFrame, assumed: list[str]) -> None:
    """Name the entries that did not take every assumed path."""
    done = fits[~fits["failed"].astype(bool)]
    if names := list(done.loc[done["given"] != ", ".join(assumed), "model"].unique()):
        warn(
            f"{quoted(names)} could not take every path in given=, and forecast without. Only a "
            'linear Gaussian model that has the variable can; see record.fits["given"].'
        )


def warn_of_refits(fits: pd.DataFrame) -> None:
    """Sum up what went wrong in `Record.fits`."""
    if len(failed := fits[fits["failed"].astype(bool)]):
        firsts = failed.drop_duplicates("model").itertuples()
        causes = ". ".join(f"{x.model!r} at {x.origin}: {x.note.rstrip('.')}" for x in firsts)
        warn(
            f"{len(failed):,} of {len(fits):,} refits failed and have no scores; see record.fits. "
            f"The first is {causes}."
        )
    if len(noted := fits[(fits["note"] != "") & ~fits["failed"].astype(bool)]):
        first = noted.iloc[0]
        warn(
            f"{len(noted):,} of {len(fits):,} refits gave a warning; see record.fits. The first is "
            f"{first['model']!r} at {first['origin']}: {first['note']}"
        )
    if len(doubtful := fits[fits["problems"] != ""]):
        first, counts = doubtful.iloc[0], doubtful.groupby("model", sort=False).size()
        warn(
            f"{len(doubtful):,} of {len(fits):,} forecasts failed their checks "
            f"({', '.join(f'{count:,} of {name!r}' for name, count in counts.items())}), and are "
            f"scored all the same; see record.fits. The first is {first['model']!r} at "
            f"{first['origin']}: {first['check']}"
        )
    if len(short := fits[~(fits["converged"] | fits["failed"]).astype(bool)]):
        warn(
            f"{len(short):,} of {len(fits):,} refits fell short of convergence in what is scored "
            f"(worst R-hat {short['r_hat'].max():.2f}, lowest ESS {short['ess'].min():.0f}); see "
            "record.fits. Raise draws=, thin= or extend= if the Monte Carlo errors of the scores "
            "matter.",
            ConvergenceWarning,
        )
