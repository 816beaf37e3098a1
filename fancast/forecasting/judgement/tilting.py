"""Entropic tilting: from views to new weights, and how far they bend the forecast."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.dates import locate_steps
from fancast.errors import InputError, several
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression
from fancast.forecasting.judgement.entropy import (
    Solution,
    attainable,
    minimum_entropy,
    smallest_conflict,
)
from fancast.forecasting.judgement.fans import Body, lagging_body, leeway_for
from fancast.forecasting.judgement.views import DatedView, Moment, Quantile, View
from fancast.forecasting.weighted import weighted_mean

#: Cogley, Morozov and Sargent call 0.12 modest, 0.50 energetic and 0.68 severe.
SEVERE_KLIC = 0.5
FEW_PATHS = 200
_BODY = ("centre", "width", "lean")  # what the powers of winsorised values set
_SHARES = (1, 0.5, 0.25)  # of its due move, tried in turn until the body of a fan can make one


def _distance(weights: Array, before: Array) -> float:
    ratios = np.divide(weights, before, out=np.ones(len(weights)), where=weights > 0)
    return max(0.0, float(weights @ np.log(ratios)))


@dataclass(frozen=True, eq=False, repr=False)
class Tilting:
    """How far views bent a forecast (Cogley, Morozov and Sargent 2003, section 2.2).

    Attributes
    ----------
    multipliers : Series
        One for each view and date. Weights are multiplied by exp(sum of multiplier times moment),
        with moments in the data's units. A bound that does not bind has zero.
    weights, previous, original : array (sample,)
        The weights after this tilt, before it, and before any tilt.
    hollow : tuple of str
        Views on moments that hold, but with which no weights move the body of the fan to match.
    """

    multipliers: pd.Series
    weights: Array
    previous: Array
    original: Array
    hollow: tuple[str, ...] = ()

    @property
    def ratios(self) -> Array:
        """New over previous weights, for the paths that had any."""
        live = self.previous > 0
        return self.weights[live] / self.previous[live]

    @property
    def klic(self) -> float:
        """The Kullback-Leibler distance of this tilt, equation (11). Zero means no change."""
        return _distance(self.weights, self.previous)

    @property
    def total_klic(self) -> float:
        """The distance from the forecast as it was before any tilt."""
        return _distance(self.weights, self.original)

    @property
    def max_ratio(self) -> float:
        """The largest ratio of a new weight to its previous one."""
        return float(self.ratios.max())

    @property
    def omega10(self) -> float:
        """The mean of the 10 largest squared weights over the mean of them all."""
        squares = np.sort(self.weights**2)
        return float(squares[-10:].mean() / squares.mean())

    @property
    def ess(self) -> float:
        """The effective number of paths: one over the sum of squared weights."""
        return float(1 / (self.weights @ self.weights))

    @property
    def warnings(self) -> list[str]:
        """What is worrying about this tilt, in words. Empty if nothing is."""
        warnings = []
        if (distance := self.total_klic) > SEVERE_KLIC:
            warnings.append(
                f"The views twist the forecast severely (KLIC {distance:.2f}; above "
                f"{SEVERE_KLIC} is a lot). The model finds them unlikely: they need good evidence."
            )
        if self.ess < min(FEW_PATHS, 0.5 / float(self.original @ self.original)):
            warnings.append(
                f"The tilted forecast rests on about {self.ess:,.0f} effective paths, too few for "
                "reliable tails. Forecast again with a larger paths_per_draw, or soften the views."
            )
        if self.hollow:
            warnings.append(
                f"The view '{self.hollow[0]}' is met mostly in the tails: the body of the fan "
                "cannot move as far as it implies. Soften it, or put it on quantiles: fc.Quantile."
            )
        return warnings

    def __repr__(self) -> str:
        summary = (
            f"KLIC {self.klic:.3f}; largest weight ratio {self.max_ratio:.1f}; omega10 "
            f"{self.omega10:.1f}; effective paths {self.ess:,.0f} of {len(self.weights):,}"
        )
        lines = (f"{value:>11.4g}  {label}" for label, value in self.multipliers.items())
        return "\n".join([summary, " Multiplier  View", *lines, *self.warnings])

    def _to_dataset(self) -> xr.Dataset:
        arrays = {
            name: ("path", getattr(self, name)) for name in ("weights", "previous", "original")
        }
        labels = {"view": np.array(self.multipliers.index, dtype=str)}
        arrays["multipliers"] = ("view", self.multipliers.values)
        arrays["hollow"] = ("view", self.multipliers.index.isin(self.hollow))
        return xr.Dataset(arrays, labels)

    @classmethod
    def _from_dataset(cls, saved: xr.Dataset) -> Self:
        labels = [str(label) for label in saved["view"].values]
        multipliers = pd.Series(saved["multipliers"].values, labels, name="multiplier")
        weights = {name: saved[name].values for name in ("weights", "previous", "original")}
        return cls(multipliers, hollow=tuple(multipliers.index[saved["hollow"].values]), **weights)


class Tiltable(Protocol):
    """What tilting reads of a `Forecast`."""

    @property
    def draws(self) -> xr.DataArray: ...
    @property
    def weights(self) -> Array: ...
    @property
    def tilting(self) -> Tilting | None: ...
    @property
    def dates(self) -> pd.PeriodIndex: ...
    @property
    def nowcast_dates(self) -> pd.PeriodIndex: ...
    def with_nowcast(self) -> Self: ...
    def evaluate(self, expression: Expression | str) -> xr.DataArray: ...
    def past(self, expression: Expression | str) -> pd.Series: ...


class _Condition(NamedTuple):
    """E[moment] = target, or a bound on it."""

    label: str
    moment: Array
    target: float
    sign: int
    #: For a quantile, whose moment is an indicator: the values themselves.
    values: Array | None = None


@dataclass(eq=False)
class _Quantity:
    """One expression at one date, with the conditions on each order of its moments."""

    name: str
    values: Array
    views: dict[int, list[_Condition]] = field(default_factory=lambda: {1: [], 2: [], 3: []})

    def conditions(self, order: int, weights: Array) -> Iterator[_Condition]:
        """Those of one order, made linear by holding the lower moments at their present values."""
        if order == 1 or not self.views[order]:
            yield from self.views[order]
            return
        mean = float(weighted_mean(self.values, weights))
        deviations = self.values - mean
        variance = float(weighted_mean(deviations**2, weights))
        held = {1: ("mean", self.values, mean), 2: ("variance", deviations**2, variance)}
        for lower in range(1, order):
            kind, moment, value = held[lower]
            fixed = any(view.sign == 0 and view.values is None for view in self.views[lower]) or (
                lower == 1 and order == 3 and self.views[2]
            )
            if not fixed:
                yield _Condition(f"{kind} of {self.name} held at {value:.6g}", moment, value, 0)
        if order == 3 and variance == 0:
            raise InputError(f"{self.name} is the same on every path, so it has no skewness.")
        moment = deviations**2 if order == 2 else deviations**3 / variance**1.5
        yield from (view._replace(moment=moment) for view in self.views[order])

    def pulling(self, multipliers: pd.Series) -> tuple[int, str] | None:
        """The order and label of the highest view on a moment that changes the weights."""
        pulls = set(multipliers.index[multipliers != 0])
        for order in (3, 2, 1):
            for view in self.views[order]:
                if view.values is None and view.label in pulls:
                    return order, view.label
        return None


def _own_quantities(view: Moment, forecast: Tiltable) -> Iterator[_Quantity]:
    values = np.asarray(view.function(forecast.draws), dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(forecast.weights):
        raise InputError(
            f"The function of the view {view.name!r} returned shape {values.shape}. It must return "
            f"one number, or one row, for each of the {len(forecast.weights):,} paths."
        )
    columns = values.reshape(len(values), -1).T
    for position, value, sign, text in view._targets(len(columns)):
        name = f"{view.name}[{position}]" if len(columns) > 1 else view.name
        quantity = _Quantity(name, columns[position])
        quantity.views[1].append(_Condition(f"{name} {text}", quantity.values, value, sign))
        yield quantity


def view_positions(view: DatedView, forecast: Tiltable) -> list[int]:
    """Where a view's dates lie in a forecast that includes its nowcast."""
    nowcasts = len(forecast.nowcast_dates)
    try:
        positions = locate_steps(forecast.dates, view.at, nowcasts)
        for date in (forecast.dates[at] for at in positions if at < nowcasts):
            if not np.isnan(value := forecast.past(view.expression)[date]):
                raise InputError(f"The data already settle it in {date}, at {value:.6g}.")
    except InputError as error:
        raise InputError(f"In the view on the {view._subject}: {error}") from None
    return positions


