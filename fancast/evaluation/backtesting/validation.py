"""Refusing a backtest's entries before it starts, and warning of its refits when it ends."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fancast.data.traits import in_logs, is_level
from fancast.errors import ConvergenceWarning, InputError, require_choice, warn
from fancast.evaluation.backtesting.benchmarks import Classical, Pool, Published, RandomWalk
from fancast.evaluation.backtesting.outturns import Outturns
from fancast.evaluation.backtesting.published import ByRound, PublishedHistograms
from fancast.evaluation.backtesting.refit import Refit
from fancast.evaluation.backtesting.timeline import Timeline
from fancast.forecasting.expressions import Expression
from fancast.models.contract.bound import refuse_suspects
from fancast.models.contract.editing import EditRecord
from fancast.models.contract.model import Model

_RECENT = 12  #: a vintage's last rows, by which its base is judged
_LARGEST_REVISION = 0.02  #: of a level, as a share of it


def check_entries(models: Mapping[str, Any]) -> None:
    """Refuse what is no entry, and a pool of what cannot be mixed."""
    if not isinstance(models, Mapping) or not models or not all(isinstance(n, str) for n in models):
        raise InputError('models must be a dict by name, such as {"UC": fc.preset("UC")}.')
    for at, (name, entry) in enumerate(models.items()):
        if not isinstance(entry, Model | Classical | RandomWalk | Published | ByRound | Pool):
            raise InputError(
                f"{name!r} is {entry!r}, not a model, a RandomWalk, published forecasts or a Pool."
            )
        for member in entry.members if isinstance(entry, Pool) else ():
            require_choice(
                f"Each member of {name!r}, being listed before it,", member, list(models)[:at]
            )
            if isinstance(models[member], ByRound):
                raise InputError(
                    f"{name!r} cannot pool {member!r}, which is no whole distribution."
                )


def check_published(
    models: Mapping[str, Any],
    targets: Mapping[str, Expression],
    origins: pd.PeriodIndex,
    outturns: Outturns,
) -> None:
    """Refuse published forecasts of what is not scored, and warn of any that meet no origin."""
    binned: dict[str, str] = {}
    for name, entry in models.items():
        if not isinstance(entry, Published | ByRound):
            continue
        require_choice(f"The variable of {name!r}", entry.variable, targets)
        if (
            isinstance(entry, PublishedHistograms)
            and (other := binned.setdefault(entry.variable, name)) != name
        ):
            raise InputError(
                f"{other!r} and {name!r} both have histograms of {entry.variable!r}, and an entry "
                "can be scored on only one set of bins. Run a backtest for each."
            )
        if not any(
            outturns.scale.step_zero(origin) in entry.fans
            if isinstance(entry, Published)
            else entry._at(origin, outturns.dates(origin)).keys() & set(outturns.steps)
            for origin in origins
        ):
            warn(
                f"{name!r} has no forecast for any of these origins and horizons, so it will not "
                "be scored. If its dates are of a lower frequency than the data, set freq=."
            )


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


def _columns(job: Refit) -> list[str]:
    return list(job.bound.observed if job.bound else job.data)


def forecasts(job: Refit, expression: Expression) -> bool:
    """Whether a refit forecasts all that `expression` uses."""
    return set(expression.variables) <= set(_columns(job))


def check_fits_somewhere(name: str, refit: Any, origins: pd.PeriodIndex) -> Refit:
    """The refit at the last origin or else the first. Refuses a model that suits neither."""
    refusals = []
    for origin in (origins[-1], origins[0]):
        try:
            job = refit(name, origin)
            wanted = (*job.targets.values(), *job.events.values())
            if not any(forecasts(job, each) for each in wanted):
                raise InputError(f"It forecasts only {_columns(job)}, which are not scored.")
            if isinstance(job.model, Model) and job.bound:
                refuse_suspects(EditRecord.of(job.model._edited(job.bound, job.data)).suspects)
            return job
        except InputError as error:
            refusals.append(error)
    raise InputError(f"{name!r} cannot be backtested. {refusals[0]}")


def warn_of_refits(fits: pd.DataFrame) -> None:
    """Sum up what went wrong in `Record.fits`."""
    if len(failed := fits[fits["failed"].astype(bool)]):
        first = failed.iloc[0]
        warn(
            f"{len(failed):,} of {len(fits):,} refits failed and have no scores; see record.fits. "
            f"The first is {first['model']!r} at {first['origin']}: {first['note']}"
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
