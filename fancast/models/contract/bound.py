"""What every family implements: its specification bound to one data set."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.frames import from_first_complete, require_columns, require_complete, require_rows
from fancast.data.memory import blocks
from fancast.errors import InputError, NotPointwiseError
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.editing.plan import NEW_EQUATION
from fancast.models.components.floors import Floors, floor_table
from fancast.models.components.gaps import Gaps
from fancast.models.contract.fields import FrozenMap
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.preparation.preparation import Preparation

if TYPE_CHECKING:
    import pymc as pm

type Graph = pm.Model


class Structure(NamedTuple):
    """A fitted VAR: y[t] = intercept[t] + lags[t] (y[t-1], ..., y[t-p]) + impact[t] e[t].

    The shocks e are standard normal. Dates are those of `BoundModel.observed`, and a date axis has
    length 1 for what does not change.
    """

    intercept: Array  #: (chain, draw, date, n): every deterministic and exogenous term
    lags: Array  #: (chain, draw, date, n, n p): all variables at lag 1, then at lag 2, and so on
    impact: Array  #: (chain, draw, date, n, n)
    shocks: list[str]  #: empty for a reduced form, whose `impact` is any root of the covariance


def less_lags(values: Array, lags: Array) -> Array:
    """values[t] - lags[t] (values[t-1], ..., values[t-p]), (..., date, n).

    `values` starts with p rows that serve only as lags, and `lags` is as in `Structure`.
    """
    order = lags.shape[-1] // lags.shape[-2]
    past = np.concatenate([values[..., order - k : -k, :] for k in range(1, order + 1)], axis=-1)
    if lags.shape[-3] == 1:
        return values[..., order:, :] - past @ lags[..., 0, :, :].mT
    return values[..., order:, :] - (lags @ past[..., None])[..., 0]


def in_blocks(posterior: xr.Dataset, each: int) -> Iterator[xr.Dataset]:
    """A few draws of every chain at a time, for work that takes `each` numbers for a draw."""
    for draws in blocks(posterior.sizes["draw"], posterior.sizes["chain"] * each):
        yield posterior.isel(draw=draws)


class InSample(NamedTuple):
    """A system for the last dates of a sample, with the volatilities found there, and the future.

    It holds a draw's coefficients and variances. What is linear given those is left random: trends,
    moving-average shocks, the sizes of outliers, and missing values.
    """

    #: Its first series are those of `BoundModel.observed`, and then its `surveys`. The impacts
    #: need only cover the dates in the sample.
    dynamics: Dynamics
    #: The next series' values at the sample's last date, which are part of the model and not data.
    assumed: Sequence[float] = ()


def refuse_suspects(suspects: Sequence[str]) -> None:
    """Refuse to go on by the model's own equations, if an edit may have changed them."""
    if suspects:
        raise NotPointwiseError(
            f"The added {', '.join(map(repr, suspects))} could change the likelihood of y, which "
            "forecasts and scores would ignore. If it is a prior or a view, say so with "
            f"model.edit(beliefs={list(suspects)}), whose adopt takes draws that you already "
            f"have. {NEW_EQUATION}"
        )


