"""The drifting VAR's specification."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from fancast.data.frames import from_first_complete
from fancast.data.traits import after_hyperinflation
from fancast.errors import InputError
from fancast.models.components.floors import floor_table
from fancast.models.components.outliers import ERRORS, HeavyTails
from fancast.models.contract.display import equation, lag_sum
from fancast.models.contract.fields import at_least, flag, frozen_names, instance_of, one_of
from fancast.models.contract.model import Model
from fancast.models.preparation.data_checks import (
    TREND_VAR,
    Expectations,
    Remedies,
    pegged_without_floor,
    price_level,
    require_moving,
)
from fancast.models.preparation.options import AUTO, Columns, Roles, is_auto
from fancast.models.preparation.outliers import chosen_errors
from fancast.models.preparation.preparation import Preparation
from fancast.models.tvpvar.analysis import TVPVARFit
from fancast.models.tvpvar.bound import BoundTVPVAR
from fancast.models.tvpvar.checks import (
    SHORTEST_SAMPLE,
    require_estimable,
    require_uncensored,
    split_columns,
)
from fancast.models.tvpvar.prior import TVPVARPrior
from fancast.models.tvpvar.problem import make_problem

_VAGUE_SHAPE = 2.0  #: a user who sets a higher volatility_shape has restrained the variances


@dataclass(frozen=True)
class TVPVAR(Model[TVPVARFit]):
    """A VAR whose coefficients and volatilities drift (Cogley, Morozov and Sargent 2003).

    The paper's equations (15) to (27) are::

        y[t] = X[t]' theta[t] + e[t],       X[t]' = I kron (1, x[t]', y[t-1]', ..., y[t-p]')
        theta[t] = theta[t-1] + N(0, Q)
        B e[t] ~ N(0, diag h[t]),           B unit lower triangular
        ln h[i, t] = ln h[i, t-1] + N(0, sigma[i]^2)

    The paper has no exogenous columns x. The order of the columns matters a little, through B.

    Parameters
    ----------
    lags : int
        p.
    training : int
        How many rows, counting the `lags` that start them, calibrate the prior and are then left
        out of the likelihood.
    stable : bool
        Whether the prior rules out every path of coefficients that is explosive at any date.
    covariance : {"constant", "drifting"}
        "drifting" is the model of Primiceri (2005): each row of B is a random walk too, and the
        steps of the log variances are correlated.
    prior : TVPVARPrior
    errors : {"auto", "normal", "student"}
        "student" gives each of the shocks B e[t] Student-t tails, so that a passing outlier is not
        mistaken for a lasting rise in volatility. "auto" chooses it if the data have one.
    floors : dict
        For each of some series, a number or a dated Series. A value at or below its floor shows
        only that the shadow value is no higher, and no forecast path goes below it. The training
        regression leaves such values out, as it does missing ones.
    exog : list of str
        The columns x, such as the change in the oil price. Their effects drift like the other
        coefficients, and a forecast needs their future values. Each must vary in the training
        sample, unless the prior's arrays are given.
    skip_hyperinflation : bool
        Whether the data start after a hyperinflation that is long past, from which the prior would
        otherwise take its scale. They never do if the prior's arrays are given.
    levels, positive, seasonal, quarterly
        How published series are prepared. Each is chosen from the data unless it is given: see
        `Fit.series`.
    """

    lags: int = 2
    training: int = 20
    stable: bool = True
    covariance: str = "constant"
    prior: TVPVARPrior = field(default_factory=TVPVARPrior)
    errors: str = AUTO
    floors: Any = AUTO
    exog: Sequence[str] = ()
    skip_hyperinflation: bool = field(default=True, kw_only=True)
    seasonal: Columns = field(default=AUTO, kw_only=True)
    quarterly: Any = field(default=AUTO, kw_only=True)
    _FIT = TVPVARFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(
            lags=at_least(1),
            training=at_least(0),
            stable=flag,
            skip_hyperinflation=flag,
            covariance=one_of(("constant", "drifting")),
            errors=one_of(ERRORS),
            prior=instance_of(TVPVARPrior),
            exog=frozen_names,
        )
        self.prior._require_used(self.covariance == "drifting", self.errors == "student")

    def equations(self) -> list[str]:
        lags = lag_sum(lambda lag: f"A{lag}[t] y[t-{lag}]", self.lags)
        drifts = self.covariance == "drifting"
        shape = "Student-t" if self.errors == "student" else "N(0, I)"
        return [
            equation("y[t]", "c[t]", *lags, self.exog and "C[t] x[t]", "e[t]"),
            "coefficients[t] = coefficients[t-1] + N(0, drift_covariance)",
            f"B{'[t]' if drifts else ''} e[t] = exp(h[t] / 2) {shape}",
            f"h[t] = h[t-1] + N(0, volatility_{'covariance' if drifts else 'variance'})",
            *(["B[t] = B[t-1] + N(0, contemporaneous_drift_covariance)"] if drifts else []),
        ]

    def _roles(self) -> Roles:
        return Roles(self.exog, censors=True, arrays=self.prior._has_arrays())

    def _calm(self, data: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        if not self.skip_hyperinflation or self.prior._has_arrays():
            return data, []
        data, remarks = after_hyperinflation(data, data.columns.difference(self.exog))
        if remarks and len(data) < self.training + SHORTEST_SAMPLE:
            raise InputError(f"{remarks[0]} That leaves too few rows. Use {TREND_VAR}.")
        return data, remarks

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        data, remarks = self._calm(data)
        series = data.drop(columns=list(self.exog), errors="ignore")
        varying = series.columns[series.nunique() > 1]  # `bind` refuses the others
        for name in varying if self.prior.volatility_shape <= _VAGUE_SHAPE else ():
            remedy = "Or drop it, start the data later or, if it is at a floor, name it in floors=."
            require_moving(preparation.off_floor(series[name]).iloc[self.training :], remedy)
        if not is_auto(self.errors):
            return self, remarks
        errors, reasons = chosen_errors(series, preparation)
        return self._with(errors=errors), remarks + reasons

    def bind(self, data: pd.DataFrame) -> BoundTVPVAR:
        data, _ = self._calm(data)
        data = from_first_complete(data, self.lags)
        start = max(self.training, self.lags)
        series, outside = split_columns(data, self.exog, self.lags)
        require_estimable(series, outside, self.lags, self.training)
        censored = series <= floor_table(self.floors, data.index, list(series.columns))
        drifting = self.covariance == "drifting"
        calibrated = self.prior._needs_training(series.shape[1], drifting)
        require_uncensored(series, censored, self.lags, start, calibrated)
        training = series.mask(censored).iloc[: self.training]
        priors = make_problem(training, outside, self.lags, self.stable, drifting, self.prior)
        dof_mean = self.prior.degrees_of_freedom if self.errors == "student" else None
        return BoundTVPVAR(data, start, self.lags, *priors, dof_mean, self.floors, self.exog)

    def _expectations(self) -> Expectations:
        remedies = Remedies(lambda _: f"Use {TREND_VAR}.")
        signs = price_level, pegged_without_floor
        return Expectations(HeavyTails(self.errors), remedies, unsuited=signs)
