"""What a fitted trend VAR says about the past."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.dates import periods_per_year
from fancast.errors import InputError, require_choice, require_finite
from fancast.models.contract.bound import in_blocks
from fancast.models.preparation.preparation import GROWTH
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import (
    ADJUSTED,
    UNITS,
    as_trend,
    as_volatility,
    is_adjusted,
    monthly_levels,
    trend_units,
    with_units,
)
from fancast.models.trendvar.bound import BoundTrendVAR
from fancast.models.trendvar.gap import expected_excess, surprises


class TrendVARFit(Fit):
    """A fitted `TrendVAR`. Its analyses return every draw; `fancast.bands` summarises them."""

    bound: BoundTrendVAR

    @property
    def estimates(self) -> tuple[str, ...]:
        """See `Fit.estimates`."""
        usual = "trend", "volatility", "anchor"
        return (*usual, "outliers") if "outlier" in self.posterior else usual

    def anchor(self, variable: str) -> pd.Series | tuple[float, float] | None:
        """What anchors a series' trend, if anything: a survey's readings, or an interval."""
        anchor = self.model.anchors.get(self._chosen(variable)["series"])
        return self.data[anchor].dropna() if isinstance(anchor, str) else anchor

    def trend(self, variable: str | None = None) -> xr.DataArray:
        """Draws of the level that a series would settle at, (chain, draw, date).

        With no `variable`, of every series, along a last dimension. For a level, such as a price
        index, it is the growth that it would settle at, in percent a year. The coordinate ``units``
        says so, and marks a series that is seasonally adjusted.
        """
        return as_trend(self.bound, self.posterior["trend"].sel(self._chosen(variable)))

    def output_gap(self, output: str, method: str = "hamilton") -> xr.DataArray:
        """Draws of how far output is above its potential, in percent, (chain, draw, date).

        Parameters
        ----------
        output : str
            A level, such as real GDP. If it is quarterly among months, the gap is of its months.
        method : {"hamilton", "beveridge-nelson"}
            With "hamilton", potential is the mean of what each draw expected for the date from one
            to three years earlier, so the gap starts three years into the sample. With
            "beveridge-nelson", the gap is minus all the growth above trend that is still expected.
            That is far less precise, and is often positive early in a recession.
        """
        require_choice("method", method, ("hamilton", "beveridge-nelson"))
        bound, posterior = self.bound, self.posterior
        at = bound.observed.columns.get_loc(self._chosen(str(output))["series"])
        if self._preparation.unit(output) != GROWTH:
            raise InputError(
                f"An output gap needs a level that is modelled as growth, and {output!r} is not. "
                "Fit output as it is published, with no log or growth rate, and name it in levels."
            )
        per_year = periods_per_year(bound.observed.index)
        if method == "hamilton":
            if len(bound.observed) < 3 * per_year:
                raise InputError("This output gap needs three years of data after the first lags.")
            measure = partial(surprises, horizons=range(per_year, 3 * per_year + 1))
            scale = 1 / per_year
        else:
            if bound.problem.regressors.names:
                raise InputError(
                    "The Beveridge-Nelson gap would depend on the whole future of the regressors "
                    'from exog or seasonal=True. Use method="hamilton".'
                )
            measure = partial(expected_excess)
            scale = -1 / per_year
        parts = in_blocks(posterior, bound.observed.size * bound.problem.lags)
        logs = scale * np.concatenate([measure(bound, part, at) for part in parts], axis=1)
        values = self._preparation.from_trend(output, logs.clip(max=30_000))
        dates = bound.observed.index[-values.shape[-1] :]
        labels = {**posterior[["chain", "draw"]].coords, "date": dates}
        gap = xr.DataArray(values, labels, ("chain", "draw", "date"), "output gap")
        return with_units(gap, ["% of potential output"])

    def neutral_rate(self, rate: str, prices: str) -> xr.DataArray:
        """Draws of the real rate at which the economy would settle, (chain, draw, date).

        It is the `trend` of an interest `rate` less that of inflation. `prices` is a price index,
        or inflation in percent a year. For a rate with a floor, the trend is its shadow value's.
        """
        nominal, inflation = self.trend(str(rate)), self.trend(str(prices))
        if rate == prices or self._preparation.unit(rate):
            raise InputError(
                f"{rate!r} must be an interest rate that is not modelled as a level. Name the rate "
                "first, and then the prices."
            )
        if self._preparation.unit(prices) not in ("", GROWTH):
            raise InputError(f"{prices!r} must be a price index, with no log taken, or inflation.")
        real = nominal.reset_coords(drop=True) - inflation.reset_coords(drop=True)
        return with_units(real.drop_attrs().rename("neutral real rate"), ["% a year"])

    def volatility(self, variable: str | None = None, *, of: str = "errors") -> xr.DataArray:
        """Draws of the sd of a series' one-step error, leaving out outliers.

        It is in the units of `trend`. For a positive series, that is at its value then. `of` is as
        in `MASVFit.volatility`, and only "errors" applies.
        """
        if of != "errors":
            raise InputError("The steps of a TrendVAR's trends have no volatility of their own.")
        posterior, chosen = self.posterior, self._chosen(variable)
        usual = posterior["covariance"].isel(other_series=0, drop=True)
        usual = usual.copy(data=np.linalg.diagonal(posterior["covariance"].values)).sel(chosen)
        path = posterior["log_variance"]
        path = path.sel(chosen) if "series" in path.dims else path
        sd = (xr.ufuncs.exp(path) * usual) ** 0.5
        return as_volatility(self.bound, sd.rename("volatility"))

    def monthly(self, variable: str) -> xr.DataArray:
        """Draws of the months of a quarterly series, (chain, draw, date).

        They are in its own units, less any seasonal pattern, and in each draw they meet every
        published value. Those of "growth" are growth on the month before, at an annual rate. The
        rows that serve only as lags are included.
        """
        bound, posterior = self.bound, self.bound.with_edge(self.posterior)
        if variable not in bound.quarterly:
            have = ", ".join(map(repr, bound.quarterly)) or "no series"
            raise InputError(f"{variable!r} is not quarterly. This model's quarterly has {have}.")
        values = bound.gaps.completed(posterior)[..., bound.observed.columns.get_loc(variable)]
        labels = {**posterior[["chain", "draw"]].coords, "date": bound.data.index}
        values = monthly_levels(self._preparation, variable, values, bound.data.index)
        months = xr.DataArray(values, labels, ("chain", "draw", "date"), f"monthly {variable}")
        return with_units(months, [ADJUSTED if is_adjusted(self._preparation, variable) else ""])

    def outliers(self, probability: float = 0.5) -> pd.DataFrame:
        """The outliers that are at least this probable, by date and series.

        ``size`` is the posterior mean of the jump, given that there was one. It is measured from
        what was expected, including any rebound from an earlier one. It is in the units of
        `trend`, which a column ``units`` gives where they are not the series' own.
        """
        if not 0 < require_finite("probability", probability) <= 1:
            raise InputError(f"probability must be above 0 and at most 1, not {probability!r}.")
        if "outlier" not in self.posterior:
            raise InputError("This model has no outliers, since its prior's outlier_rate is 0.")
        preparation, posterior = self._preparation, self.posterior
        jumps = posterior["outlier"]
        chance = (jumps != 0).mean(("chain", "draw")).to_series()
        table = chance[chance >= probability].to_frame("probability")
        modelled, sizes = self.bound.gaps.completed(posterior), []
        for date, name in table.index:
            row = self.bound.data.index.get_loc(date)
            column = jumps.indexes["series"].get_loc(name)
            value, jump = modelled[:, :, row, column], jumps.sel(date=date, series=name).values
            moved = preparation.from_trend(name, value) - preparation.from_trend(name, value - jump)
            sizes.append(moved[jump != 0].mean())
        units = {name: trend_units(preparation, name) for name in self.bound.observed}
        table["size"] = np.array(sizes)
        if any(units.values()):
            table[UNITS] = [units[name] for _, name in table.index]
        return table
