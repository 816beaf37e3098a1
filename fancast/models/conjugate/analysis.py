"""What a fitted conjugate VAR adds to every fit."""

from typing import Self

import pandas as pd
import xarray as xr

from fancast.data.limits import LONGEST_HORIZON
from fancast.errors import InputError, require_count
from fancast.models.components.outliers import outlier_facts
from fancast.models.conjugate.bound import SEED, BoundConjugateVAR
from fancast.models.conjugate.hyperprior import SCALE
from fancast.models.conjugate.regenerated import deferred_log_likelihood, with_parameters
from fancast.models.contract.constant_var import reader
from fancast.models.results.fit import Fit


class ConjugateVARFit(Fit):
    """A fitted `ConjugateVAR`. See `Fit` for forecasts, responses and decompositions."""

    bound: BoundConjugateVAR

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws, with dates as pandas periods.

        With over 5,000 coefficients, `idata` keeps a seed for each draw's ``coefficients`` and
        ``covariance``. They are here all the same, and what is read of them is computed then.
        """
        stored = super().posterior
        return with_parameters(self.bound, stored) if SEED in stored else stored

    def add_log_likelihood(self) -> Self:
        """See `Fit.add_log_likelihood`. A fit that keeps seeds computes it when first read."""
        if SEED not in (stored := super().posterior):
            return super().add_log_likelihood()
        self.idata["log_likelihood"] = deferred_log_likelihood(self.bound, stored)
        return self

    def pandemic_scale(self, horizon: int = 0) -> xr.DataArray:
        """Draws of what multiplies the errors' standard deviations, (chain, draw, date).

        The dates run from the start of the pandemic to `horizon` steps beyond the sample.
        """
        bound, posterior = self.bound, self.posterior
        if SCALE not in posterior:
            raise InputError("This fit has no pandemic. Name a date of its sample in pandemic=.")
        last = bound.observed.index[-1] + require_count("horizon", horizon, 0, LONGEST_HORIZON)
        dates = pd.period_range(posterior.indexes["pandemic_date"][0], last)
        values = bound.multiples(reader(posterior), dates)
        labels = {**posterior[["chain", "draw"]].coords, "date": dates}
        return xr.DataArray(values, labels, ("chain", "draw", "date"), SCALE)

    def _facts(self) -> dict[str, str]:
        facts, problem = super()._facts(), self.bound.problem
        if problem.hyperprior.scales:
            scales = self.pandemic_scale(1).median(("chain", "draw")).to_series()
            facts["Pandemic"] = (
                f"errors {scales.max():.3g} times their usual size in {scales.idxmax()}, and "
                f"{scales.iloc[-1]:.3g} times in {scales.index[-1]} (medians)"
            )
        return facts | outlier_facts(self.bound.weights)
