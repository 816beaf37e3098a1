"""The specification of a moving-average stochastic volatility model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from fancast.data.dates import require_consecutive
from fancast.data.frames import (
    from_first_complete,
    require_columns,
    require_complete,
    require_distinct,
    require_rows,
)
from fancast.data.memory import require_memory
from fancast.errors import InputError
from fancast.inference.numerics.lanes import WIDTH
from fancast.models.components.outliers import ERRORS, HeavyTails
from fancast.models.contract.fields import at_least, instance_of, one_of
from fancast.models.contract.model import Family
from fancast.models.masv.analysis import MASVFit
from fancast.models.masv.bound import BoundMASV
from fancast.models.masv.checks import require_computable, require_usable_lags, scale_conflicts
from fancast.models.masv.equations import equations
from fancast.models.masv.means import VOLATILITIES, Mean, MeanSum, Trend
from fancast.models.masv.prior import WITH_UNITS, MASVPrior
from fancast.models.masv.problem import Problem, make_problem
from fancast.models.preparation.data_checks import (
    TREND_VAR,
    Expectations,
    Remedies,
    has_memory,
    pegged,
    price_level,
    require_moving,
)
from fancast.models.preparation.options import AUTO, Roles, is_auto
from fancast.models.preparation.outliers import chosen_errors
from fancast.models.preparation.preparation import Preparation

SHORTEST_SAMPLE = 10
_LONGEST_CLOSURE = 14  #: days between two values


def _open_days(data: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows as weekends and holidays, except in a stretch too long to be either."""
    filled = data.notna().any(axis=1)
    days = pd.Series(data.index.asi8, data.index).where(filled)
    missing = days.bfill() - days.ffill() > _LONGEST_CLOSURE
    usual = data.index.day_of_week.isin(data.index[filled].day_of_week)
    data = data[filled | (missing & usual)]
    require_consecutive(data.index)
    return data


