"""An external instrument: a series that is correlated with one shock and with no other.

With z[t] the family's own standardised shocks, the named one is q' z[t]. An instrument m[t] then
has a covariance with z[t] that is proportional to q (Mertens and Ravn 2013, "The dynamic effects of
personal and corporate income tax changes in the United States"). So q is the direction of d in::

    z[t] = c + d m[t] + v[t],      v[t] normal with covariance V

over the instrument's dates. The prior is flat in c and d, so q is uniform, and Jeffreys' in V. Then
d has a Student-t posterior, whose centre gives the estimate of two-stage least squares. That is
taken given each draw of the VAR, which the instrument does not update.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.data.frames import dated_frame
from fancast.errors import InputError
from fancast.models.contract.bound import BoundModel

_SPARE_DATES = 10  # beyond one for each variable


class Instrument(NamedTuple):
    """The values that fall in the sample."""

    shock: str
    dates: np.ndarray  #: positions in the sample
    values: Array  #: with mean 0 and length 1
    text: str


def read_instrument(bound: BoundModel, proxy: Mapping[str, Any]) -> Instrument | None:
    """Check the argument ``proxy`` of `Fit.identify`."""
    if not proxy:
        return None
    if len(proxy) > 1:
        raise InputError(
            "proxy takes one shock and its instrument. Give the others signs or zeros."
        )
    ((shock, series),) = proxy.items()
    place, (sample, count) = f"proxy[{shock!r}]", (bound.counted, bound.observed.shape[1])
    if not isinstance(series, pd.Series):
        raise InputError(f"{place} must be a pandas Series with dates, not {series!r:.60}.")
    series = dated_frame(series, consecutive=False).iloc[:, 0]
    if series.index.freq != sample.freq:
        raise InputError(
            f"{place} has the frequency {series.index.freqstr}, and the data have "
            f"{sample.freqstr}. Add up its values within each of the data's periods."
        )
    series = series.reindex(sample).dropna()
    if len(series) < count + _SPARE_DATES:
        raise InputError(
            f"{place} has {len(series)} values from {sample[0]} to {sample[-1]}, and needs "
            f"{count + _SPARE_DATES}. Use 0, not NaN, for a date with no surprise."
        )
    if series.nunique() == 1:
        raise InputError(f"{place} never changes within the sample, so it measures nothing.")
    values = series.to_numpy() - series.mean()
    text = f"{shock!r} rises with its proxy, from {series.index[0]} to {series.index[-1]}"
    dates = bound.observed.index.get_indexer(series.index)
    return Instrument(shock, dates, values / np.linalg.norm(values), text)


def regression(instrument: Instrument, shocks: Array) -> tuple[Array, Array]:
    """The posterior of d given z, (draw, date, n), on the instrument's dates.

    It is centre + root x / sqrt(chi-squared), for standard normal x and dates - n - 1 degrees of
    freedom. Returns the centre, (draw, n), and the root, (draw, n, n).
    """
    centred = shocks - shocks.mean(axis=1, keepdims=True)
    centre = instrument.values @ centred
    return centre, np.linalg.cholesky(centred.mT @ centred - centre[..., None] * centre[:, None])


def squared_correlation(instrument: Instrument, series: Array) -> Array:
    """With each column of (..., date, column)."""
    centred = series - series.mean(axis=-2, keepdims=True)
    return (instrument.values @ centred) ** 2 / np.sum(centred**2, axis=-2)


def first_stage(instrument: Instrument, errors: Array) -> dict[str, list[float]]:
    """The F statistic of each variable's error, (date, n), on a constant and the instrument.

    The robust one has White's (1980) variance, times dates / (dates - 2).
    """
    values, centred = instrument.values, errors - errors.mean(axis=0)
    slope = values @ centred
    squares, dof = (centred - np.outer(values, slope)) ** 2, len(values) - 2
    variances = {"F": squares.sum(axis=0), "robust F": len(values) * values**2 @ squares}
    return {name: (dof * slope**2 / each).tolist() for name, each in variances.items()}
