"""Quarterly series in a monthly model: their months are unknowns with known weighted sums.

Each published value settles one of its months, its *pivot*, given the others, which are free.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import median_filter
from scipy.sparse.linalg import spsolve

from fancast.compiling.kernels import Array
from fancast.data.frames import gap_labels
from fancast.errors import InputError, require_choice
from fancast.inference.states.constrained import Basis, make_basis
from fancast.models.components.gaps import Gaps
from fancast.models.contract.fields import FrozenMap

#: Of the months up to a quarter's last, oldest first. Those of growth are from Mariano and
#: Murasawa (2003), for monthly and quarterly log growth that are both at annual rates.
WEIGHTS = {
    "mean": np.ones(3) / 3,
    "sum": np.ones(3),
    "last": np.ones(1),
    "growth": np.array([1, 2, 3, 2, 1]) / 9,
}
_PLAIN_JUMP = 8.0  #: times the median change, from the median of the five quarters around


def frozen_quarterly(what: str, value: Any) -> FrozenMap[str]:
    """The check of a ``quarterly`` field."""
    if not isinstance(value, Mapping):
        raise InputError(
            f"{what} must be a dict, such as {{'gdp': 'growth'}}, that gives each series one of "
            f"{', '.join(map(repr, WEIGHTS))}, not {value!r:.80}."
        )
    for name, way in value.items():
        require_choice(f"{what}[{name!r}]", way, tuple(WEIGHTS))
    return FrozenMap({str(name): way for name, way in value.items()})


def require_quarterly(data: pd.DataFrame) -> None:
    """Refuse columns that are not in monthly rows, with values only in quarters' last months."""
    for name, series in data.items():
        if data.index.freqstr != "M":
            raise InputError(
                f"quarterly names {name!r}, but the data are not monthly. Leave it out, or join "
                'monthly series to it with fc.join(..., freq="M").'
            )
        dates = series.dropna().index
        if len(early := dates[dates.month % 3 != 0]):
            remedy = "Take it out of quarterly if it is monthly."
            if dates.asfreq("Q").is_unique:
                remedy = (
                    f"Move it with fc.join(data.drop(columns={name!r}), "
                    f'fc.to_frequency(data[{name!r}], "Q"), freq="M").'
                )
            raise InputError(
                f"{name!r} has a value for {early[0]}, and a quarterly series must have each in "
                f"its quarter's last month. {remedy}"
            )


def over_quarters(by_series: Mapping[int, Array], values: Array) -> Array:
    """`values`, (any, step, n, ...), with a quarterly series' months summed as it is published.

    `by_series` is `Gaps.weights`. Months before the first step count as 0.
    """
    result = values.copy() if by_series else values
    for at, weights in by_series.items():
        result[:, :, at] *= weights[-1]
        for lag in range(1, len(weights)):
            result[:, lag:, at] += weights[-1 - lag] * values[:, :-lag, at]
    return result


def rolling_sums(weights: Array, rows: int) -> sparse.csr_array:
    """(row, row): from months to the figure that ends at each. Earlier months count as row 0."""
    ends = np.repeat(np.arange(rows), len(weights))
    months = np.maximum(ends + np.tile(np.arange(1 - len(weights), 1), rows), 0)
    return sparse.csr_array((np.tile(weights, rows), (ends, months)), (rows, rows))


def pivot_lead(weights: Array) -> int:
    """How long before its quarter's end a pivot is: at the first month that counts.

    That month is in no other quarter's sum, so a free month moves only the nearest pivots.
    """
    return min(len(weights) - 1, 2)


def _smoothest(sums: sparse.csr_array, values: Array) -> Array:
    """The months with the least squared changes among those that have these sums."""
    rows = sums.shape[1]
    changes = sparse.eye_array(rows - 1, rows, k=1) - sparse.eye_array(rows - 1, rows)
    system = sparse.block_array([[changes.T @ changes, sums.T], [sums, None]], format="csc")
    return spsolve(system, np.concatenate([np.zeros(rows), values]))[:rows]