def _gather(views: list[View], forecast: Tiltable) -> list[_Quantity]:
    """The users' own moments, and the other views sorted by what they are about."""
    own: list[_Quantity] = []
    quantities: dict[tuple[int, bytes], list[_Quantity]] = {}
    whole = forecast.with_nowcast()
    evaluate = cache(lambda expression: whole.evaluate(expression).values)
    for view in views:
        if isinstance(view, Moment):
            own.extend(_own_quantities(view, forecast))
            continue
        if not isinstance(view, DatedView):
            raise InputError(f"tilt takes views such as fc.Mean(...), not {view!r}.")
        steps = view_positions(view, whole)
        for position, value, sign, text in view._targets(len(steps)):
            step = steps[position]
            values = np.ascontiguousarray(evaluate(view.expression)[:, step])
            # Two spellings of one quantity, such as "x" and fc.var("x"), must share its mean.
            alike = quantities.setdefault((step, values[:8].tobytes()), [])
            quantity = next((q for q in alike if np.array_equal(q.values, values)), None)
            if quantity is None:
                alike.append(
                    quantity := _Quantity(f"{view.expression} at {whole.dates[step]}", values)
                )
            label = f"{view._subject} at {whole.dates[step]} {text}"
            condition = _Condition(label, values, value, sign)
            if isinstance(view, Quantile):
                below = np.where(np.isnan(values), np.nan, values <= value)
                condition = _Condition(label, below, view.level, -sign, values)
            quantity.views[view._order].append(condition)
    return own + [quantity for alike in quantities.values() for quantity in alike]