class BoundModel(ABC):
    """A model bound to data: a PyMC graph, and the dynamics that continue it.

    A subclass implements `graph` and `dynamics`. NUTS samples it, and all else has a default. Three
    features are refused unless it supplies them: shocks need `structure`, `explain_revision` needs
    `in_sample`, and `evidence` needs an `integrand`.

    Parameters
    ----------
    data : DataFrame
        As `Model.bind` receives it. It may start late, but a later missing value is refused.
    lags : int
        How many of its first rows serve only as lags.
    exog : list of str
        Its columns that are regressors, whose future a forecast is given.

    Attributes
    ----------
    data : DataFrame
        Every row and column that the model uses.
    observed : DataFrame
        The dates and variables that the likelihood covers. The graph calls them ``y``.
    """

    #: Sweeps for each kept draw, by default. A fit that runs until it converges starts at half.
    thin: int = 1
    #: Such a fit's sweeps of warm-up.
    tune: int = 1000
    #: Whether a draw is so large that `pm.sample`'s copies must be avoided. Chains then run in
    #: threads, and are stored in single precision.
    bulky: bool = False
    #: The `ModelIntegrand` class that gives its marginal likelihood, if there is one.
    integrand: Any = None

    data: pd.DataFrame  #: binding the model to it again gives the same
    observed: pd.DataFrame
    exog: Sequence[str] = ()
    #: Columns that are neither forecast nor regressors, but are readings of something latent.
    surveys: Sequence[str] = ()
    #: A variable that moves the variances. See `ForecastRequest.risk_paths`.
    risk: str | None = None
    #: Its NaNs and censored values, which are unknowns of the model.
    gaps: Gaps
    #: Those at which the likelihood is censored. A forecast has those of `preparation`.
    floors: Floors = FrozenMap({})
    #: The variables that shocks to the others do not move.
    foreign: Sequence[str] = ()
    #: The named unknowns that an edit of the graph bears on. A `Fit` sets this.
    edited: frozenset[str] = frozenset()
    #: The added terms that could be a change to the likelihood. A `Fit` sets these too.
    suspects: Sequence[str] = ()

    def __init__(self, data: pd.DataFrame, lags: int = 0, exog: Sequence[str] = ()) -> None:
        require_columns(data.columns, exog, "the data")
        self.data, self.exog = from_first_complete(data, 1), tuple(exog)
        require_complete(self.data, "this model has no way to estimate it")
        require_rows(self.data, lags + 2, "its lags, and two to fit")
        self.observed = self.data.drop(columns=list(exog)).iloc[lags:]
        self.gaps = Gaps(self.data[self.observed.columns])

    @cached_property
    def shocks(self) -> list[str]:
        """`Structure.shocks`, if it has a `structure`: by default, the recursive ones."""
        return list(self.observed)

    @cached_property
    def _labels(self) -> tuple[dict[str, tuple[str, ...]], dict[str, Any]]:
        from fancast.inference.bridge.plain import labels, require_observed
        from fancast.inference.bridge.surgery import own_graph

        graph = own_graph(self)
        require_observed(graph, self.observed)
        return labels(graph)

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each variable that the posterior keeps: by default, all the graph's.

        The graph has each by that name, and together they determine the distribution of ``y``.
        """
        return self._labels[0]

    @cached_property
    def coords(self) -> dict[str, Sequence[Any] | pd.Index]:
        """The labels along each dimension. ArviZ fails on one called ``variable``."""
        return self._labels[1]

    @cached_property
    def preparation(self) -> Preparation:
        """How `data` came from what the user gave. `Model._bind_published` sets this."""
        return Preparation(self.data, floors=self.floors)

    @abstractmethod
    def graph(self) -> Graph:
        """The PyMC model, in which the observed variable ``y`` has the values of `observed`."""

    @abstractmethod
    def dynamics(self, request: ForecastRequest) -> Dynamics:
        """The system behind each forecast path, from the posterior in `request`."""

    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """The limits of each bounded variable in `dims` that the graph computes from others."""
        return {}

    @cached_property
    def free_shapes(self) -> dict[str, list[int]]:
        """The shape of each of the graph's random unknowns."""
        from fancast.inference.bridge.surgery import own_graph

        names = [variable.name for variable in own_graph(self).free_RVs]
        return {name: [len(self.coords[dim]) for dim in self.dims[name]] for name in names}

    @property
    def has_paths(self) -> bool:
        """Whether some unknown has about a value for each date, as a trend or a volatility does."""
        return any(2 * max(x, default=0) > len(self.observed) for x in self.free_shapes.values())

    @property
    def given_states(self) -> bool:
        """Whether `log_likelihood` takes from the draw a path that may be part of the mean."""
        return self.has_paths

    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        """log p(y[t] | y before t, the draw's parameters and variances), (chain, draw, date).

        Trends and other linear states are integrated out, unless `given_states`. The date's own
        variance may be too, and so may constant parameters, given the other dates' equations:
        that steadies importance sampling. Only what was observed counts, and a date that has
        nothing or is excluded gets NaN. By default it is the graph's density of y.
        """
        from fancast.inference.bridge.plain import log_likelihood
        from fancast.inference.bridge.surgery import own_graph

        graph, beliefs = own_graph(self), getattr(self.preparation.model, "_beliefs", ())
        for name in (term.name for term in graph.potentials if term.name not in beliefs):
            raise NotPointwiseError(
                f"A score of y would ignore the potential {name!r}. If that is a prior or a view, "
                f"say so with model.edit(beliefs=[{name!r}]). Otherwise make it part of y."
            )
        return log_likelihood(graph, posterior, len(self.observed))

    @cached_property
    def log_jacobian(self) -> Array:
        """What turns each date's log density into that of the published values, (date,)."""
        known = self.gaps.known.iloc[-len(self.observed) :]
        return self.preparation.log_jacobian(known).sum(axis=1).to_numpy()

    def forms_of_y(self) -> Array:
        """Each series as modelled, as published, in logs and as growth: (date, form)."""
        published = self.preparation.published[self.gaps.known.columns]
        forms = self.gaps.known, published, np.log(published[published > 0]), published.pct_change()
        return pd.concat(forms, axis=1).to_numpy()

    def left_out_draws(self, rng: np.random.Generator, posterior: xr.Dataset) -> Array | None:
        """A draw from each density of `log_likelihood`, (chain, draw, date, n).

        None if that integrates nothing out, so that the graph's own replicates will do.
        """
        return None

    def with_edge(self, posterior: xr.Dataset) -> xr.Dataset:
        """A whole posterior, with whatever the sampler leaves out of unpublished values.

        A second call changes nothing, even on a selection of the result's draws.
        """
        return posterior

    def in_sample(self, request: ForecastRequest, past: int) -> InSample:
        """The system for a request whose first `past` dates are the sample's last.

        Its posterior has one chain, and its `exog` also covers every earlier row of the data.
        """
        raise InputError(
            "This model cannot explain a revision, since its bound model has no in_sample method."
        )

    def structure(self, posterior: xr.Dataset) -> Structure:
        """The VAR behind impulse responses and decompositions, for the draws in `posterior`."""
        raise InputError(
            "This model has no structural shocks to trace: it is not a VAR, or not one that "
            "derives from fc.ConstantVAR."
        )

    def shock_scales(self, posterior: xr.Dataset) -> Array:
        """What outliers multiply the sd of each of those shocks by, (chain, draw, date, n).

        Any axis may have length 1. This is for a factor that `Structure.impact` leaves out.
        """
        if "outlier_scale" not in posterior:
            return np.ones((1, 1, 1, 1))
        return np.sqrt(posterior["outlier_scale"].values)

    @property
    def unit_roots(self) -> int:
        """How many of them that VAR has in every draw."""
        return 0

    def one_step_errors(self, posterior: xr.Dataset) -> Array:
        """Each value less its mean given the dates before, (date, n), averaged over a few draws.

        They are NaN if the model does not say.
        """
        if type(self).structure is BoundModel.structure:
            return np.full(self.observed.shape, np.nan)
        intercept, lags, *_ = self.structure(posterior)
        return (less_lags(self.gaps.completed(posterior), lags) - intercept).mean(axis=(0, 1))

    @property
    def exogenous(self) -> Sequence[str]:
        """Columns whose future values a forecast must be given."""
        return self.exog

    @property
    def quarterly(self) -> list[str]:
        """The series that are published once a quarter, and whose months are unknowns."""
        return [self.observed.columns[at] for at in self.gaps.weights]

    @property
    def counted(self) -> pd.PeriodIndex:
        """The dates of `observed` that are not excluded from the likelihood."""
        return self.observed.index

    @property
    def floor_table(self) -> pd.DataFrame:
        """The floor of each value in `observed`, and minus infinity where it has none."""
        return floor_table(self.floors, self.observed.index, list(self.observed))

    def graph_coords(self) -> dict[str, list[Any]]:
        """`coords` for `pm.Model`, with dates as text, which every sampler can carry."""
        return {
            name: list(labels.astype(str) if isinstance(labels, pd.PeriodIndex) else labels)
            for name, labels in self.coords.items()
        }

    def initial_values(self) -> Mapping[str, Array]:
        """Where plain NUTS starts those variables that a random start could get wrong."""
        return {}

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """What `diagnose` checks: everything, with paths at the last date and every tenth."""
        dates = posterior.sizes.get("date", 0)
        if not dates:
            return posterior
        return posterior.isel(date=sorted({*range(0, dates, max(10, dates // 50)), dates - 1}))

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        """Causes of poor mixing that the draws or statistics point to, each with its remedy."""
        return []


class Bindable(Protocol):
    """What a `Fit` needs of its `Model`."""

    def describe(self) -> str: ...
