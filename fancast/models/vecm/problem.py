"""The VECM's data as regressions, and the map between the user's units and working units.

In working units the forcing variables come first, and each variable is measured from its mean in
standard deviations of its changes, less what the deterministic and exogenous terms explain. Kernels
and priors see nothing else, so neither depends on the units of the columns. Only observed values
set those units, and each date counts by its weight.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.data.dates import periods_per_year
from fancast.data.frames import from_first_complete
from fancast.data.lags import dependent_columns
from fancast.data.memory import require_memory
from fancast.errors import InputError
from fancast.models.components.gaps import Gaps
from fancast.models.components.outliers import date_weights
from fancast.models.vecm.checks import SHORTEST_SAMPLE, require_suitable
from fancast.models.vecm.regression import Layout
from fancast.models.vecm.relations import RESTRICTED_TERM, Restrictions

#: The working value of a restricted constant: a relation strays several of its own changes from its
#: mean, and the sample mean is only that good a guide to it.
CONSTANT_UNIT = 5.0


class System(NamedTuple):
    """Parameters in working units. Each array may have leading axes for draws."""

    vectors: Array  #: (k, r), in any normalisation
    coefficients: Array  #: (n, regressors + r)
    impact: Array  #: (n, n), lower triangular


class Parameters(NamedTuple):
    """Parameters in the user's units and order. Each array may have leading axes for draws."""

    cointegration: Array  #: beta', (r, k)
    adjustment: Array  #: alpha, (n, r)
    short_run: Array  #: (n, regressors)
    impact: Array  #: (n, shock)


DIMS = {
    "cointegration": ("relation", "term"),
    "adjustment": ("equation", "relation"),
    "short_run": ("equation", "regressor"),
    "impact": ("series", "shock"),
}


class Columns(NamedTuple):
    """The two sides of the error-correction form, in the user's units and order.

    An entry that depends on a missing value is NaN.
    """

    changes: Array  #: (date, n)
    regressors: Array  #: (date, regressors)
    levels: Array  #: (date, k), lagged


