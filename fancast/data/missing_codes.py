"""Numbers such as -999 that stand for a missing value."""

import numpy as np
import pandas as pd

from fancast.errors import warn

_NINES = [
    float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 10) for decimals in range(4)
]
_CODES = [-size for size in _NINES] + [size for size in _NINES if size > 99.9]
_CODES += [float(np.float32(code)) for code in _CODES if abs(code) < 1e4]  # as Stata keeps them
_NEIGHBOURS = 12  #: on each side
_FAR = 3.0  #: times the neighbours' spread


def _is_foreign(code: float, place: int, values: np.ndarray) -> bool:
    """Whether `code`, which stands before ``values[place]``, is plainly not one of `values`."""
    if code < 0 <= values.min():
        return True
    near = values[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
    spread = np.ptp(near) + np.abs(near).max() / len(near)  # few values say little of their range
    return bool(np.abs(near - code).min() > _FAR * spread)


def without_missing_codes(data: pd.DataFrame) -> pd.DataFrame:
    """`data` with NaN for each run of nines that is far from the values around it, with a warning.

    So is a negative one in a series that is otherwise never negative.
    """
    values = data.to_numpy()
    suspect = pd.Series(values.ravel("F")).isin(_CODES).to_numpy().reshape(values.shape, order="F")
    coded = np.zeros_like(suspect)
    for at in np.flatnonzero(suspect.any(axis=0)):
        real = np.flatnonzero(~suspect[:, at] & ~np.isnan(values[:, at]))
        if len(real):
            rows, others = np.flatnonzero(suspect[:, at]), values[real, at]
            pairs = list(zip(values[rows, at], real.searchsorted(rows), strict=True))
            verdicts = {pair: _is_foreign(*pair, others) for pair in set(pairs)}
            coded[rows, at] = [verdicts[pair] for pair in pairs]
    if not coded.any():
        return data
    places = []
    for at in np.flatnonzero(coded.any(axis=0)):
        first, *later = np.flatnonzero(coded[:, at])
        more = f" and {len(later)} more" if later else ""
        places.append(
            f"{values[first, at]:.12g} in {data.columns[at]!r} at {data.index[first]}{more}"
        )
    rest = f"; and others in {len(places) - 5} more columns" if len(places) > 5 else ""
    warn(f"Taken as codes for a missing value: {'; '.join(places[:5])}{rest}.")
    return data.mask(coded)