def _stacked(conditions: list[_Condition]) -> tuple[Array, Array]:
    """The moments less their targets, and the signs, as `minimum_entropy` takes them."""
    moments = np.empty((len(conditions), len(conditions[0].moment)))
    for row, condition in zip(moments, conditions, strict=True):
        np.subtract(condition.moment, condition.target, out=row)
        if not np.isfinite(row).all():
            raise InputError(
                f"The view '{condition.label}' is undefined or infinite on some paths."
            )
    return moments, np.array([condition.sign for condition in conditions], dtype=float)


def _pulls(conditions: list[_Condition], solution: Solution) -> pd.Series:
    return pd.Series(solution.multipliers, [each.label for each in conditions], name="multiplier")


def _on_bodies(bodies: dict[_Quantity, Body], weights: Array, share: float) -> Iterator[_Condition]:
    """Conditions that take each body a `share` of the way from where `weights` leave it."""
    for quantity, (powers, targets) in bodies.items():
        partway = share * targets + (1 - share) * (powers @ weights)
        for kind, power, target in zip(_BODY, powers, partway, strict=False):
            yield _Condition(f"{kind} of the fan of {quantity.name}", power, target, 0)


def _solve(
    conditions: list[_Condition], quantities: list[_Quantity], prior: Array, leeway: float
) -> Tilting:
    """Meet the conditions. Where that leaves the body of a fan behind, add conditions on it."""
    if (solution := minimum_entropy(*_stacked(conditions), prior)) is None:
        raise InputError(_explain(conditions, *_stacked(conditions), prior))
    hollow: list[str] = []
    while not hollow:
        pulls, weights, bodies, labels = _pulls(conditions, solution), solution.weights, {}, []
        for quantity in quantities:
            order, label = quantity.pulling(pulls) or (0, "")
            if order and (body := lagging_body(quantity.values, prior, weights, order, leeway)):
                bodies[quantity] = body
                labels.append(label)
        if not bodies:
            break
        quantities = [each for each in quantities if each not in bodies]
        for share in _SHARES:
            further = [*conditions, *_on_bodies(bodies, weights, share)]
            if moved := minimum_entropy(*_stacked(further), prior):
                conditions, solution = further, moved
                break
            hollow = labels
    return Tilting(_pulls(conditions, solution), solution.weights, prior, prior, tuple(hollow))


def tilt(forecast: Tiltable, views: View | Iterable[View]) -> Tilting:
    """Find the weights. Views on variances, then on skewness, join in later rounds."""
    quantities, prior, conditions = _gather(several(views), forecast), forecast.weights, []
    tilting = Tilting(pd.Series(dtype=float, name="multiplier"), prior, prior, prior)
    leeway = leeway_for(forecast.draws.values[:, -1], prior)
    for order in (1, 2, 3):
        if new := [each for q in quantities for each in q.conditions(order, tilting.weights)]:
            conditions += new
            tilting = _solve(conditions, quantities, prior, leeway)
    return replace(
        tilting, original=prior if forecast.tilting is None else forecast.tilting.original
    )


def _explain(conditions: list[_Condition], moments: Array, signs: Array, prior: Array) -> str:
    """Name the views that cannot hold together, and what the last of them could be."""
    *others, last = smallest_conflict(moments, signs, prior)
    culprit, live = conditions[last], prior > 0
    if others:
        named = " and ".join(f"'{conditions[row].label}'" for row in others)
        message = f"The view '{culprit.label}' contradicts {named}. Given that,"
    else:
        message = f"The view '{culprit.label}' is impossible on these paths:"
    span = attainable(culprit.moment[live], moments[others][:, live], signs[others])
    what = "the attainable range"
    if culprit.values is not None and others:
        what = "the attainable range of the probability below that value"
    elif culprit.values is not None:
        span = culprit.values[live].min(), culprit.values[live].max()
    reach = f"{what} is {span[0]:.4g} to {span[1]:.4g}" if span else "no weights satisfy it"
    return f"{message} {reach}. Soften a view, or forecast with a larger paths_per_draw."