def _solve(series: Array, weights: Array, lags: int) -> tuple[Array, NDArray[np.intp], Array]:
    """Starting months, the pivots' rows, and how those move with each month, (pivot, row).

    The start is smooth, but for plain outliers, which it leaves in their pivots.
    """
    ends = np.flatnonzero(~np.isnan(series))
    sums, values, later = rolling_sums(weights, len(series))[ends], series[ends], ends >= lags
    usual = median_filter(values, 5, mode="mirror")
    plain = later & (abs(values - usual) > _PLAIN_JUMP * np.median(abs(np.diff(values))))
    start = _smoothest(sums, np.where(plain, usual, values))
    pivots, sums = np.maximum(ends[later] - pivot_lead(weights), lags), sums[later].toarray()
    moves = np.linalg.solve(sums[:, pivots], np.column_stack([values[later] - sums @ start, -sums]))
    start[pivots] += moves[:, 0]
    return start, pivots, moves[:, 1:]


class QuarterlyGaps(Gaps):
    """`Gaps` in which every month of the `quarterly` series is ``missing``.

    The first `lags` rows are the exception: their months are fixed, on the smoothest path through
    the published values.
    """

    loadings: sparse.csr_array

    def __init__(
        self, data: pd.DataFrame, floors: pd.DataFrame, quarterly: Mapping[str, str], lags: int
    ) -> None:
        weights = {i: WEIGHTS[quarterly[name]] for i, name in enumerate(data) if name in quarterly}
        solved = {i: _solve(data.iloc[:, i].to_numpy(), w, lags) for i, w in weights.items()}
        months = data.copy()
        for i, (start, _, _) in solved.items():
            months.iloc[:, i] = np.where(np.arange(len(data)) < lags, start, np.nan)
        super().__init__(months, floors)
        self.published, self.weights, self.pivots = data, weights, np.zeros(data.shape, bool)
        for i, (start, pivots, _) in solved.items():
            self.start[:, i], self.pivots[pivots, i] = start, True
            self.scale[self.cells[:, 1] == i] = start.std()
        at = tuple(self.cells[~self.censored].T)
        number = np.full(data.shape, -1)
        number[at] = np.arange(len(at[0]))
        loadings = sparse.eye_array(len(at[0]), format="lil")
        for i, (_, pivots, moves) in solved.items():
            tied, rows = np.nonzero(abs(moves[:, lags:]) > 1e-12)
            loadings[number[pivots[tied], i], number[lags + rows, i]] = moves[tied, lags + rows]
        self.free = np.flatnonzero(~self.pivots[at])
        self.loadings = loadings.tocsr()[:, self.free]

    def basis(self, i: int) -> Basis:
        """How series i moves with each of its free months."""
        column = self.cells[~self.censored, 1]
        own = self.loadings[column == i][:, column[self.free] == i]
        lags = len(self.start) - own.shape[0]
        first = sparse.csr_array((lags, own.shape[1]))
        free = lags + np.flatnonzero(~self.pivots[lags:, i])
        return make_basis(sparse.vstack([first, own], format="csc"), free, lags)

    def sums(self, i: int) -> sparse.csr_array:
        """(sum, row): what is known of series i's months: the first few, and what is published."""
        rows, fixed = len(self.start), self.known.iloc[:, i].notna().to_numpy()
        ends = np.flatnonzero(self.published.iloc[:, i].notna().to_numpy() & ~fixed)
        first = sparse.eye_array(fixed.sum(), rows)
        return sparse.vstack([first, rolling_sums(self.weights[i], rows)[ends]], format="csr")

    def as_published(self, missing: Array) -> tuple[list[str], Array]:
        """For a quarterly series, the figure for the three months to each that ends no quarter."""
        (rows, count), at = self.start.shape, tuple(self.cells[~self.censored].T)
        each = [rolling_sums(self.weights.get(i, np.ones(1)), rows) for i in range(count)]
        row, column = np.nonzero(self.published.isna().to_numpy())
        sums = sparse.block_diag(each, format="csr")[column * rows + row]
        fixed = sums @ self.known.fillna(0).to_numpy().T.ravel()
        values = fixed + (sums[:, at[1] * rows + at[0]] @ missing.T).T
        return gap_labels(self.published), values
