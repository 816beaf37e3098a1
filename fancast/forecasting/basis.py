"""What a forecast remembers of its assumptions, so that a later round can explain the change.

The record stays at the model's frequency, whatever is done to the paths.
"""

import json
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.forecasting.description import Condition, Description
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.weighted import weighted_quantiles


def _central(forecast: Forecast) -> pd.DataFrame:
    """The mean of each value, its shadow value or its log; without moments, the median."""
    paths = forecast.draws.values
    if forecast.conditional is None:
        flat = paths.reshape(len(paths), -1)
        path = weighted_quantiles(flat, forecast.weights, np.array([0.5])).reshape(paths.shape[1:])
    else:
        path = np.tensordot(forecast.weights, forecast.conditional["mean"].values, 1)
        np.exp(path, out=path, where=forecast._in_logs()[0])
    return pd.DataFrame(path, forecast.dates, forecast.variables)


class Basis(NamedTuple):
    """A forecast's assumptions. Both frames have its dates, and may have no columns."""

    exog: pd.DataFrame
    central: pd.DataFrame  #: the path under the conditions, if there are any, in own units
    conditions: dict[str, tuple[Condition, ...]]

    @classmethod
    def of(cls, forecast: Forecast, exog: pd.DataFrame | None = None) -> Self:
        """That of a forecast with no judgement, at its model's frequency."""
        blank = pd.DataFrame(index=forecast.dates)
        described = forecast.descriptions.items()
        conditions = {name: each.conditions for name, each in described if each.conditions}
        central = _central(forecast) if conditions else blank
        return cls(blank if exog is None else exog, central, conditions)

    def to_dataset(self) -> xr.Dataset:
        """For `Forecast.basis`."""
        plain = {name: Description(conditions=c).to_plain() for name, c in self.conditions.items()}
        dataset = xr.Dataset({}, {"date": self.exog.index}, {"conditions": json.dumps(plain)})
        for name, dim, frame in (
            ("exog", "column", self.exog),
            ("central", "variable", self.central),
        ):
            if not frame.empty:
                dataset[name] = xr.DataArray(
                    frame.to_numpy(float), {dim: list(frame)}, ("date", dim)
                )
        return dataset

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        dates = dataset.indexes["date"]
        exog, central = (
            pd.DataFrame(dataset[name].to_pandas() if name in dataset else None, dates)
            for name in ("exog", "central")
        )
        conditions = {
            name: Description.from_plain(plain, dates.freq).conditions
            for name, plain in json.loads(dataset.attrs["conditions"]).items()
        }
        return cls(exog, central, conditions)
