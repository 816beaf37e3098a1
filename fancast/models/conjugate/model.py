"""The conjugate VAR's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from fancast.models.components.autoregressions import (
    chosen_own_lags,
    require_estimable,
    usable_rows,
    variables_of,
)
from fancast.models.components.outliers import WeightedDates, frozen_outliers
from fancast.models.conjugate.analysis import ConjugateVARFit
from fancast.models.conjugate.bound import BoundConjugateVAR
from fancast.models.conjugate.checks import form_warnings, require_sound_pandemic
from fancast.models.conjugate.pandemic import (
    ONSET,
    PandemicDates,
    frozen_onset,
    in_pandemic,
    onset_among,
)
from fancast.models.conjugate.prior import PERSISTENT, ConjugateVARPrior
from fancast.models.conjugate.problem import make_problem
from fancast.models.contract.display import equation, lag_sum
from fancast.models.contract.fields import at_least, frozen_names, instance_of, optional
from fancast.models.contract.model import Family
from fancast.models.preparation.data_checks import TREND_VAR, Expectations, Remedies
from fancast.models.preparation.options import AUTO, Roles, automatic, is_auto
from fancast.models.preparation.outliers import chosen_outliers, outlying_dates
from fancast.models.preparation.preparation import Preparation

_BEFORE = 5  #: times the lags: the rows that a prior needs before a pandemic


@dataclass(frozen=True)
class ConjugateVAR(Family[ConjugateVARFit]):
    """A VAR for data in levels, which estimates how much to shrink (Giannone, Lenza and Primiceri
    2015, "Prior selection for vector autoregressions").

    With errors u that are normal with covariance Sigma::

        y[t] = c + A[1] y[t-1] + ... + A[p] y[t-p] + C x[t] + s[t] u[t]

    s is 1, except in a pandemic. The shocks are recursive, in the order of the columns, on which
    the forecast's distribution does not depend.

    Parameters
    ----------
    lags : int
        p.
    prior : ConjugateVARPrior
    pandemic : date, optional
        The first date of an episode of very large shocks, such as "2020-03" (Lenza and Primiceri
        2022). It and the next two each have an s of their own, with a Pareto(1, 1) prior. From then
        on, and in forecasts, s - 1 shrinks by the factor ``pandemic_decay`` at each date. A sample
        that ends sooner decays from its last date, and one that ends before it has no pandemic.
    exog : list of str
        The columns x. Every other column is a variable of the VAR.
    outliers : list or dict
        Dates to exclude from the likelihood, or for each date a known multiple of its errors' usual
        standard deviation, as in `StructuralVAR`. By default they are found in the data, and
        those of 2020 set `pandemic`.
    levels, positive, seasonal, floors, quarterly
        How published series are prepared. Each is chosen from the data unless it is given: see
        `Fit.series`.
    """

    lags: int = 5
    prior: ConjugateVARPrior = field(default_factory=ConjugateVARPrior)
    pandemic: str | None = None
    exog: Sequence[str] = ()
    outliers: Mapping[str, float | None] | Sequence[str] = AUTO
    _FIT = ConjugateVARFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(
            lags=at_least(1),
            prior=instance_of(ConjugateVARPrior),
            pandemic=optional(frozen_onset),
            exog=frozen_names,
            outliers=automatic(frozen_outliers, ()),
        )
        needs = self.prior._needs
        needs(self.lags > 1, "a second lag", "decay")
        needs(self.exog, "exog=", "exog_variance")
        needs(self.pandemic, "pandemic=", "pandemic_decay", "pandemic_decay_sd")

    @property
    def _treatment(self) -> PandemicDates:
        return PandemicDates(WeightedDates(self.outliers, self.lags, self.exog), self.pandemic)

    def equations(self) -> list[str]:
        lags = lag_sum(lambda lag: f"A{lag} y[t-{lag}]", self.lags)
        error = "s[t] N(0, covariance)" if self.pandemic else "N(0, covariance)"
        return [equation("y[t]", "c", *lags, self.exog and "C x[t]", error)]

    def _roles(self) -> Roles:
        named = [*(self.prior.residual_variance or ()), *(self.prior.initial_mean or ())]
        return Roles(self.exog, as_given=named, keeps_levels=True)

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        series = data.drop(columns=list(self.exog), errors="ignore")
        own_lag, remarks = chosen_own_lags(self.prior.own_lag, series, PERSISTENT)
        settled = self._with(prior=self.prior._with(own_lag=own_lag))
        if not is_auto(self.outliers):
            return settled, remarks
        dates, pandemic = outlying_dates(series, preparation), self.pandemic
        during = [date for date in dates if in_pandemic(date, pandemic or ONSET)]
        if (
            during
            and pandemic is None
            and len(series.loc[: during[0]].dropna()) > _BEFORE * self.lags
        ):
            pandemic = ONSET
            remarks.append(f"The errors from {onset_among(ONSET, data.index)} have a larger scale.")
        if pandemic is not None:
            dates = [date for date in dates if date not in during]
        outliers, said = chosen_outliers(series, dates, self.lags)
        kept = {d: x for d, x in outliers.items() if not (pandemic and in_pandemic(d, pandemic))}
        return settled._with(pandemic=pandemic, outliers=kept), [*remarks, *said]

    def bind(self, data: pd.DataFrame) -> BoundConjugateVAR:
        lags, exog, treatment = self.lags, self.exog, self._treatment
        by_name = {name: getattr(self.prior, name) for name in self.prior._settings()}
        named = {name: value for name, value in by_name.items() if isinstance(value, Mapping)}
        variables = variables_of(data, exog, named)
        data = usable_rows(data, variables, lags, exog)
        weights, elapsed = treatment.listed.weights(data[variables]), treatment.elapsed(data.index)
        require_sound_pandemic(data.index, elapsed, weights, lags, len(exog))
        require_estimable(data, variables, weights, lags, exog, scaling=elapsed < 0)
        problem = make_problem(data, exog, lags, self.prior, weights, elapsed)
        return BoundConjugateVAR(data, problem, exog)

    def _expectations(self) -> Expectations:
        remedies = Remedies(
            lambda _: f"Try more lags or a later start, or use {TREND_VAR}.",
            explosive="Name growing series in levels=, or fix a smaller sum_of_coefficients.",
            outlier="Replace those values with NaN if they will not last, or use fc.TrendVAR().",
        )
        return Expectations(self._treatment, remedies, further=form_warnings)