@dataclass(frozen=True)
class MASV(Family[MASVFit]):
    """One series with moving-average errors and stochastic volatility (Chan 2013).

    The paper's equations (1) to (3) are::

        y[t] = mu[t] + u[t] + psi[1] u[t-1] + ... + psi[q] u[t-q],      u[t] ~ N(0, exp(h[t]))
        h[t] = mu_h + phi_h (h[t-1] - mu_h) + N(0, sigma_h^2)

    Shocks before the sample are zero, and the moving average is invertible. A missing y is an
    unknown of the model, except on the days when a daily series' market was closed.

    Parameters
    ----------
    mean : Trend, AR, Regression, a sum or list of them, or None
        mu[t], as in ``fc.Trend() + fc.AR(1) + fc.Regression("gap")``. With None it is zero. The
        terms of a sum share one constant, which is the trend if there is one.
    ma : int
        q, which may be 0.
    volatility : {"stochastic", "constant", "random_walk"}
        Whether h is a stationary AR(1), a constant, or a random walk (Stock and Watson 2007).
    prior : MASVPrior
    variable : str, optional
        The column to model, if the data hold several besides the regressors.
    errors : {"auto", "normal", "student"}
        With "student", u[t] is exp(h[t] / 2) times a Student-t variate, so that an outlier need
        not raise the volatility. "auto" chooses it if the data have one.
    levels, positive, seasonal, floors, quarterly
        How published series are prepared. Each is chosen from the data unless it is given: see
        `Fit.series`.
    """

    mean: Mean | None = field(default_factory=Trend)
    ma: int = 1
    volatility: str = "stochastic"
    prior: MASVPrior = field(default_factory=MASVPrior)
    variable: str | None = None
    errors: str = AUTO
    _always_shown = ("mean", "ma")
    _FIT = MASVFit

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.mean, list | tuple):
            self._check(mean=lambda _, terms: MeanSum(terms) if terms else None)
        self._check(
            ma=at_least(0),
            volatility=one_of(VOLATILITIES),
            errors=one_of(ERRORS),
            prior=instance_of(MASVPrior),
        )
        if not isinstance(self.variable, str | None):
            raise InputError(f"variable must be the name of one column, not {self.variable!r}.")
        if self.variable in self._mean.columns():
            raise InputError(
                f"{self.variable!r} is both the variable and a regressor. For its lags, use fc.AR."
            )
        self._warn_of_unused_prior()

    @property
    def _mean(self) -> MeanSum:
        return MeanSum(() if self.mean is None else (self.mean,))

    def equations(self) -> list[str]:
        fixed = self.prior.fixed_volatility_variance
        return equations(self._mean, self.ma, self.volatility, self.errors, fixed)

    def _warn_of_unused_prior(self) -> None:
        needs, mean = self.prior._needs, self._mean
        trend = mean.trend and mean.trend.volatility
        steps = trend == "constant" or mean.columns(drifting=True)
        changing = {self.volatility, trend} - {"constant", None}
        estimated = changing and self.prior.fixed_volatility_variance is None
        needs(self.ma, "an MA term", "ma_variance")
        needs(len(mean.terms) > bool(trend), "fc.AR or fc.Regression", "coefficient_variance")
        needs(trend, "fc.Trend", "initial_trend_mean", "initial_trend_variance")
        needs(steps, "a mean that drifts with constant variance", "trend_shape", "trend_scale")
        logs = "log_variance_mean", "log_variance_variance", "fixed_volatility_variance"
        needs(changing, "a volatility that changes", *logs)
        persistence = "persistence_mean", "persistence_variance"
        needs("stochastic" in changing, 'volatility="stochastic"', *persistence)
        innovation = "volatility_shape", "volatility_scale"
        needs(estimated, "a volatility whose variance is estimated", *innovation)
        variance = "variance_shape", "variance_scale"
        needs(self.volatility == "constant", 'volatility="constant"', *variance)
        needs(self.errors == "student", 'errors="student"', "degrees_of_freedom")

    def _selected(self, data: pd.DataFrame) -> pd.DataFrame:
        """The response and then the regressors, without the days on which a market was closed."""
        regressors = self._mean.columns()
        names = [name for name in data if name not in regressors]
        names = names if self.variable is None else [self.variable]
        require_columns(data.columns, [*names, *regressors], "the data")
        if not names:
            raise InputError("Every column is a regressor. Add the series to be modelled.")
        if len(names) > 1:
            raise InputError(
                f"This model is for one series, and the data hold {len(names)}: "
                f"{', '.join(map(repr, names[:20]))}. Select one, as data[{names[0]!r}] or with "
                "MASV(variable=...)."
            )
        data = data[[*names, *regressors]]
        return _open_days(data) if data.index.freqstr == "D" else data

    def _usable(self, data: pd.DataFrame) -> pd.DataFrame:
        """The rows and columns to fit, if they can be."""
        lags = self._mean.lags
        data = self._selected(data)
        terms = lags + self.ma + data.shape[1] - 1
        data = from_first_complete(data, lags) if len(data) else data
        require_complete(data.iloc[:, 1:], "a regressor cannot have missing values")
        require_rows(
            data.dropna(),
            lags + terms + SHORTEST_SAMPLE,
            f"{lags} as lags, {terms} for the coefficients and {SHORTEST_SAMPLE} more, not "
            "counting missing values",
        )
        if data.iloc[:, 0].nunique() < 2:
            raise InputError(f"Column {data.columns[0]!r} is constant: there is nothing to model.")
        require_distinct(data)
        if lags:
            require_usable_lags(data, lags)
        return data

    def _problem(self, data: pd.DataFrame) -> Problem:
        return make_problem(data, self._mean, self.ma, self.volatility, self.prior, self.errors)

    def bind(self, data: pd.DataFrame) -> BoundMASV:
        data = self._usable(data)
        problem = self._problem(data)
        if problem.drifting:
            require_memory(
                float(len(data)) * problem.walk_design.shape[1] ** 2 * (self.ma + 4) * WIDTH,
                "This drifting mean",
                "Use fewer regressors or MA terms.",
            )
            require_computable(problem, data.columns[0])
        return BoundMASV(data, problem, self._mean, self.ma)

    def _roles(self) -> Roles:
        return Roles(tuple(self._mean.columns()))

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        if self.volatility != "constant" and data.iloc[:, 0].nunique() > 1:
            require_moving(data.iloc[:, 0], 'Or set volatility="constant".', lately=True)
        settled = self
        remarks: list[str] = []
        if is_auto(self.errors):
            errors, remarks = chosen_errors(data.iloc[:, :1], preparation)
            settled = self._with(errors=errors)
        if self.prior.scale == "paper":
            data = self._usable(data)
            conflicts = scale_conflicts(settled._problem(data))
            scaled = settled._with(prior=self.prior._with(scale="data"))
            if conflicts and len(scale_conflicts(scaled._problem(data))) < len(conflicts):
                remark = f"The prior is scaled to the data, unlike the paper's: {conflicts[0]}."
                return scaled, [*remarks, remark]
        return settled, remarks

    def _scale(self, bound: BoundMASV) -> Iterator[str]:
        given = [name for name in WITH_UNITS if getattr(self.prior, name) is not None]
        conflicts = scale_conflicts(bound.problem) if given else []
        if conflicts := [each for each in conflicts if any(name in each for name in given)]:
            yield (
                f"The prior may dominate on the scale of {bound.data.columns[0]!r}: "
                f"{'; '.join(conflicts)}. Give such numbers in the data's units, or leave them out."
            )

    def _expectations(self) -> Expectations:
        tails = HeavyTails(self.errors)
        signs = (price_level,) if self.volatility == "constant" else (price_level, pegged)
        if self.volatility == "constant":
            advice = 'Fit with errors="student", or they will dominate the estimates.'
            tails = HeavyTails(self.errors, advice)
        return Expectations(tails, Remedies(self._better_mean), unsuited=signs, further=self._scale)

    def _better_mean(self, data: pd.DataFrame) -> str:
        """The mean to try in place of one that does not suit the series."""
        if not has_memory(data.iloc[:, 0]):
            if self._mean.trend:
                return "The series has too little memory for a trend: use mean=fc.AR(1)."
        elif self._mean.lags < 2:
            return "The series is too persistent for this mean: use mean=fc.AR(2)."
        return f"Use {TREND_VAR}."
