"""The structural VAR's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from fancast.data.traits import rise
from fancast.errors import InputError, warn
from fancast.forecasting.checks import quoted
from fancast.models.components.autoregressions import (
    chosen_own_lags,
    require_estimable,
    usable_rows,
    variables_of,
)
from fancast.models.components.outliers import WeightedDates, frozen_outliers
from fancast.models.contract.display import equation, lag_sum
from fancast.models.contract.fields import (
    FrozenMap,
    Intervals,
    at_least,
    flag,
    frozen_intervals,
    frozen_names,
    instance_of,
    optional,
)
from fancast.models.contract.model import Family
from fancast.models.preparation.data_checks import TREND_VAR, Expectations, Remedies
from fancast.models.preparation.options import AUTO, Roles, automatic, is_auto, not_growth
from fancast.models.preparation.outliers import chosen_outliers, outlying_dates
from fancast.models.preparation.preparation import Preparation
from fancast.models.svar.analysis import StructuralVARFit
from fancast.models.svar.bound import BoundStructuralVAR
from fancast.models.svar.identification import (
    Pattern,
    listed,
    recursive_equations,
    require_identified,
)
from fancast.models.svar.prior import PERSISTENT, StructuralVARPrior
from fancast.models.svar.problem import make_problem

_TRENDING = 0.95  #: the rank correlation with time of a series that has no mean to return to
_EXOGENOUS = 0.1  #: a prior with a larger `exogeneity` lets domestic shocks reach foreign variables


@dataclass(frozen=True)
class StructuralVAR(Family[StructuralVARFit]):
    """A Bayesian VAR with zeros on its contemporaneous matrix (Österholm 2008).

    The paper's equations (1) to (3), with standard normal shocks e, are::

        G0 (y[t] - c - A[1] y[t-1] - ... - A[p] y[t-p] - C x[t]) = e[t]

    With `steady_state` the model takes the mean-adjusted form (5) of Villani (2009): there is no c,
    and y[t] - m[t] stands in for y[t], where m[t] = steady state + shifts d[t].

    Parameters
    ----------
    lags : int
        p.
    pattern : dict or "reduced", optional
        For each shock, the variables in its row of G0, such as
        ``{"policy": ["rate", "inflation"], ...}``. The coefficient on the first (or on the variable
        that the shock is named after) is the positive one. By default the pattern is recursive, in
        the order of the columns with `foreign` ones first. "reduced" identifies no shocks, and its
        forecasts do not depend on the order of the columns.
    foreign : list of str
        Variables that lags of the others barely affect: see `StructuralVARPrior`. `Fit.identify`
        lets no domestic shock move them.
    exog : list of str
        The columns x, such as a regime dummy. Every column that is not here or in `shifts` is a
        variable of the VAR.
    steady_state : dict, optional
        95% prior intervals, such as ``{"inflation": (1.7, 2.3)}``, for the mean that variables
        settle at when x and d are 0. Variables that it leaves out have a wide prior. For a level it
        is of its growth, in percent a year.
    shifts : dict
        For each column of d, the intervals of its effect on the steady states, such as
        ``{"before_1993": {"inflation": (4.3, 5.7)}}``.
    prior : StructuralVARPrior
    outliers : list or dict
        Dates to exclude from the likelihood, such as ``["2020Q2", "2020Q3"]``, or for each date the
        multiple of its errors' usual standard deviation, such as ``{"2020Q2": 20}``. A year covers
        all its dates. Their values still serve as lags, so list the p dates that follow too.
        By default those are found in the data.
    stable : bool or "auto"
        Whether the prior rules out explosive coefficients. It is then the Minnesota prior, cut to
        the region where every root is inside the unit circle. "auto" does so unless a series is
        modelled with its trend left in.
    levels, positive, seasonal, floors, quarterly
        How published series are prepared. Each is chosen from the data unless it is given: see
        `Fit.series`.
    """

    lags: int = 4
    pattern: Mapping[str, Sequence[str]] | str | None = None
    foreign: Sequence[str] = ()
    exog: Sequence[str] = ()
    steady_state: Intervals | None = None
    shifts: Mapping[str, Intervals] = field(default_factory=dict)
    prior: StructuralVARPrior = field(default_factory=StructuralVARPrior)
    outliers: Mapping[str, float | None] | Sequence[str] = AUTO
    stable: bool | str = AUTO
    _FIT = StructuralVARFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(
            prior=instance_of(StructuralVARPrior),
            shifts=_frozen_shifts,
            lags=at_least(1),
            pattern=_frozen_pattern,
            foreign=frozen_names,
            exog=frozen_names,
            outliers=automatic(frozen_outliers, ()),
            steady_state=optional(frozen_intervals),
            stable=automatic(flag, False),
        )
        if self.shifts and self.steady_state is None:
            raise InputError(
                "shifts move the steady state, so they need steady_state= too ({} gives wide "
                "priors). For a dummy in the constant, use exog=."
            )
        if both := [name for name in self.exog if name in self.shifts]:
            raise InputError(
                f"{listed(both)} is in both exog and shifts. Keep it in shifts if it moves the "
                "steady state, and in exog if it is a regressor."
            )
        if self.prior.covariance == "jeffreys" and self.pattern != "reduced":
            raise InputError("Jeffreys' prior on the covariance needs pattern='reduced'.")
        needs, adjusted = self.prior._needs, self.steady_state is not None
        needs(self.foreign, "foreign=", "exogeneity")
        needs(self.lags > 1, "a second lag", "decay")
        needs(self.prior.estimate_tightness, "estimate_tightness=True", "tightness_spread")
        needs(self.pattern != "reduced", "identified shocks", "contemporaneous")
        needs(adjusted, "steady_state=", "steady_state")
        needs(self.exog or not adjusted, "a constant or exog=", "deterministic")

    def _variables(self, data: pd.DataFrame) -> list[str]:
        """The columns that the VAR explains, once every name in the model is known to exist."""
        own = self.prior.own_lag
        named = {
            "foreign": list(self.foreign),
            "steady_state": list(self.steady_state or ()),
            "shifts": [name for intervals in self.shifts.values() for name in intervals],
            "own_lag": list(own) if isinstance(own, Mapping) else [],
        }
        if isinstance(self.pattern, Mapping):
            named["pattern"] = [name for row in self.pattern.values() for name in row]
        variables = variables_of(data, [*self.exog, *self.shifts], named)
        if extra := [name for name in variables if name not in named.get("pattern", variables)]:
            raise InputError(
                f"The pattern has no place for {listed(extra)}. Add an equation for each, list "
                "them in exog=, or drop them from the data."
            )
        return variables

    @property
    def _treatment(self) -> WeightedDates:
        return WeightedDates(self.outliers, self.lags, self.exog)

    def equations(self) -> list[str]:
        adjusted = self.steady_state is not None or bool(self.shifts)
        name, reduced = "z" if adjusted else "y", self.pattern == "reduced"
        lags = lag_sum(lambda lag: f"A{lag} {name}[t-{lag}]", self.lags)
        error = "N(0, covariance)" if reduced else "impact N(0, I)"
        var = equation(f"{name}[t]", adjusted or "c", *lags, self.exog and "C x[t]", error)
        mean = equation("y[t]", "steady_state", self.shifts and "shifts d[t]", "z[t]")
        return [mean, var] if adjusted else [var]

    def _roles(self) -> Roles:
        means = [*(self.steady_state or ()), *(n for each in self.shifts.values() for n in each)]
        return Roles(
            self.exog,
            fixed=list(self.shifts),
            no_logs=means,
            as_given=not_growth(self.steady_state or {}),
        )

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        settled = self
        if self.steady_state:
            intervals = {
                name: tuple(preparation.to_trend(name, end) for end in ends)
                for name, ends in self.steady_state.items()
                if name in preparation.logged
            }
            settled = self._with(steady_state={**self.steady_state, **intervals})
        series = data[self._variables(data)]
        own_lag, remarks = chosen_own_lags(self.prior.own_lag, series, PERSISTENT)
        settled = settled._with(prior=self.prior._with(own_lag=own_lag))
        if is_auto(self.stable):
            trending = [name for name in series if rise(series[name]) > _TRENDING]
            settled = settled._with(stable=not trending)
            if trending:
                remarks.append(f"Stability is not imposed, given the trend in {quoted(trending)}.")
        if is_auto(self.outliers):
            outliers, said = chosen_outliers(series, outlying_dates(series, preparation), self.lags)
            settled, remarks = settled._with(outliers=outliers), [*remarks, *said]
        return settled, remarks

    def bind(self, data: pd.DataFrame) -> BoundStructuralVAR:
        lags, variables = self.lags, self._variables(data)
        data = usable_rows(data, variables, lags, self.exog)
        weights = self._treatment.weights(data[variables])
        require_estimable(
            data,
            variables,
            weights,
            lags,
            self.exog,
            mean_adjusted=self.steady_state is not None,
            jeffreys=self.prior.covariance == "jeffreys",
        )
        equations = self.pattern or recursive_equations(variables, self.foreign)
        pattern = (
            None if isinstance(equations, str) else Pattern.from_equations(equations, variables)
        )
        problem, units = make_problem(
            data,
            variables,
            lags,
            pattern,
            self.foreign,
            self.exog,
            self.steady_state,
            self.shifts,
            self.prior,
            weights,
            self.stable is True,
        )
        bound = BoundStructuralVAR(data, problem, units, pattern, self.exog, list(self.shifts))
        bound.foreign = self.foreign if self.prior.exogeneity <= _EXOGENOUS else ()
        return bound

    def _expectations(self) -> Expectations:
        outlier = (
            "Use fc.TrendVAR(), which sets outliers aside by itself, or replace those values with "
            "NaN, in place of any outliers=."
        )
        misfit = f"Try more lags or a larger tightness, leave own_lag unset, or use {TREND_VAR}."
        return Expectations(self._treatment, Remedies(lambda _: misfit, outlier=outlier))


def _frozen_shifts(what: str, shifts: Any) -> FrozenMap[Intervals]:
    if not isinstance(shifts, Mapping):
        raise InputError(
            f"{what} must be a dict of intervals for each regime column, such as "
            f"{{'before_1993': {{'pi': (4.3, 5.7)}}}}, not {shifts!r}."
        )
    return FrozenMap(
        {str(name): frozen_intervals(f"{what}[{name!r}]", each) for name, each in shifts.items()}
    )


def _frozen_pattern(_: str, pattern: Any) -> FrozenMap[tuple[str, ...]] | str | None:
    if pattern is None or (isinstance(pattern, str) and pattern in ("recursive", "reduced")):
        return None if pattern == "recursive" else pattern
    if not isinstance(pattern, Mapping) or not pattern:
        raise InputError(
            "pattern must be 'recursive', 'reduced', or a dict of the variables in each shock's "
            f"equation, such as {{'supply': ['gap'], 'policy': ['rate', 'gap']}}; not {pattern!r}."
        )
    equations = {
        str(shock): frozen_names(f"pattern[{shock!r}]", row) for shock, row in pattern.items()
    }
    if empty := [shock for shock, row in equations.items() if not row]:
        raise InputError(f"The equation of {listed(empty)} is empty. Give it a variable.")
    checked = require_identified(equations)
    if not checked.surplus and (local := checked.possibly_ambiguous()):
        warn(
            f"The pattern identifies the shocks {listed(local)} only locally: distant values of "
            "their equations can fit the data equally well. Run several chains and compare them, "
            "or add a zero to one of those equations."
        )
    return FrozenMap(equations)
