"""The long-run structural VECM's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, cast

import pandas as pd

from fancast.data.frames import dated_frame, require_complete
from fancast.errors import InputError
from fancast.models.components.outliers import WeightedDates, frozen_outliers
from fancast.models.contract.display import equation, lag_sum
from fancast.models.contract.fields import at_least, frozen_names, instance_of, one_of, optional
from fancast.models.contract.model import Model
from fancast.models.preparation.data_checks import Expectations, Remedies
from fancast.models.preparation.options import AUTO, Columns, Roles, automatic, is_auto
from fancast.models.preparation.outliers import chosen_outliers, outlying_dates
from fancast.models.preparation.preparation import Preparation
from fancast.models.vecm.analysis import VECMFit
from fancast.models.vecm.bound import BoundVECM
from fancast.models.vecm.classical.bootstrap import SHOCKS
from fancast.models.vecm.classical.estimate import VECMEstimate
from fancast.models.vecm.prior import VECMPrior, working_prior
from fancast.models.vecm.problem import Problem
from fancast.models.vecm.relations import (
    RESTRICTED_TERM,
    Relations,
    by_name,
    frozen_relations,
    normalise,
    restrict,
)


@dataclass(frozen=True)
class VECM(Model[VECMFit]):
    """A cointegrated VAR with economic long-run relations (Garratt, Lee, Pesaran and Shin 2001).

    The paper's equation (21), with the usual sign on alpha, is::

        dz[t] = alpha beta' z*[t-1] + sum of Gamma[i] dz[t-i] + C w[t] + N(0, Sigma)

    z* is z with any restricted constant or trend, and w holds the other deterministic and
    exogenous terms. `fit` samples the posterior, and `estimate` maximises the likelihood.

    Parameters
    ----------
    lags : int
        The number in levels, so there is one fewer lagged change.
    relations : list of dict, or dict of dict to name them
        Each maps variables to coefficients: a number, "free", or a label shared within the
        relation, as in ``{"long": "b", "short": "-b"}``. A variable left out has coefficient zero.
        "const" or "trend" names the restricted term, which is also zero if left out.
    rank : int
        In place of `relations`, the number of relations in an exactly identified model. They are
        reported normalised on the first columns that are not forcing.
    deterministic : {"constant", "restricted_constant", "restricted_trend"}
        A constant in each equation; a constant in the relations only; or a constant in each
        equation and a trend in the relations.
    seasonal : list of str, or bool
        The columns whose seasonal pattern is taken out, and put back in forecasts. With True, each
        equation has centred seasonal dummies instead.
    exog : list of str
        Columns that enter every equation as they stand. A forecast must be given their future.
    forcing : list of str
        Variables that correct no errors, act on the rest within the period, and are forecast with
        them: equations (19) and (20).
    prior : VECMPrior
    outliers : list of dates, or dict
        Dates whose equations `fit` leaves out, or for each date what multiplies its errors' sd, as
        in ``{"2020Q2": 20}``. Their values still serve as lags, so list the next `lags` dates too.
        By default those are found in the data.
    levels, positive, floors, quarterly
        How published series are prepared. Each is chosen from the data unless it is given: see
        `Fit.series`. No series is `positive`, and none in `relations` is put in logs, unless you
        ask.
    """

    lags: int = 2
    relations: Relations | None = None
    rank: int | None = None
    deterministic: str = "constant"
    seasonal: Columns = AUTO
    exog: Sequence[str] = ()
    forcing: Sequence[str] = ()
    prior: VECMPrior = field(default_factory=VECMPrior)
    outliers: Sequence[str] | Mapping[str, float | None] | bool = AUTO
    floors: Any = field(default=AUTO, kw_only=True)
    quarterly: Any = field(default=AUTO, kw_only=True)

    _SHOCKS: ClassVar = SHOCKS  #: how the forecasts of its `estimate` can draw them
    _FIT = VECMFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(deterministic=one_of(RESTRICTED_TERM))
        if (self.relations is None) == (self.rank is None):
            raise InputError(
                "Give exactly one of relations= and rank=. fc.johansen helps to choose the rank."
            )
        self._check(
            prior=instance_of(VECMPrior),
            lags=at_least(1),
            exog=frozen_names,
            forcing=frozen_names,
            outliers=automatic(frozen_outliers, ()),
        )
        if self.rank == 0:
            raise InputError(
                "rank must be at least 1. With no relations, fit a VAR to data.diff().dropna()."
            )
        self._check(
            rank=optional(at_least(1)),
            relations=optional(lambda _, value: frozen_relations(value, self.deterministic)),
        )
        for name in set(self.exog) & set(self.forcing):
            raise InputError(f"{name!r} is in both exog and forcing. Take it out of one.")
        needs, terms = self.prior._needs, self.deterministic != "restricted_constant"
        needs(self.lags > 1, "a second lag", "tightness")
        needs(self.lags > 2, "a third lag", "decay")
        needs(self.relations, "relations=", "long_run")
        needs(
            terms or self.seasonal is True or self.exog,
            "a term outside the relations",
            "deterministic",
        )

    @property
    def _treatment(self) -> WeightedDates:
        advice = " For estimate, put a dummy in exog for each of those dates."
        return WeightedDates(self.outliers, self.lags, self.exog, advice)

    def _problem(self, data: pd.DataFrame) -> Problem:
        terms = self.deterministic, bool(self.seasonal), self.exog, self.forcing
        return Problem(data, self.lags, *terms, self._treatment.outliers)

    def _classical_data(self, data: pd.DataFrame | pd.Series) -> pd.DataFrame:
        """`data` as a `dated_frame`, if maximum likelihood and the bootstrap can use them."""
        frame = dated_frame(data)
        why = "maximum likelihood needs every value, though VECM.fit treats gaps as unknowns"
        require_complete(frame, why)
        if (self._treatment.weights(frame.iloc[self.lags :]) != 1).any():
            raise InputError(
                "Maximum likelihood cannot use outliers=, because its bootstrap and diagnostics "
                "take every date's errors to be alike. Use fit, or in place of outliers= put a "
                "dummy in exog for each date: a column that is 1 there and 0 elsewhere."
            )
        return frame

    def _expectations(self) -> Expectations:
        otherwise = "or use fc.TrendVAR()."
        remedies = Remedies(
            lambda _: f"Try more lags and check the rank with fc.johansen, {otherwise}",
            f"Use fewer relations (fc.johansen tests how many there are), {otherwise}",
            f"Replace those values with NaN, in place of any outliers=, and use fit; {otherwise}",
        )
        return Expectations(self._treatment, remedies, bool(self.seasonal))

    def equations(self) -> list[str]:
        inside = {"restricted_constant": "(y[t-1], 1)", "restricted_trend": "(y[t-1], t)"}
        relations = f"adjustment cointegration {inside.get(self.deterministic, 'y[t-1]')}"
        constant = self.deterministic != "restricted_constant" and "c"
        lags = lag_sum(lambda lag: f"G{lag} dy[t-{lag}]", self.lags - 1)
        outside = (self.exog or self.seasonal is True) and "C x[t]"
        return [equation("dy[t]", constant, relations, *lags, outside, "impact N(0, I)")]

    def _roles(self) -> Roles:
        related = [name for row in by_name(self.relations or {}).values() for name in row]
        return Roles(
            self.exog, as_given=related, keeps_levels=True, relates=True, seasonal_terms=True
        )

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        if not is_auto(self.outliers):
            return self, []
        series = data.drop(columns=list(self.exog), errors="ignore")
        adjusting = series.drop(columns=list(self.forcing), errors="ignore")
        outliers, remarks = chosen_outliers(
            series, outlying_dates(adjusting, preparation), self.lags
        )
        return self._with(outliers=outliers), remarks

    def bind(self, data: pd.DataFrame) -> BoundVECM:
        problem = self._problem(data)
        if self.relations is None:
            restrictions = normalise(problem.endogenous[: self.rank], problem.terms)
        else:
            restrictions = restrict(self.relations, problem.terms)
        if (rank := self.rank or restrictions.rank) > (most := len(problem.endogenous)):
            raise InputError(
                f"{rank} relations are not identified when only {most} variables can adjust to "
                "them. Use fewer relations, or fewer forcing variables."
            )
        return BoundVECM(problem, restrictions, working_prior(self.prior, problem, restrictions))

    def estimate(
        self, data: pd.DataFrame | pd.Series, short_run_start: object = None, unbiased: bool = True
    ) -> VECMEstimate:
        """Estimate by restricted maximum likelihood, as the paper does. The prior plays no part.

        The data are taken as they stand: nothing is chosen from them.

        Parameters
        ----------
        data : DataFrame
            With no missing value.
        short_run_start : date, optional
            For the paper's two stages (section 4.2): the relations come from the whole sample, and
            everything else from this date on, given them.
        unbiased : bool
            Whether residual covariances are divided by their degrees of freedom. Otherwise they
            are divided by the number of dates, which makes forecasts too narrow in short samples,
            and doubly so in the bootstrap.

        Returns
        -------
        VECMEstimate
        """
        if self._changes_graph:
            raise InputError("Maximum likelihood would ignore this model's edits. Use fit.")
        model = self._as_given()
        bound = cast(BoundVECM, model._bind_published(model._classical_data(data)))
        self._check_data(bound)
        return VECMEstimate(self, bound, short_run_start, unbiased)
