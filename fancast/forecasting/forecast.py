"""The forecast that every model ends in."""

import json
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fancast.data.dates import future_dates, periods_per_year
from fancast.data.frames import dated_frame, gap_label, gap_labels, ragged_rows, require_columns
from fancast.data.memory import require_memory
from fancast.errors import (
    InputError,
    require_choice,
    require_count,
    require_finite,
    require_positive,
    require_seed,
    several,
    warn,
)
from fancast.forecasting.aggregation import aggregate, checked_ways
from fancast.forecasting.checks import Background, Check, check
from fancast.forecasting.description import Description
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import (
    Event,
    Expression,
    Paths,
    as_event,
    as_expression,
    labelled_events,
    var,
)
from fancast.forecasting.judgement.centring import centred
from fancast.forecasting.judgement.tilting import Tilting, tilt
from fancast.forecasting.judgement.views import DatedView, View
from fancast.forecasting.outside import checked_gaps, checked_paths, checked_weights, finite
from fancast.forecasting.quantiles import NOTE, autoregressive_errors, quantile_draws
from fancast.forecasting.weighted import (
    BANDS,
    Origins,
    as_probabilities,
    error_of_sum,
    resample_indices,
    risk_measures,
    shortest_intervals,
    weighted_mean,
    weighted_quantiles,
)
from fancast.saving.files import FilePath
from fancast.saving.netcdf import array_to_frame, dates_as_periods, frame_to_array, write_tree

