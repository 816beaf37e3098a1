"""A price index from its components, and their contributions to its growth.

With l the last link before t, the index is I[t] = I[l] sum over i of w[i, t] p[i, t] / p[i, l].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from hashlib import sha256
from typing import Any, Self

import numpy as np
import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.data.frequency import is_quarterly
from fancast.errors import InputError, require_choice, several
from fancast.forecasting.basket import Basket
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression, Paths, Span, growth_lag, var
from fancast.forecasting.forecast import Forecast

TOTAL = "total"


def _per_year(history: pd.DataFrame) -> int:
    if (per_year := periods_per_year(history.index)) not in (4, 12):
        raise InputError(
            "chain_link needs monthly or quarterly rows, since it links at the end of each year. "
            "For a year's inflation, take the index's rolling_mean(12).annual_growth() in "
            "December, or its rolling_mean(4).annual_growth() in the fourth quarter."
        )
    return per_year


class _Prices:
    """The components from the first link on, with history where `paths` do not reach back to it."""

    def __init__(self, basket: Basket, paths: Paths, columns: Sequence[Array]) -> None:
        self.paths, self.base = paths, basket.base(paths.dates)
        _per_year(paths.history)
        history = paths.history[basket.shares.columns]
        for name, series in history.items():
            if (series <= 0).any():
                raise InputError(f"chain_link needs price indices, and {name!r} is not above zero.")
            if is_quarterly(series):
                raise InputError(f'{name!r} is quarterly, so chain_link needs to_frequency("Q").')
        self.dates = pd.period_range(self.base, paths.dates[-1])
        earlier = history.reindex(self.dates[self.dates < paths.dates[0]])
        self.offset = paths.dates[0].ordinal - self.base.ordinal  # the row of the first of `paths`
        self.weights = basket.weights(self.dates)[..., None]
        self.links = np.arange(len(self.dates)) - basket.since_link(self.dates)
        self._earlier, self._columns = earlier.to_numpy()[..., None], columns

    def _at(self, row: int) -> Array:
        """(component, sample or 1)."""
        if row < self.offset:
            return self._earlier[row]
        return np.stack([column[:, row - self.offset] for column in self._columns])

    def _parts(self, start: int, end: int) -> Array:
        """Each component's part of I[end] / I[start] - 1, (component, sample or 1).

        Between two links the index is a weighted sum, so its change is too. Adding those changes
        gives Ribe's contributions, which Eurostat publishes.
        """
        link = self.links[end]
        quantities, before = self.weights[end] / self._at(link), self._at(max(start, link))
        parts = quantities * (self._at(end) - before) / (quantities * before).sum(axis=0)
        if start >= link:
            return parts
        earlier = self._parts(start, link)
        return earlier + (1 + earlier.sum(axis=0)) * parts

    def _by_date(self, first: int, value: Callable[[int], Array]) -> Array:
        """(sample, date of `paths`): the `value` of each row from `first`, and NaN before."""
        last_known = self.offset + self.paths.known - 1
        if last_known + 1 < first or last_known < 0:
            raise InputError(
                f"The weights start in {(self.base + 1).year}, which is too late for a forecast "
                f"from {self.base + last_known + 1}. Give those of earlier years."
            )
        result = np.full(self._columns[0].shape, np.nan, order="F")
        for row in range(max(first, self.offset), len(self.dates)):
            result[:, row - self.offset] = value(row)
        return result

    def growth(self, span: Span, chosen: slice = slice(None)) -> Array:
        """In percent, or the part of that which is due to the `chosen` components."""
        lag = growth_lag(span, self.paths.history, [])
        return self._by_date(lag, lambda row: 100 * self._parts(row - lag, row)[chosen].sum(axis=0))

    def level(self) -> Array:
        """The index, which is 100 at the first link."""
        for link in np.unique(self.links[1:])[::-1]:
            if link < self.offset and np.isnan(self._at(link)).any():
                raise InputError(
                    "The index is 100 at its first link, and the data lack a component at the link "
                    f"of {self.dates[link]}. Start the weights in {self.dates[link].year + 2}, or "
                    "use annual_growth() or growth(), which need no base."
                )
        levels = {0: np.full(1, 100.0)}

        def level(row: int) -> Array:
            if row not in levels:
                link = self.links[row]
                levels[row] = level(link) * (1 + self._parts(link, row).sum(axis=0))
            return levels[row]

        return self._by_date(0, level)


@dataclass(frozen=True, eq=False, repr=False)
class _Linked(Expression):
    """What is read from a chain-linked index."""

    _basket: Basket | None = None


def _linked(basket: Basket, read: Callable[[_Prices], Array]) -> Expression:
    """An expression of the components, whose label differs whenever the weights do."""

    def compute(paths: Paths, *columns: Array) -> Array:
        values = read(_Prices(basket, paths, columns))
        basket.warn_once(paths.dates)
        return values

    return _Linked(
        sha256(f"{basket.shares.to_csv()} {basket.january_link}".encode()).hexdigest(),
        compute,
        tuple(map(var, basket.shares.columns)),
        _reach=lambda history: 2 * _per_year(history) - 1,
        _as_known=lambda origin: _linked(basket.known_at(origin), read),
        _basket=basket,
    )


@dataclass(frozen=True, eq=False, repr=False)
class ChainLink(Expression):
    """A chain-linked price index. Make one with `chain_link`."""

    _basket: Basket = field(kw_only=True)

    def named(self, label: str) -> Self:
        """The same index under another label, for tables and plots."""
        return replace(self, label=str(label))

    def _plain(self) -> Expression:
        return self._operands[0].named(self.label)

    def shift(self, periods: int = 1) -> Any:
        """See `Expression.shift`."""
        return self._plain().shift(periods)

    def at(self, when: object) -> Any:
        """See `Expression.at`."""
        return self._plain().at(when)

    def _grown(self, name: str, span: Span) -> Expression:
        growth = _linked(self._basket, partial(_Prices.growth, span=span))
        return growth.named(f"{self.label}.{name}()")

    def contributions(self) -> dict[str, Expression]:
        """Each component's contribution to `annual_growth`, in percentage points, by its name.

        They add up to it exactly, in history and on every path.
        """
        parts = {}
        for at, name in enumerate(self.variables):
            read = partial(_Prices.growth, span="year", chosen=slice(at, at + 1))
            parts[name] = _linked(self._basket, read).named(f"{name} in {self.annual_growth()}")
        return parts

    def contribution_table(self, forecast: Forecast) -> pd.DataFrame:
        """`contributions` and their ``total`` by date: history's, and then the forecast's means.

        Means add up, as medians would not.
        """
        if not isinstance(forecast, Forecast):
            raise InputError(f"Contributions need a Forecast, not a {type(forecast).__name__}.")
        whole = forecast.with_nowcast()
        columns = [
            whole.past(part).combine_first(whole.mean(part)).rename(name)
            for name, part in self.contributions().items()
        ]
        table = pd.concat(columns, axis=1)
        total = table.sum(axis=1, skipna=False).rename(TOTAL)
        return pd.concat([table, total], axis=1).loc[total.first_valid_index() :]


def chain_link(
    components: Sequence[str], weights: pd.DataFrame, *, january_link: bool | None = None
) -> ChainLink:
    """A price index from those of its components, linked each December as statistics offices do.

    It is an expression, which is 100 in the December before the first weights. Its
    ``annual_growth()`` is inflation. Quarterly rows are linked at the fourth quarter.

    Parameters
    ----------
    components : list of str
        The variables that hold the components' indices, on any bases.
    weights : DataFrame
        A column for each component and a row for each year, on any scale. Rows may instead be
        dated by the month from which they apply, as "2024-01" and "2024-02" are for the UK. The
        last year's are carried forward, with a warning.
    january_link : bool, optional
        Whether the index is linked again in January, as the UK's is. By default, it is if the
        weights ever change in February.
    """
    names = several(components)
    operands = [var(name) for name in names]
    if not operands or len(set(names)) < len(names):
        raise InputError(f"Name at least one component, and each once, not {names}.")
    require_choice("january_link", january_link, (None, True, False))
    return _index(Basket.of(names, weights, january_link))


def _index(basket: Basket) -> ChainLink:
    level = _linked(basket, _Prices.level)
    label = f"chain_link({', '.join(basket.shares.columns)})"
    return ChainLink(label, lambda _, values: values, (level,), _basket=basket)


def index_behind(expression: Expression) -> ChainLink | None:
    """The chain-linked index from which an expression is read, if there is just one."""
    baskets = {part._basket for part in expression._parts() if isinstance(part, _Linked)} - {None}
    return _index(basket) if len(baskets) == 1 and (basket := baskets.pop()) else None
