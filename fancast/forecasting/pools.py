"""Mixtures of forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import softmax

from fancast.data.frames import gap_label
from fancast.data.units import require_continuation, require_same_series
from fancast.errors import InputError
from fancast.forecasting.checks import Background, Finding
from fancast.forecasting.description import Description
from fancast.forecasting.dynamics import Array
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.weighted import join_origins

#: The power that `shrunk_weights` tends to, and how many outturns take it half of the way there.
_SHARPNESS, _PRIOR_COUNT = 8, 8


def pool_shares(weights: Any, names: Sequence[Any]) -> Array:
    """Weights that add to one: equal for None, or from a list, or by name from a dict or Series."""
    if hasattr(weights, "keys"):
        if set(weights.keys()) != set(names):
            raise InputError(f"The weights are for {list(weights.keys())}, not for {list(names)}.")
        weights = [weights[name] for name in names]
    try:
        shares = np.ones(len(names)) if weights is None else np.array(weights, dtype=float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.shape != (len(names),) or not np.all(shares >= 0) or not 0 < shares.sum() < np.inf:
        raise InputError(
            f"A pool's weights must be {len(names)} numbers, none negative and not all zero."
        )
    return shares / shares.sum()


def optimal_weights(log_scores: ArrayLike) -> Array:
    """The weights whose mixture has the best summed log score (Geweke and Amisano 2011).

    `log_scores` is (outturn, model). Rows with a NaN are left out.
    """
    scores = np.array(log_scores, dtype=float, ndmin=2)
    scores = scores[np.isfinite(scores.max(axis=1))]
    equal = np.full(scores.shape[1], 1 / scores.shape[1])
    if not len(scores):
        raise InputError(
            "Optimal weights need log scores, and no outturn has one from every member. Score a "
            "plain variable too, or use equal weights."
        )
    densities = np.exp(scores - scores.max(axis=1, keepdims=True))

    def loss(weights: Array) -> tuple[float, Array]:
        # Adding the weights' sum makes the optimum add to one, with bounds as the only constraint.
        mixture = np.maximum(densities @ weights, 1e-100)
        return weights.sum() - np.log(mixture).mean(), 1 - (1 / mixture) @ densities / len(mixture)

    bounds, options = [(1e-10, None)] * len(equal), {"ftol": 1e-15, "gtol": 1e-10}
    best = minimize(loss, equal, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    best[best < 1e-9] = 0
    return best / best.sum()


def shrunk_weights(crps: ArrayLike, count: float) -> Array:
    """Weights that start equal, and move toward the members with the lower CRPS as evidence grows.

    `crps` is the mean score, (variable, member), on the equivalent of `count` independent outturns.
    A weight is proportional to c^(-8 count / (count + 8)), with c the member's geometric mean over
    the variables, so that their units do not matter. The constants come from the simulation in
    ``tests/forecasting/test_shrunk_weights.py``.
    """
    logs = np.log(np.maximum(np.array(crps, dtype=float, ndmin=2), np.finfo(float).tiny))
    return softmax(-_SHARPNESS * count / (count + _PRIOR_COUNT) * logs.mean(axis=0))


def pool(forecasts: Sequence[Forecast] | Mapping[str, Forecast], weights: Any = None) -> Forecast:
    """The mixture of several forecasts, over the variables and dates that they share.

    Parameters
    ----------
    forecasts : list or dict of Forecast
        They must start at the same date, from the same data in the same units. Where one has an
        outturn and another a nowcast, each one's paths keep their own.
    weights : list, dict or Series, optional
        Equal by default. `Record.pool_weights` gives the ones that a backtest favours.

    Returns
    -------
    Forecast
        The coordinate ``member`` of its draws says which forecast each path came from. Its
        ``floors``, at which scores are censored, are the members' highest; no path is changed.
    """
    named: dict[Any, Forecast] = dict(
        forecasts if isinstance(forecasts, Mapping) else enumerate(forecasts)
    )
    members = list(named.values())
    if not members or not all(isinstance(member, Forecast) for member in members):
        raise InputError("pool takes a list or dict of forecasts.")
    nowcast = any(member._overlap for member in members)
    members = [member._reaching_back(0) for member in members]
    shares, first = pool_shares(weights, list(named)), members[0]
    if len(starts := {str(member.dates[0]) for member in members}) > 1:
        raise InputError(
            f"The forecasts start at different dates ({', '.join(sorted(starts))}). Fit the models "
            "to data that end together; NaN may stand for what is not yet published."
        )
    variables = [name for name in first.variables if all(name in m.variables for m in members)]
    if not variables:
        raise InputError("The forecasts have no variable in common. Give their columns one name.")
    shared = {"date": min((member.dates for member in members), key=len), "variable": variables}

    def stacked(arrays: Sequence[Any]) -> Array:
        return np.concatenate([array.sel(shared).values for array in arrays])

    mass = np.concatenate([share * m.weights for share, m in zip(shares, members, strict=True)])
    _require_alike(dict(zip(named, members, strict=True)), variables)
    history, missing = _shared_past(members, variables)
    mixed = Forecast.from_draws(stacked([m.draws for m in members]), history, mass, missing)
    origins = [member._origins() for member in members]
    counts = [int(each.member.max()) + 1 for each in origins]
    coordinates = {
        **join_origins(origins)._asdict(),
        "unstable": np.concatenate(
            [m.draws.coords.get("unstable", np.zeros(len(m.weights), bool)) for m in members]
        ),
    }
    conditional, moments = None, [m.conditional for m in members if m.conditional is not None]
    if len(moments) == len(members):
        parts = {name: stacked([each[name] for each in moments]) for name in ("mean", "variance")}
        conditional = xr.Dataset(
            {name: mixed.draws.copy(data=part) for name, part in parts.items()}
        )
        logs = [m._in_logs()[:, [m.variables.index(name) for name in variables]] for m in members]
        if any(each.any() for each in logs):
            conditional["in_logs"] = ("sample", "variable"), np.concatenate(logs)
    findings = tuple(
        Finding(kind, f"{name}: {text}")
        for (name, member), share in zip(named.items(), shares, strict=True)
        for kind, text in member.background.findings
        if share
    )
    mixed = replace(
        mixed,
        draws=mixed.draws.assign_coords({name: ("sample", at) for name, at in coordinates.items()}),
        conditional=conditional,
        descriptions={
            name: Description.pooled([m.descriptions[name] for m in members], counts)
            for name in variables
        },
        notes=tuple(f"{name}: {note}" for name, member in named.items() for note in member.notes),
        background=Background(findings, "Check each member, and leave out any that fails."),
    )
    return mixed.with_nowcast() if nowcast else mixed


def _require_alike(members: Mapping[Any, Forecast], variables: Sequence[str]) -> None:
    for name in variables:
        for first, second in combinations(members, 2):
            require_same_series(
                f"The histories of {name!r} in the forecasts {first!r} and {second!r}",
                members[first].history[name],
                members[second].history[name],
            )
        for label, member in members.items():
            if not member.descriptions[name].conditions:
                require_continuation(
                    f"The paths of {name!r} in the forecast {label!r}",
                    member.draws.sel(variable=name).values[:, 0],
                    member.history[name],
                )


def _shared_past(
    members: Sequence[Forecast], variables: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """A history that favours no member, and their values, end to end, where any has a gap."""
    tables = pd.concat([member.history[variables] for member in members]).groupby(level=0)
    history, gaps = tables.median(), {}
    for name in variables:
        dates = history.index[tables[name].count() < len(members)]
        dates = dates[dates >= max(member.history.index[0] for member in members)]
        values = np.concatenate([member._known(name, dates) for member in members]).T
        for date, draws in zip(dates, values, strict=True):
            if not np.isnan(draws).any():
                history.loc[date, name] = np.nan
                gaps[gap_label(date, name)] = draws
    return history, gaps
