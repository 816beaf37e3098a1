"""The trend VAR's specification."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.data.frames import from_first_complete, require_rows
from fancast.data.lags import regressor_names
from fancast.data.memory import require_memory
from fancast.data.traits import after_hyperinflation
from fancast.errors import InputError
from fancast.models.components.autoregressions import variables_of
from fancast.models.components.floors import floor_table
from fancast.models.components.gaps import Gaps
from fancast.models.components.outliers import OwnOutliers
from fancast.models.components.quarterly import QuarterlyGaps
from fancast.models.contract.display import equation, lag_sum
from fancast.models.contract.fields import (
    FrozenMap,
    at_least,
    frozen_intervals,
    frozen_names,
    instance_of,
    one_of,
    optional,
)
from fancast.models.contract.model import Model
from fancast.models.preparation.data_checks import (
    Expectations,
    Remedies,
    price_level,
)
from fancast.models.preparation.options import AUTO, Columns, Roles, given, not_growth
from fancast.models.preparation.preparation import Preparation
from fancast.models.trendvar import checks
from fancast.models.trendvar.analysis import TrendVARFit
from fancast.models.trendvar.bound import BoundTrendVAR
from fancast.models.trendvar.prior import TrendVARPrior
from fancast.models.trendvar.problem import MANY, make_problem
from fancast.models.trendvar.risk import Risk

USUAL_LAGS = {1: 2, 4: 4, 12: 6}  #: by the number of dates in a year


@dataclass(frozen=True)
class TrendVAR(Model[TrendVARFit]):
    """The everyday forecaster: a VAR about drifting trends, with volatility and outliers.

    ::

        y[t]     = trend[t] + cycle[t] + the effects of one-off outliers
        trend[t] = trend[t-1] + a small normal step
        cycle[t] = A[1] cycle[t-1] + ... + A[p] cycle[t-p] + C x[t] + e[t]
        e[t]     = (D[t] - its usual size) skew + D[t] N(0, Sigma)

    The cycle is stationary. D[t] is diagonal, and the logs of its squares are AR(1)s about a slowly
    moving level. With a negative skew, turbulent times are also low ones.
    The order of the columns changes nothing but the shocks of impulse responses. The drifting means
    and anchors are adapted from Banbura and van Vlodrop (2018) and Chan, Clark and Koop (2018).

    Parameters
    ----------
    lags : int, optional
        p. By default 2 for annual data, 4 for quarterly and 6 for monthly.
    anchors : dict
        For each of some series, the name of a column that measures its trend with a bias and
        noise, such as a survey of long-run expectations; or a 95% interval for its trend at the
        last date, such as ``(1.5, 2.5)``. Such a column may have gaps, and is not forecast. For a
        level, both are of its growth, in percent a year.
    floors : dict
        For each of some series, a number or a dated Series. A value at or below its floor shows
        only that the shadow value is no higher, and no forecast path goes below it.
    shared_trends : dict
        For each of some series, the series whose trends are added to its own, as in
        ``{"rate": "inflation"}``. They must be in the same units.
    exog : list of str
        The columns x. A forecast needs their future values.
    seasonal : list of str, or bool
        The columns whose seasonal pattern is taken out, and put back in forecasts. With True, x
        has a term for each quarter or month instead.
    volatility : {"individual", "common"}, optional
        Whether each series has its own log variance. Sharing one is much cheaper, and is the
        default for more than 30 series.
    prior : TrendVARPrior
    quarterly : dict
        For each column of monthly data that has one value a quarter, in its last month, how that
        value follows from its months: their "mean", their "sum", the "last", or "growth" for log
        growth at an annual rate. The VAR runs on those months, which meet every published value.
        Forecasts are as published: at each month, the figure for the three months that end then.
    levels, positive : list of str
        The columns to model as growth, and in logs. These two, `floors`, `seasonal` and `quarterly`
        are chosen from the data unless they are given: see `Fit.series`.
    risk : str, optional
        A series, such as financial conditions, whose last value moves every log variance, and so
        through the skews the balance of risks. Set its path with a forecast's ``given``.
    """

    lags: int | None = None
    anchors: Mapping[str, str | tuple[float, float]] = field(default_factory=dict)
    floors: Any = AUTO
    shared_trends: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    exog: Sequence[str] = ()
    seasonal: Columns = AUTO
    volatility: str | None = None
    prior: TrendVARPrior = field(default_factory=TrendVARPrior)
    quarterly: Any = AUTO
    risk: str | None = None
    _FIT = TrendVARFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(
            lags=optional(at_least(1)),
            anchors=_frozen_anchors,
            shared_trends=_frozen_sharing,
            exog=frozen_names,
            volatility=one_of((None, "individual", "common")),
            prior=instance_of(TrendVARPrior),
        )
        checks.require_compatible(
            given(self.quarterly), given(self.floors), self.anchors, self.exog
        )
        for name in set(self._surveys) & set(self.exog):
            raise InputError(f"{name!r} is both an anchor and in exog. Take it out of one.")
        if not isinstance(self.risk, str | None):
            raise InputError(f"risk must be the name of one column, not {self.risk!r:.80}.")
        if self.risk in self.exog:
            raise InputError(
                f"{self.risk!r} is in exog, and risk must name a series that the model forecasts. "
                "Take it out of exog, and set its path with given=."
            )
        needs = self.prior._needs
        needs(self.lags != 1, "a second lag", "decay")
        needs(self.exog or self.seasonal is True, "exog= or seasonal=True", "regressor")
        needs(self.risk, "a column in risk=", "risk")
        needs(self._surveys, "a column as an anchor", "bias", "noise")
        needs(
            self.prior.outlier_rate, "an outlier_rate above 0", "outlier_size", "smallest_outlier"
        )

    @property
    def _surveys(self) -> list[str]:
        return [anchor for anchor in self.anchors.values() if isinstance(anchor, str)]

    def _variables(self, data: pd.DataFrame) -> list[str]:
        """The columns that the model explains, once every name in it is known to exist."""
        sources = [name for names in self.shared_trends.values() for name in names]
        named = {
            "anchors": self.anchors,
            "risk": [] if self.risk is None else [self.risk],
            "quarterly": self.quarterly,
            "shared_trends": [*self.shared_trends, *sources],
            "own_lag": self.prior.own_lag if isinstance(self.prior.own_lag, Mapping) else (),
            "drift": self.prior.drift if isinstance(self.prior.drift, Mapping) else (),
        }
        return variables_of(data, [*self.exog, *self._surveys], named)

    def _calm(self, data: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """The rows after any hyperinflation, whose end no local noise could follow."""
        names = self._variables(data) if self.prior.volatility_window is not None else []
        return after_hyperinflation(data, names)

    def bind(self, data: pd.DataFrame) -> BoundTrendVAR:
        variables, per_year = self._variables(data), periods_per_year(data.index)
        if per_year not in USUAL_LAGS:
            raise InputError(
                "TrendVAR takes annual, quarterly or monthly data. Convert these with "
                "fc.to_frequency, or for one daily series use fc.MASV."
            )
        data, _ = self._calm(data)
        lags, shortest = self.lags or USUAL_LAGS[per_year], checks.SHORTEST_SAMPLE
        covered = checks.covered(data[[*variables, *self.exog]], variables, self.quarterly, lags)
        data = data.loc[from_first_complete(covered, lags).index]
        shortest = max(shortest, lags)
        require_rows(data, lags + shortest, f"{lags} complete ones to start, and {shortest} more")
        size = len(variables) * lags + len(self.exog) + per_year
        require_memory(
            6.0 * size * (size + len(data)),
            f"A VAR with {size:,} regressors",
            "Use fewer variables or lags.",
        )
        floors = floor_table(self.floors, data.index[lags:], variables)
        gaps = Gaps(data[variables], floors)
        checks.require_estimable(data, gaps.known.iloc[lags:], self.exog)
        if self.quarterly:
            gaps = QuarterlyGaps(data[variables], floors, self.quarterly, lags)
        many = len(variables) > MANY
        common = many if self.volatility is None else self.volatility == "common"
        anchors = {
            name: anchor
            for name, anchor in self.anchors.items()
            if not isinstance(anchor, str) or data[anchor].notna().any()
        }
        checks.require_near(data, anchors)
        terms = bool(self.seasonal), self.exog, anchors, self.shared_trends, self.floors
        problem = make_problem(data, gaps, lags, common, *terms, self.prior)
        checks.require_noisy(variables, problem.scales)
        if self.risk is not None:
            problem = problem._replace(risk=Risk.of(data[variables], self.risk, lags, self.prior))
        names = pd.Index([*regressor_names(variables, lags)[1:], *problem.regressors.names])
        for name in names[names.duplicated()]:
            raise InputError(f"The VAR has its own regressor {name!r}. Rename that column.")
        surveys = [each for name in gaps.known if isinstance(each := anchors.get(name), str)]
        return BoundTrendVAR(data, problem, gaps, self.floors, surveys)

    def _expectations(self) -> Expectations:
        remedies = Remedies(
            lambda _: (
                "Check fit.series: a series that trends belongs in levels=, and a seasonal one in "
                "seasonal=. Keep the default prior."
            ),
            outlier=None if self.prior.outlier_rate else "Leave outlier_rate at its default.",
        )
        return Expectations(
            OwnOutliers(), remedies, bool(self.seasonal), (price_level,), self._doubtful_anchors
        )

    def _doubtful_anchors(self, bound: BoundTrendVAR) -> Iterator[str]:
        scales, variables = bound.problem.scales, list(bound.observed.columns)
        for name, anchor in self.anchors.items():
            at = variables.index(name)
            leeway = self.prior.bias * scales.swing[at], scales.noise[at]
            if doubt := checks.doubt_anchor(bound.data, name, anchor, *leeway):
                yield doubt

    def equations(self) -> list[str]:
        lags = lag_sum(lambda lag: f"A{lag} cycle[t-{lag}]", self.lags)
        outside = (self.exog or self.seasonal is True) and "C x[t]"
        skew = self.prior.skew != 0 and "skew (exp(h[t] / 2) - exp(level[t] / 2))"
        return [
            equation(
                "y[t]", "trend[t]", "cycle[t]", self.prior.outlier_rate != 0 and "outliers[t]"
            ),
            "trend[t] = trend[t-1] + N(0, trend_sd^2)",
            equation("cycle[t]", *lags, outside, skew, "exp(h[t] / 2) N(0, covariance)"),
            equation(
                "h[t]",
                "level[t]",
                self.risk is not None and f"risk (standardised {self.risk}[t-1])",
                "an AR(1), with volatility_persistence and volatility_sd",
            ),
        ]

    def _roles(self) -> Roles:
        shared = [name for each in self.shared_trends.items() for name in (each[0], *each[1])]
        surveys = {each: name for name, each in self.anchors.items() if isinstance(each, str)}
        intervals = {k: each for k, each in self.anchors.items() if not isinstance(each, str)}
        return Roles(
            self.exog,
            surveys=surveys,
            no_logs=[*shared, *(name for name, (low, _) in intervals.items() if low <= 0)],
            as_given=not_growth(intervals),
            seasonal_terms=True,
            censors=True,
            mixes=True,
            costly=True,
        )

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        anchors, in_logs = dict(self.anchors), set(preparation.logged) - {*preparation.differenced}
        for name, sources in self.shared_trends.items():
            if {name, *sources} & in_logs:
                raise InputError(
                    f"{name!r} shares a trend, which must be in the series' units, not in logs. "
                    "Leave out shared_trends, or those series from positive."
                )
        for name, anchor in self.anchors.items():
            if isinstance(anchor, str):
                continue
            if name in preparation.logged and anchor[0] <= (0 if name in in_logs else -100):
                raise InputError(f"{name!r} is kept positive, so its anchor must be above zero.")
            anchors[name] = tuple(preparation.to_trend(name, end) for end in anchor)
        _, remarks = self._calm(data)
        return self._with(anchors=anchors), remarks


def _frozen_anchors(what: str, value: Any) -> FrozenMap[str | tuple[float, float]]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{what} must be a dict, such as {{'inflation': 'survey'}} for a column or "
            f"{{'inflation': (1.5, 2.5)}} for an interval, not {value!r:.80}."
        )
    for name, anchor in value.items():
        if isinstance(anchor, pd.Series | pd.DataFrame):
            raise InputError(f"{what}[{name!r}] must name a column. Join the survey to the data.")
    intervals = frozen_intervals(what, {k: v for k, v in value.items() if not isinstance(v, str)})
    return FrozenMap({str(name): intervals.get(str(name), value[name]) for name in value})


def _frozen_sharing(what: str, value: Any) -> FrozenMap[tuple[str, ...]]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{what} must be a dict, such as {{'rate': 'inflation'}}, not {value!r:.80}."
        )
    shared = {str(name): frozen_names(f"{what}[{name!r}]", value[name]) for name in value}
    for name, sources in shared.items():
        for source in set(sources) & set(shared):
            raise InputError(
                f"{name!r} shares the trend of {source!r}, which itself is listed as sharing. Name "
                "only series with a trend of their own, as in {'long': 'inflation'}."
            )
    return FrozenMap(shared)