DIMENSIONS = ("sample", "date", "variable")
_OPTIONAL_GROUPS = ("conditional", "conditioning", "shadow", "basis")


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Weighted joint paths of several variables, and the history that they continue.

    Make one with `Fit.forecast`, `Forecast.from_draws` or `Forecast.from_quantiles`. Wherever a
    method takes an expression, a column name will do.

    Attributes
    ----------
    draws : DataArray (sample, date, variable)
        The paths. Those from a fit have the coordinates ``chain`` and ``draw`` of the posterior
        draw behind each, and ``unstable``, true where a path is explosive or could not be kept
        stable.
    weights : array (sample,)
        They add to one.
    history : DataFrame
        The data up to the last date before step 1, with NaN where a value is missing.
    descriptions : dict
        For each variable, its kind, bounds and conditions, which every operation keeps.
    conditional : Dataset or None
        The ``mean`` and ``variance`` of each value's normal distribution given its path's
        parameters and volatilities. Their mixture is the predictive density without the noise of
        simulated shocks. A tilted forecast has none, as its weights depend on those shocks.
        For a series with a floor they are the shadow value's. For one that is `positive` they are
        its log's, which a third variable, ``in_logs`` (sample, variable), marks.
    notes : tuple of str
        What a reader of the forecast should be told about how it was made.
    conditioning : Dataset or None
        For a forecast made with ``given=``: the conditions, and how unusual the model finds them.
    tilting : Tilting or None
        For the result of `tilt`: how far the views bent it.
    missing : DataArray (sample, gap) or None
        Each path's values for what `history` lacks, labelled like "2021Q4 gdp". Expressions use
        them, and `with_nowcast` adds those at the end to the dates of the forecast.
    background
        What the fit adds to `check`. It is not for direct use.
    shadow : Dataset or None
        If some paths are at a floor, the ``values`` that the model gave them without it.
    basis, unjudged
        For `explain_revision`: what it assumed and, if it was centred, the forecast before any
        judgement. They are not for direct use.
    """

    draws: xr.DataArray
    weights: Array
    history: pd.DataFrame
    descriptions: Mapping[str, Description]
    conditional: xr.Dataset | None = None
    notes: tuple[str, ...] = ()
    conditioning: xr.Dataset | None = None
    tilting: Tilting | None = None
    missing: xr.DataArray | None = None
    background: Background = field(default_factory=Background)
    shadow: xr.Dataset | None = None
    basis: xr.Dataset | None = None
    unjudged: "Forecast | None" = None

    @classmethod
    def from_draws(
        cls,
        array: ArrayLike,
        history: pd.DataFrame | pd.Series,
        weights: ArrayLike | None = None,
        missing: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """Wrap paths from any other program.

        Parameters
        ----------
        array : array (sample, step, variable)
            The variables are in the order of `history`'s columns. For one variable, (sample, step)
            will do. A DataArray or a frame is read by the names and labels of its axes.
        history : DataFrame or Series
            Dated data. The first step is the date after its last.
        weights : array (sample,), optional
            Equal by default. They need not add to one.
        missing : dict, optional
            Each path's value for gaps in `history`, as in ``{"2021Q4 gdp": array}``.
        """
        frame = dated_frame(history)
        paths = checked_paths(array, frame)
        dates = future_dates(frame.index, paths.shape[1])
        draws = xr.DataArray(paths, {"date": dates, "variable": list(frame.columns)}, DIMENSIONS)
        return cls(
            draws,
            checked_weights(weights, len(paths)),
            frame,
            dict.fromkeys(frame.columns, Description()),
            missing=checked_gaps(missing, frame, len(paths)),
        )

    @classmethod
    def from_quantiles(
        cls,
        table: pd.DataFrame | Mapping[str, pd.DataFrame],
        history: pd.DataFrame | pd.Series,
        dependence: "Forecast | str | None" = None,
        seed: int = 0,
    ) -> Self:
        """Make 4,000 paths that have the quantiles which another program gives.

        Between the levels, each quantile function is a monotone cubic in the normal score. Each
        tail is that of the normal through its two outermost quantiles. Quantiles that cross are
        sorted, with a warning.

        Parameters
        ----------
        table : DataFrame, or dict of them by variable
            A row for each step or date, and a column for each level, such as 0.1 or "10%".
        history : DataFrame or Series
            Dated data. The first step is the date after its last.
        dependence : "history" or Forecast, optional
            Quantiles do not say how steps and variables move together. The paths take their ranks
            from autoregressions of the history, or from another forecast's paths. Left out, it is
            "history", with a warning.
        seed : int
        """
        draws, frame = quantile_draws(table, dated_frame(history))
        seed, horizon = require_count("seed", seed, 0), draws.shape[1]
        if isinstance(dependence, Forecast):
            require_columns(dependence.variables, frame.columns, "the forecast in dependence=")
            other = dependence._reaching_back(0).resample(len(draws), seed).draws
            if other.sizes["date"] < horizon:
                raise InputError(f"The forecast in dependence= must have {horizon} steps.")
            ranked, source = other.sel(variable=list(frame)).values[:, :horizon], "another forecast"
        else:
            require_choice("Unless it is a forecast, dependence", dependence, (None, "history"))
            ranked = autoregressive_errors(np.random.default_rng(seed), frame, horizon)
            source = "autoregressions of the history"
        paths = np.take_along_axis(draws, ranked.argsort(axis=0).argsort(axis=0), axis=0)
        notes = (NOTE.format(source),) if draws[0].size > 1 else ()
        if notes and dependence is None:
            warn(f'{notes[0]} To accept that, give dependence="history".')
        return replace(cls.from_draws(paths, frame), notes=notes)

    @property
    def dates(self) -> pd.PeriodIndex:
        """The dates of the paths."""
        return self.draws.indexes["date"]

    @property
    def variables(self) -> list[str]:
        """The names of the variables."""
        return [str(name) for name in self.draws["variable"].values]

    @property
    def levels(self) -> tuple[str, ...]:
        """The variables whose growth is what people read, such as a price index."""
        return tuple(name for name, each in self.descriptions.items() if each.level)

    @property
    def positive(self) -> tuple[str, ...]:
        """The variables that were modelled in logs or as growth, and so stay above zero."""
        return tuple(name for name, each in self.descriptions.items() if each.positive)

    @cached_property
    def floors(self) -> pd.DataFrame | None:
        """A column for each series with a floor, over the dates of history and of the paths.

        It is minus infinity where there is none. Paths may fall a little below a floor that came
        from the data.
        """
        return self._by_date({name: each.floor for name, each in self.descriptions.items()})

    @property
    def _firm_floors(self) -> pd.DataFrame | None:
        """Those that were given. Scores count a value below one of them as at it."""
        return self._by_date({name: each.firm_floor for name, each in self.descriptions.items()})

    def _by_date(self, floors: Mapping[str, pd.Series | None]) -> pd.DataFrame | None:
        dates = self.history.index.union(self.dates).rename("date")
        columns = {
            name: floor.reindex(dates, fill_value=-np.inf)
            for name, floor in floors.items()
            if floor is not None
        }
        return pd.DataFrame(columns) if columns else None

    @cached_property
    def nowcast_dates(self) -> pd.PeriodIndex:
        """The ragged edge: the dates of history after its last complete row. It may be empty."""
        count = 0 if self.missing is None else ragged_rows(self.history)
        return self.history.index[len(self.history) - count :]

    @cached_property
    def _overlap(self) -> int:
        """How many of `dates` come before step 1."""
        return int(self.dates.searchsorted(self.history.index[-1], side="right"))

    @property
    def _described(self) -> tuple[str, ...]:
        """The note that describes any conditions. Unlike the others, it is no warning."""
        attributes = {} if self.conditioning is None else self.conditioning.attrs
        return (attributes["description"],) if "description" in attributes else ()

    def _checked(self, expression: Expression | str) -> Expression:
        checked = as_expression(expression)
        require_columns(self.variables, checked.variables, "the forecast")
        return checked

    def _known(self, name: str, dates: pd.PeriodIndex) -> Array:
        """A variable at some dates of history on every path, (sample, date)."""
        values = self.history[name].reindex(dates).to_numpy()
        if (floor := self.descriptions[name].firm_floor) is not None:
            values = np.maximum(values, floor.reindex(dates, fill_value=-np.inf).to_numpy())
        result = np.tile(values, (len(self.weights), 1))
        if self.missing is not None and (absent := np.isnan(values)).any():
            labels = [gap_label(date, name) for date in dates[absent]]
            result[:, absent] = self.missing.reindex(gap=labels).values
        return result

    def _drawn(self, name: str, dates: pd.PeriodIndex) -> Array:
        """The same at any dates in order, up to the last step."""
        ahead = dates[dates > self.history.index[-1]]
        future = self.draws.values[:, self.dates.get_indexer(ahead), self.variables.index(name)]
        return np.hstack([self._known(name, dates[: len(dates) - len(ahead)]), future])

    def _floors_at(self, dates: pd.PeriodIndex) -> Array:
        """(date, variable), with minus infinity where there is no floor."""
        return self._aligned(self.floors, dates)

    def _aligned(self, floors: pd.DataFrame | None, dates: pd.PeriodIndex) -> Array:
        table = pd.DataFrame(index=dates) if floors is None else floors
        return table.reindex(dates, columns=self.variables, fill_value=-np.inf).to_numpy(float)

    def _floored(self, floors: pd.DataFrame | None) -> Self:
        """This forecast with all its paths and missing values raised to `floors`."""
        if floors is None:
            return self
        described = {
            name: each.floored(floors.get(name)) for name, each in self.descriptions.items()
        }
        return replace(self, descriptions=described)._raised(floors)

    def _raised(self, floors: pd.DataFrame | None, falls: Array | float = 0.0) -> Self:
        """The same with its descriptions as they are. Each path's floors are less its `falls`."""
        missing = self.missing
        if missing is not None:
            gaps = self._aligned(floors, self.history.index)[self.history.isna().to_numpy()]
            least = pd.Series(gaps, gap_labels(self.history))[missing["gap"].values].to_numpy()
            missing = missing.copy(data=np.maximum(missing.values, least))
        paths = np.maximum(self.draws.values, self._aligned(floors, self.dates) - falls)
        shadow = self.shadow
        if (held := (paths > self.draws.values).any(axis=0).any(axis=0)).any():
            shadow = (
                self.draws.isel(variable=held).reset_coords(drop=True).to_dataset(name="values")
            )
        return replace(self, draws=self.draws.copy(data=paths), missing=missing, shadow=shadow)

    def _in_logs(self) -> NDArray[np.bool_]:
        """Where `conditional` describes a log, (sample, variable)."""
        if self.conditional is None or "in_logs" not in self.conditional:
            return np.zeros((len(self.weights), len(self.variables)), bool)
        return self.conditional["in_logs"].values

    def with_nowcast(self) -> Self:
        """This forecast with its `nowcast_dates` in front, so that every summary includes them.

        At those dates the paths agree on what was observed and differ on the rest. Step 1 is still
        the date after the last row of the data, which is step 0.
        """
        return self._reaching_back(len(self.nowcast_dates))

    def _reaching_back(self, count: int) -> Self:
        """The same paths, starting `count` dates before step 1."""
        if count == self._overlap:
            return self
        past = self.history.index[len(self.history) - count :]
        values = np.stack([self._known(name, past) for name in self.variables], axis=-1)
        dates = past.append(self.dates[self._overlap :]).rename("date")

        def joined(start: Array, array: xr.DataArray) -> xr.DataArray:
            whole = np.concatenate([start, array.values[:, self._overlap :]], axis=1)
            return xr.DataArray(
                whole, {**array.drop_vars("date").coords, "date": dates}, DIMENSIONS
            )

        conditional = None
        if self.conditional is not None:
            centre = np.log(values, out=values.copy(), where=self._in_logs()[:, None])
            starts = {"mean": centre, "variance": 0 * values}
            moments = {
                name: joined(start, self.conditional[name]) for name, start in starts.items()
            }
            conditional = self.conditional.drop_dims("date").assign(moments)
        return replace(self, draws=joined(values, self.draws), conditional=conditional)

    def evaluate(self, expression: Expression | str) -> xr.DataArray:
        """The expression on every path, (sample, date). An event is 1 or 0."""
        checked, samples = self._checked(expression), len(self.weights)
        if (lookback := checked._lookback(self.history)) > len(self.history):
            raise InputError(
                f"{checked} needs {lookback} dates of history, and the forecast has "
                f"{len(self.history)}. Give it a longer history."
            )
        overlap, nowcasts = self._overlap, len(self.nowcast_dates)
        known = min(lookback + max(overlap, nowcasts), len(self.history))
        past = self.history.index[len(self.history) - known :]
        dates = past.append(self.dates[overlap:])

        def column(name: str) -> Array:
            # Column-major, because summaries and views read one date at a time.
            joined = np.empty((samples, len(dates)), order="F")
            joined[:, :known] = self._known(name, past)
            future = self.draws.values[:, overlap:, self.variables.index(name)]
            for first in range(0, samples, 2048):  # transposing in blocks stays within the cache
                joined[first : first + 2048, known:] = future[first : first + 2048]
            return joined

        paths = Paths(column, self.history, dates, known, nowcasts)
        values = checked._values(paths)[:, known - overlap :]
        return xr.DataArray(values, {"date": self.dates}, DIMENSIONS[:2], name=checked.label)

    def past(self, expression: Expression | str) -> pd.Series:
        """The expression over history, NaN where the data do not settle it."""
        checked, history = self._checked(expression), self.history
        future = self.dates[self._overlap :]
        unknown = np.full(len(future), np.nan)
        paths = Paths(
            lambda name: np.concatenate([history[name].to_numpy(), unknown])[None],
            history,
            history.index.append(future),
            len(history),
            len(self.nowcast_dates),
        )
        values = checked._values(paths)[0, : len(history)]
        return pd.Series(values, history.index, name=checked.label)

    def _uncertain(self, expression: Expression | str) -> NDArray[np.bool_]:
        """For each date, false if it is one of history that needs no nowcast, or has none."""
        uncertain = np.ones(len(self.dates), bool)
        if count := self._overlap:
            drawn = self.evaluate(expression).values[:, :count]
            unsettled = self.past(expression).isna().to_numpy()[-count:]
            uncertain[:count] = unsettled & ~np.isnan(drawn).all(axis=0)
        return uncertain

    def mean(self, expression: Expression | str) -> pd.Series:
        """The mean by date.

        Under stochastic volatility the tails can be so heavy that a few paths move the mean. The
        median is then the steadier summary.
        """
        values = self.evaluate(expression)
        return pd.Series(weighted_mean(values.values, self.weights), self.dates, name=values.name)

    def std(self, expression: Expression | str) -> pd.Series:
        """The standard deviation by date."""
        values = self.evaluate(expression)
        squares = (values.values - weighted_mean(values.values, self.weights)) ** 2
        return pd.Series(weighted_mean(squares, self.weights) ** 0.5, self.dates, name=values.name)

    def quantiles(
        self, expression: Expression | str, levels: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)
    ) -> pd.DataFrame:
        """Quantiles, with a row for each date and a column for each of `levels`."""
        checked = as_probabilities("Quantile levels", levels)
        table = weighted_quantiles(self.evaluate(expression).values, self.weights, checked)
        return pd.DataFrame(table, self.dates, pd.Index(checked, name="quantile"))

    def interval(
        self, expression: Expression | str, coverage: float = 0.9, kind: str = "equal-tailed"
    ) -> pd.DataFrame:
        """The ``low`` and ``high`` ends of a band by date.

        With ``kind="highest-density"`` it is the shortest interval with that probability.
        """
        require_choice("kind", kind, BANDS)
        share = float(as_probabilities("coverage", coverage)[0])
        values = self.evaluate(expression).values
        if kind == "highest-density":
            ends = shortest_intervals(values, self.weights, share)
        else:
            ends = weighted_quantiles(values, self.weights, np.array([1 - share, 1 + share]) / 2)
        return pd.DataFrame(ends, self.dates, ["low", "high"])

    def risks(
        self, expression: Expression | str, level: float = 0.05, margin: float | None = None
    ) -> pd.DataFrame:
        """Growth at risk, or any other quantity's, and the balance of risks, by date.

        Parameters
        ----------
        expression : str or expression
        level : float
            The probability in each tail.
        margin : float, optional
            What counts as well below or above the median. By default it is half the width of each
            date's 80% band, so that balanced risks have a chance of 10% on each side.

        Returns
        -------
        DataFrame
            The quantiles ``low``, ``median`` and ``high``; ``shortfall`` and ``longrise``, the
            means beyond the low and the high one; the ``margin``; and the chances of being more
            than that ``below`` and ``above`` the median.
        """
        if not 0 < require_finite("level", level) < 0.5:
            raise InputError(f"level must be above 0 and below 0.5 (0.05 for 5%), not {level!r}.")
        margin = None if margin is None else require_positive("margin", margin)
        values = self.evaluate(expression).values
        return pd.DataFrame(risk_measures(values, self.weights, level, margin), self.dates)

    def probability(self, event: Event, given: Event | None = None) -> pd.Series:
        """The probability of an event by date, or its probability where `given` holds.

        It is NaN at a date where no path satisfies `given`.
        """
        if given is None:
            return self.mean(as_event(event)).clip(0, 1)
        ratio = self.probability(event & given) / self.probability(given)
        return ratio.clip(0, 1).rename(f"{event} given {given}")

    def joint(self, events: Sequence[Event] | Mapping[str, Event]) -> pd.DataFrame:
        """Each event's probability, the ``joint`` one that all hold, and their ``product``.

        The last two differ as far as the events depend on each other.
        """
        labelled = labelled_events(events)
        table = pd.DataFrame({name: self.probability(event) for name, event in labelled.items()})
        together = {
            "joint": self.probability(reduce(operator.and_, labelled.values())),
            "product": table.prod(axis=1, skipna=False),
        }
        return pd.concat([table, pd.DataFrame(together)], axis=1)

    def monte_carlo_error(
        self, expression: Expression | str, given: Event | None = None
    ) -> pd.Series:
        """The simulation standard error of `mean` or `probability`, by date.

        It allows for the weights, for autocorrelation in the chains and for paths that share a
        posterior draw. Paths from another program are taken as one chain, in their order. Weights
        count as fixed, which overstates the error of what a tilt has pinned down.
        """
        values, mass = self.evaluate(expression), self.weights[:, None]
        if given is not None:
            mass = mass * self.evaluate(as_event(given)).values
        with np.errstate(invalid="ignore"):
            mass = mass / mass.sum(axis=0)
            counted = np.where(mass == 0, 0, values.values)
            terms = mass * (counted - (mass * counted).sum(axis=0))
        return pd.Series(error_of_sum(terms, self._origins()), self.dates, name=values.name)

    def _origins(self) -> Origins:
        """Where each path came from. Without labels, the paths are one chain."""
        zeros = np.zeros(len(self.weights), int)
        plain = Origins(zeros, np.arange(len(zeros)), zeros)._asdict()
        return Origins(*(np.asarray(self.draws.coords.get(*item)) for item in plain.items()))

    def bins(self, expression: Expression | str, edges: Sequence[float]) -> pd.DataFrame:
        """The probability of each range between `edges`, and beyond them, by date.

        A value on an edge belongs to the range above it.
        """
        cuts = finite("edges", edges)
        if cuts.ndim != 1 or not cuts.size or np.any(np.diff(cuts) <= 0):
            raise InputError(f"edges must be a list of increasing numbers, not {edges!r}.")
        values = self.evaluate(expression).values
        ranges = np.where(np.isnan(values), np.nan, np.searchsorted(cuts, values, side="right"))
        labels = [
            f"< {cuts[0]:g}",
            *(f"{low:g} to {high:g}" for low, high in pairwise(cuts)),
            f">= {cuts[-1]:g}",
        ]
        shares = [
            weighted_mean((ranges == at) + 0 * ranges, self.weights) for at in range(len(labels))
        ]
        return pd.DataFrame(np.transpose(shares), self.dates, labels)

    def check(self) -> Check:
        """Look for signs that the forecast is absurd, and name a remedy for each.

        They are explosive draws, a start from an outlier, one-step errors that show a poor fit, a
        median or a band far beyond anything in history, and impossible values. The first three
        need the fit that made the forecast. A level is judged by its growth, and a variable that
        has conditions is not judged.
        """
        free = [name for name, each in self.descriptions.items() if not each.conditions]
        judged = [var(name).growth() if name in self.levels else var(name) for name in free]
        ahead = slice(self._overlap, None)
        fans = [(self.past(each), self.evaluate(each).values[:, ahead]) for each in judged]
        bounded = [*self.positive, *(() if self.floors is None else self.floors)]
        return check(fans, self.weights, self.dates[ahead], self.background, bounded)

    def _warn(self, checked: bool) -> Self:
        """Give the notes as warnings, and if `checked` any problems."""
        for message in (*self.notes, *(self.check().problems if checked else ())):
            warn(message)
        return self

    def tilt(self, views: View | Iterable[View]) -> Self:
        """Re-weight the paths as little as possible, in relative entropy, so that the views hold.

        The paths are whole and joint, so every variable and date moves, not only those viewed. A
        view on a variance or a skewness leaves the lower moments where the other views put them.
        Tilting a tilted forecast starts from its weights, and need not keep its views.

        Parameters
        ----------
        views : list of Mean, Variance, Skewness, Quantile, Probability or Moment

        Returns
        -------
        Forecast
            With diagnostics in `tilting`. A severe twist also raises a `FancastWarning`.
        """
        views = several(views)
        tilting = tilt(self, views)
        viewed = [as_expression(view.expression) for view in views if isinstance(view, DatedView)]
        for name in {name for expression in viewed for name in expression.variables}:
            if self.descriptions[name].risk:
                warn(
                    f"A view on {name!r} moves the other variables, but not the size or the "
                    "balance of their risks. For that, put its path in given=."
                )
        for warning in tilting.warnings:
            warn(warning)
        return replace(self, weights=tilting.weights, conditional=None, tilting=tilting)

    def centred_on(self, medians: Mapping[Any, Any] | pd.DataFrame) -> Self:
        """The same spread and dependence, about given medians such as a committee's.

        All paths of a variable get one shift: the smoothest that meets the medians, which stays
        level after the last. Floors and exact conditions still hold. Other variables do not move;
        `tilt` would move them.

        Parameters
        ----------
        medians : dict or DataFrame
            For each variable, its growth, or a linear expression in it: a list that starts at the
            first step, where NaN leaves a step free; a dict or Series by date; or one number. A
            variable that is `positive` is scaled instead of shifted.

        Returns
        -------
        Forecast
            Its `notes` say what was moved.
        """
        return replace(centred(self, medians), unjudged=self._before_judgement())

    def _before_judgement(self) -> "Forecast":
        """The forecast before any tilting or centring: this very one, if there was none."""
        if self.unjudged is not None:
            return self.unjudged
        if self.tilting is None:
            return self
        return replace(self, weights=self.tilting.original, tilting=None)

    def to_frequency(self, freq: str, how: str | Mapping[str, str] = "mean") -> Self:
        """This forecast and its history by quarter or by calendar year, path by path.

        Step 1 is the first period that the data do not complete, and it uses what they have of it.
        A last period that the paths do not complete is left out. A series with values only in
        quarters' last months is quarterly already, so `how` only makes years of it.

        Parameters
        ----------
        freq : {"Y", "Q"}
        how : {"mean", "sum", "last", "growth", "annualised"}, or a dict of those by variable
            "growth" turns log growth at an annual rate, in percent, into the percentage growth of
            the period's average level: the usual figure for a year. "annualised" gives that
            growth in the units that it came in.

        Returns
        -------
        Forecast
            With the same weights, and no `conditional` moments.
        """
        ways = checked_ways(how, self.variables)
        for name in self.levels:
            if ways[name] in ("growth", "annualised"):
                raise InputError(
                    f"{name!r} is a level, and how={ways[name]!r} is for a growth rate. Keep "
                    f"'mean', and then read fc.var({name!r}).annual_growth()."
                )
        future = self.dates[self._overlap :]
        paths, history, missing = aggregate(self.history, future, self._drawn, freq, ways)
        plain = self.from_draws(paths, history, missing=missing)
        labels = {name: at for name, at in self.draws.coords.items() if at.dims == ("sample",)}
        periods = plain.history.index.append(plain.dates)
        coarse = replace(
            self,
            draws=plain.draws.assign_coords(labels),
            history=plain.history,
            descriptions={
                name: each.at_frequency(self.history[name], periods, ways[name])
                for name, each in self.descriptions.items()
            },
            conditional=None,
            missing=plain.missing,
            shadow=None,
            unjudged=self.unjudged and self.unjudged.to_frequency(freq, how),
        )
        return coarse.with_nowcast() if self._overlap else coarse

    def resample(
        self, size: int | None = None, seed: int | None = None, method: str = "systematic"
    ) -> Self:
        """Copy paths in proportion to their weights, for a program that cannot take weights.

        "multinomial" is the method of Cogley, Morozov and Sargent's appendix B; "systematic" adds
        less noise. The result has `size` equally weighted paths, by default as many as now.
        """
        require_choice("method", method, ("systematic", "multinomial"))
        count = len(self.weights) if size is None else require_count("size", size)
        require_memory(3.0 * count * self.draws[0].size, "Resampling", "Use a smaller size.")
        rng = np.random.default_rng(require_seed(seed))
        copies = self._paths(resample_indices(rng, self.weights, count, method == "systematic"))
        return replace(copies, unjudged=self._before_judgement()) if self.tilting else copies

    def _paths(self, rows: NDArray[np.int_]) -> Self:
        """Copies of some paths, with equal weights."""
        chosen = {"sample": rows}
        chain, draw, _ = self._origins()
        draws = self.draws.assign_coords(chain=("sample", chain), draw=("sample", draw))
        groups = {
            name: group.isel(chosen, missing_dims="ignore")
            for name in (*_OPTIONAL_GROUPS, "missing")
            if (group := getattr(self, name)) is not None
        }
        equal = np.full(len(rows), 1 / len(rows))
        return replace(self, draws=draws.isel(chosen), weights=equal, tilting=None, **groups)

    def save(self, path: FilePath) -> None:
        """Write the forecast to a NetCDF file, which `fancast.load` opens."""
        write_tree(self._to_tree(), path, "forecast")

    def _to_tree(self) -> xr.DataTree:
        attributes = {"notes": "\n".join(self.notes), "background": json.dumps(self.background)}
        described = {name: each.to_plain() for name, each in self.descriptions.items()}
        attributes["descriptions"] = json.dumps(described)
        groups = {
            "/": xr.Dataset(attrs=attributes),
            "paths": xr.Dataset({"draws": self.draws, "weights": ("sample", self.weights)}),
            "history": frame_to_array(self.history).to_dataset(name="data"),
        }
        for name in _OPTIONAL_GROUPS:
            if (group := getattr(self, name)) is not None:
                groups[name] = group
        if self.tilting is not None:
            groups["tilting"] = self.tilting._to_dataset()
        if self.missing is not None:
            groups["missing"] = self.missing.to_dataset(name="missing")
        if self.floors is not None:  # for other programs
            groups["floors"] = frame_to_array(self.floors).to_dataset(name="data")
        tree = xr.DataTree.from_dict(groups)
        if self.unjudged is not None:
            tree["unjudged"] = replace(self.unjudged, conditional=None)._to_tree()
        return tree

    @classmethod
    def _from_tree(cls, tree: xr.DataTree) -> Self:
        unjudged = cls._from_tree(tree.children["unjudged"].copy()) if "unjudged" in tree else None
        tree = tree.map_over_datasets(dates_as_periods)
        paths = tree["paths"].to_dataset()
        history = array_to_frame(tree["history"].to_dataset()["data"])
        optional = {name: tree[name].to_dataset() for name in _OPTIONAL_GROUPS if name in tree}
        return cls(
            draws=paths["draws"].rename(None),
            weights=paths["weights"].values,
            history=history,
            descriptions={
                name: Description.from_plain(plain, history.index.freq)
                for name, plain in json.loads(tree.attrs["descriptions"]).items()
            },
            notes=tuple(tree.attrs["notes"].splitlines()),
            tilting=Tilting._from_dataset(tree["tilting"].to_dataset())
            if "tilting" in tree
            else None,
            missing=tree["missing"].to_dataset()["missing"] if "missing" in tree else None,
            background=Background.from_json(tree.attrs.get("background", json.dumps(Background()))),
            unjudged=unjudged,
            **optional,
        )

    def __repr__(self) -> str:
        heading = (
            f"Forecast of {', '.join(self.variables)}: {len(self.weights):,} paths, "
            f"{self.dates[0]} to {self.dates[-1]}"
        )
        shown = {name: var(name) for name in self.variables}
        if periods_per_year(self.dates) <= min(12, len(self.history)):
            shown |= {f"{name}, % a year": var(name).annual_growth() for name in self.levels}
        medians = pd.DataFrame({name: self.quantiles(x, 0.5)[0.5] for name, x in shown.items()})
        table = medians.to_string(float_format="{:.4g}".format, max_rows=12, max_cols=10)
        tilted = [] if self.tilting is None else [f"Tilted: {self.tilting!r}"]
        edge, ragged = self.nowcast_dates, []
        if len(edge):
            where = "Those dates are nowcasts" if self._overlap else "with_nowcast() adds them"
            ragged = [f"The data are incomplete from {edge[0]} to {edge[-1]}. {where}."]
        problems = self.check().problems
        return "\n".join([heading, *ragged, *self.notes, *problems, *tilted, "Medians:", table])