def _side_by_side(parts: Sequence[Array], axis: int) -> Array:
    """Concatenate (date, column) arrays, some of which may have leading axes for draws."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in parts], axis)


def _mapped(columns: Array, matrix: Array) -> Array:
    """The product, with NaN only in the entries that a NaN has a part in."""
    return np.where(np.isnan(columns) @ (matrix != 0), np.nan, np.nan_to_num(columns) @ matrix)


class Problem:
    """Checked data, with the labels and regressions of one specification."""

    def __init__(
        self,
        data: pd.DataFrame,
        lags: int,
        deterministic: str,
        seasonal: bool,
        exog: Sequence[str],
        forcing: Sequence[str],
        outliers: Mapping[str, float | None],
    ) -> None:
        data = from_first_complete(data, lags)
        self.data, self.lags, self.exog = data, lags, list(exog)
        self.restricted = RESTRICTED_TERM[deterministic]
        self.seasons = periods_per_year(data.index) if seasonal else 1
        self.variables = [name for name in data.columns if name not in exog]
        self.endogenous = [name for name in self.variables if name not in forcing]
        self.ordered = [*forcing, *self.endogenous]
        require_suitable(data, lags, exog, forcing, seasonal)
        self.observed = data[self.variables].iloc[lags:]
        self.gaps, self.weights = Gaps(data[self.variables]), date_weights(outliers, self.observed)
        self.terms = [*self.variables, *([self.restricted] if self.restricted else [])]
        known = [
            *([] if self.restricted == "const" else ["const"]),
            *(f"season{season}" for season in range(1, self.seasons)),
            *exog,
        ]
        lagged = [f"d.{name}.L{lag}" for lag in range(1, lags) for name in self.variables]
        self.regressors = [*known, *lagged]
        self.layout = Layout(
            len(known), len(self.regressors), len(forcing), len(self.terms), len(self.variables)
        )
        self.width = len(self.regressors) + len(self.terms) + len(self.variables)
        if clash := pd.Index(self.regressors)[pd.Index(self.regressors).duplicated()].tolist():
            raise InputError(f"The model has a term of its own called {clash[0]!r}. Rename yours.")
        require_memory(
            8.0 * self.width * (self.width + len(data)),
            f"A VECM with {self.width:,} columns",
            "Use fewer variables or lags.",
        )
        self._known = self.known(self.observed.index, data.iloc[lags:], lags)
        self.columns = self.split(data[self.variables].to_numpy())
        self._choose_units()
        self.rows = self.standardise(self.columns)
        self.usable = ~np.isnan(self.rows).any(axis=1) & (self.weights > 0)
        if self.usable.sum() > self.width:
            self.require_regular(0)

    def require_regular(self, first: int) -> None:
        """Refuse the rows from `first` on unless they determine the unrestricted model.

        Incomplete and excluded rows do not count, nor does a season or dummy that only they have.
        """
        rows, forcing = self.rows[first:][self.usable[first:]], self.layout.forcing
        where = f"from {self.observed.index[first]} to {self.observed.index[-1]}"
        if len(rows) <= self.width:
            raise InputError(
                f"Too few rows: maximum likelihood needs more than {self.width} dates after the "
                f"lags, and there are {len(rows)} {where}. Use more data or a smaller model."
            )
        spare: list[int] = []
        levels = self.layout.regressors + forcing
        fixed = [*range(levels + len(self.variables), levels + len(self.terms))]
        for at in range(0 if self.usable.all() else self.layout.known):
            (spare if dependent_columns(rows[:, [*fixed, at]]) else fixed).append(at)
        kept = [at for at in range(self.width) if at not in spare]
        if tied := dependent_columns(rows[:, kept]):
            changes = [f"d.{name}" for name in self.ordered]
            names = [
                *self.regressors[: self.layout.known],
                *(f"{name}.L{lag}" for lag in range(1, self.lags) for name in changes),
                *changes[:forcing],
                *(f"{name}.L1" for name in self.ordered),
                *self.terms[len(changes) :],
                *changes[forcing:],
            ]
            raise InputError(
                f"The model is singular {where}: there is an exact linear relation among "
                f"{', '.join(repr(names[kept[at]]) for at in tied)}. Drop one of those columns."
            )

    def known(self, dates: pd.PeriodIndex, exog: pd.DataFrame, first: int) -> tuple[Array, Array]:
        """The known regressors, and the restricted term, at `dates` from row `first` of the data.

        The trend is 1 at the data's first row, and is lagged along with the levels.
        """
        ones = np.ones((len(dates), 1))
        season = np.asarray(dates.quarter if self.seasons == 4 else dates.month)[:, None]
        centred = (season == np.arange(1, self.seasons)) - 1 / self.seasons
        regressors = np.hstack([ones, centred, exog[self.exog].to_numpy(dtype=float)])
        if self.restricted == "const":
            return regressors[:, 1:], ones
        trend = first + np.arange(len(dates), dtype=float)[:, None]
        return regressors, trend if self.restricted else trend[:, :0]

    def split(self, values: Array, join: Callable[..., Any] = _side_by_side) -> Columns:
        """The regression that `values` of the variables, (..., row, n), make on the data's dates.

        With a suitable `join` they may be symbolic.
        """
        lags, changes = self.lags, values[..., 1:, :] - values[..., :-1, :]
        known, restricted = self._known
        lagged = [changes[..., lags - 1 - lag : -lag, :] for lag in range(1, lags)]
        levels = join([values[..., lags - 1 : -1, :], restricted], -1)
        return Columns(changes[..., lags - 1 :, :], join([known, *lagged], -1), levels)

    def mean(self, columns: Array) -> Array:
        """The weighted mean of the observed values in each of some (date, column)."""
        mass = self.weights[:, None] ** 2 * ~np.isnan(columns)
        return np.nansum(mass * columns, axis=0) / mass.sum(axis=0)

    def spread(self, columns: Array, centre: Array | float) -> Array:
        """Their root mean square about `centre`, with each date's distance times its weight."""
        distances = (self.weights[:, None] * (columns - centre))[self.weights > 0]
        return np.sqrt(np.nanmean(distances**2, axis=0))

    def _change_sd(self, at: int) -> float:
        """The unit of one variable. Seasonal swings would make it far larger than its errors."""
        changes, name = self.columns.changes[:, at], self.variables[at]
        kept = ~np.isnan(changes) & (self.weights > 0)
        if (dates := kept.sum()) < SHORTEST_SAMPLE:
            raise InputError(
                f"Column {name!r} has {dates} changes from one date to the next that are neither "
                f"missing nor excluded as outliers, and the model needs {SHORTEST_SAMPLE}. Drop "
                "it, exclude fewer dates, or convert the rest to its frequency."
            )
        known = self.columns.regressors[kept, : self.layout.known]
        if dates < known.shape[1] + SHORTEST_SAMPLE:  # too few to spare: take out the mean alone
            known = known[:, :0]
        known = (known - known.mean(axis=0)) / np.where(np.ptp(known, 0), np.ptp(known, 0), 1)
        weights = self.weights[kept, None]
        known, changes = weights * np.c_[np.ones(dates), known], weights[:, 0] * changes[kept]
        sd = np.sqrt(np.mean((changes - known @ np.linalg.lstsq(known, changes)[0]) ** 2))
        if sd <= 1e-10 * np.abs(changes).max():
            raise InputError(
                f"Column {name!r} changes by the same amount at every date, apart from any "
                "seasonals and exog. Drop it: deterministic='restricted_trend' gives the model a "
                "trend."
            )
        return float(sd)

    def _choose_units(self) -> None:
        """Set the matrices that `standardise` and `parameters` apply."""
        (changes, regressors, levels), layout = self.columns, self.layout
        count = layout.variables
        sd = np.array([self._change_sd(at) for at in range(count)])
        permutation = np.eye(count)[:, [self.variables.index(name) for name in self.ordered]]
        self.scale, self.unscale = sd[:, None] * permutation, permutation / sd[:, None]

        self.level_map = np.eye(layout.terms)
        self.level_map[:count, :count] = self.unscale
        self.level_means = self.mean(levels)
        self.level_shift = self.level_means @ self.level_map
        if self.restricted == "const":
            self.level_map[-1] = [*-self.level_shift[:-1], CONSTANT_UNIT]
            self.level_shift = np.zeros(layout.terms)

        self.regressor_map = np.eye(layout.regressors)
        self.regressor_map[layout.known :, layout.known :] = np.kron(
            np.eye(self.lags - 1), self.unscale
        )
        for at in range(layout.known - len(self.exog), layout.known):
            column = regressors[:, [at]]
            centre = 0.0 if self.restricted == "const" else self.mean(column)[0]
            size = self.spread(column, centre)[0] if np.ptp(column[self.weights > 0]) else 1.0
            self.regressor_map[0, at] = -centre / size
            self.regressor_map[at, at] = 1 / size
        # Seasonals and exog may swing a series by many of its units: the prior must allow for that.
        swing = (self.spread(changes, self.mean(changes)) / sd).max()
        self.regressor_map[:, : layout.known] *= swing

    def standardise(self, columns: Columns) -> Array:
        """Rows in working units, laid out as `regression` describes."""
        changes, forcing = columns.changes @ self.unscale, self.layout.forcing
        levels = _mapped(columns.levels, self.level_map) - self.level_shift
        regressors = _mapped(columns.regressors, self.regressor_map)
        return np.hstack([regressors, changes[:, :forcing], levels, changes[:, forcing:]])

    def working_values(self, values: Array) -> Array:
        """The variables, (..., row, n), from the user's units and order into working ones."""
        return (values - self.level_means[: len(self.variables)]) @ self.unscale

    def user_values(self, values: Array) -> Array:
        """The inverse of `working_values`."""
        return values @ self.scale.T + self.level_means[: len(self.variables)]

    def working_vectors(self, vectors: Array) -> Array:
        """Cointegrating vectors, (k, any number), from the user's units into working units."""
        return np.linalg.inv(self.level_map) @ vectors

    def parameters(
        self, system: System, restrictions: Restrictions, invert: Callable[..., Any] = np.linalg.inv
    ) -> Parameters:
        """`system` in the user's units, normalised. With a suitable `invert` it may be symbolic."""
        vectors, coefficients, impact = system
        size = self.layout.regressors
        adjustment = self.scale @ coefficients[..., size:]
        short_run = self.scale @ coefficients[..., :size] @ self.regressor_map.T.copy()
        if self.restricted != "const":
            means = vectors.mT @ self.level_shift[:, None]
            short_run = short_run - adjustment @ means * np.eye(1, size)
        anchored = self.level_map[restrictions.anchors] @ vectors * restrictions.anchor_weights
        normalised = self.level_map @ vectors @ invert(anchored)
        exact = normalised * restrictions.free + restrictions.fixed  # free of rounding where fixed
        return Parameters(exact.mT, adjustment @ anchored.mT, short_run, self.scale @ impact)

    def system(self, parameters: Parameters, restrictions: Restrictions, vectors: Array) -> System:
        """The inverse of `parameters`, for these `vectors` that span its relations."""
        anchored = self.level_map[restrictions.anchors] @ vectors * restrictions.anchor_weights
        adjustment, short_run = np.linalg.solve(anchored, parameters.adjustment.T).T, parameters[2]
        if self.restricted != "const":
            means = vectors.T @ self.level_shift[:, None]
            short_run = short_run + adjustment @ means * np.eye(1, self.layout.regressors)
        slopes = np.linalg.solve(self.regressor_map, short_run.T).T
        coefficients = self.unscale.T @ np.hstack([slopes, adjustment])
        return System(vectors, coefficients, np.tril(self.unscale.T @ parameters.impact))

    def labels(self, restrictions: Restrictions) -> dict[str, list[str]]:
        """The labels along each dimension in `DIMS`."""
        return {
            "relation": restrictions.names,
            "term": self.terms,
            "equation": self.variables,
            "series": self.variables,
            "regressor": self.regressors,
            "shock": self.ordered,
        }

    def residuals(self, parameters: Parameters, columns: Columns) -> Array:
        """The reduced-form errors, (..., date, n)."""
        changes, regressors, levels = columns
        corrections = levels @ parameters.cointegration.mT @ parameters.adjustment.mT
        return changes - corrections - regressors @ parameters.short_run.mT
