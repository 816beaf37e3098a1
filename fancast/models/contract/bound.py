"""What a model family implements: its specification bound to one data set."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.blocks import Block, Statistics, run_blocks
from fancast.inference.states.linear import LinearStates
from fancast.inference.volatility.student import LEAST_DOF
from fancast.models.components.floors import Floors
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


class BoundModel(ABC):
    """A family's graph, sampler and forecasts for checked data.

    Making one checks the data and raises `InputError` for anything that would spoil a fit. It is
    an `inference.chains.Sampler`, so it must pickle. Only `graph` may import PyMC.
    """

    #: Sweeps for each kept draw, unless the user says otherwise.
    thin: int = 1
    #: Whether a draw is so large that `pm.sample`'s copies must be avoided. Chains then run in
    #: threads, and are stored in single precision.
    bulky: bool = False

    #: Every row and column that the model uses. Binding the model to it again gives the same.
    data: pd.DataFrame
    #: The dates and variables that the likelihood covers. The graph calls them ``y``.
    observed: pd.DataFrame
    #: Its NaNs and censored values, which are unknowns of the model.
    gaps: Gaps
    #: Those at which the likelihood is censored. A forecast has those of `preparation`.
    floors: Floors = FrozenMap({})
    #: The variables that shocks to the others do not move.
    foreign: Sequence[str] = ()
    #: The named unknowns that an edit of the graph bears on. A `Fit` sets this.
    edited: frozenset[str] = frozenset()
    #: The labels along each dimension. Variables run along ``series``: ArviZ fails on a dimension
    #: called ``variable``.
    coords: dict[str, Sequence[Any] | pd.Index]
    #: The dimensions of each variable that the posterior keeps. The graph has each by that name,
    #: and together they determine the distribution of ``y``.
    dims: dict[str, tuple[str, ...]]

    @cached_property
    def preparation(self) -> Preparation:
        """How `data` came from what the user gave. `Model._bind_published` sets this."""
        return Preparation(self.data, floors=self.floors)

    @abstractmethod
    def graph(self) -> Graph:
        """The model. Any potential is a restriction: 0 where it holds, minus infinity elsewhere."""

    @abstractmethod
    def start(self, rng: np.random.Generator, tune: int) -> Any:
        """A dispersed starting state for a chain whose first `tune` sweeps may adapt."""

    @abstractmethod
    def blocks(self) -> Sequence[Block]:
        """The moves that make one sweep, in order."""

    def sweep(self, rng: np.random.Generator, state: Any) -> Statistics:
        """Update `state` in place."""
        return run_blocks(self.blocks(), rng, state)

    @abstractmethod
    def completed(self, state: Any) -> Array:
        """The rows that `gaps` covers, with the chain's value in each gap, in the user's units."""

    @abstractmethod
    def parameters(self, state: Any) -> Mapping[str, Array]:
        """The state as the variables in `dims`, apart from the missing values."""

    @abstractmethod
    def free_values(self, state: Any) -> Mapping[str, Array]:
        """The same as the graph's value variables, by name, transforms applied."""

    def draw(self, state: Any) -> dict[str, Array]:
        """The state as the variables in `dims`."""
        missing = self.gaps.draw(self.completed(state)) if self.gaps else {}
        return {**self.parameters(state), **missing}

    def point(self, state: Any) -> dict[str, Array]:
        """The state as all of the graph's value variables."""
        missing = self.gaps.point(self.completed(state)) if self.gaps else {}
        return {**self.free_values(state), **missing}

    @abstractmethod
    def restore(self, state: Any, values: Mapping[str, Array]) -> None:
        """The inverse of `draw` and `unnamed`: copy their values into a chain."""

    def unnamed(self, state: Any) -> dict[str, Array]:
        """Those of the graph's random variables that `restore` needs besides the posterior's."""
        return {}

    def draw_unnamed(self, rng: np.random.Generator, draw: Mapping[str, Array]) -> dict[str, Array]:
        """Draw those given the posterior's variables. The data say no more about them."""
        return {}

    def restored(self, rng: np.random.Generator, posterior: xr.Dataset) -> Iterator[Any]:
        """Each draw in turn, by chain and then draw, in one chain that is overwritten."""
        state, arrays = self.start(rng, 0), {name: posterior[name].values for name in self.dims}
        for at in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
            draw = {name: np.asarray(values[at], float) for name, values in arrays.items()}
            self.restore(state, draw | self.draw_unnamed(rng, draw))
            yield state

    def parts(self) -> Sequence[Block]:
        """`blocks` for an edited graph, split finely if an edit should then cost fewer of them."""
        return self.blocks()

    def shortcuts(self) -> Sequence[Block]:
        """Whole sweeps that hold a few unknowns, if they are quicker than the `parts` would be."""
        return ()

    def linear_states(self) -> LinearStates | None:
        """The unknowns that can be integrated out, if there are any and that is affordable."""
        return None

    def ranges(self) -> dict[str, tuple[Any, Any]]:
        """The limits of each bounded variable in `dims` that the graph computes from others."""
        return {"degrees_of_freedom": (LEAST_DOF, np.inf)}

    @abstractmethod
    def dynamics(self, request: ForecastRequest) -> Dynamics:
        """The linear Gaussian system behind each forecast path."""

    @abstractmethod
    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        """log p(y[t] | y at all other dates, the draw), (chain, draw, date), for cross-validation.

        Linear states and the date's own variance may be integrated out, unless they are `edited`.
        A VAR's lags stay at their observed or drawn values. Only what was observed counts, and a
        date that has nothing or is excluded gets NaN.
        """

    def left_out_draws(self, rng: np.random.Generator, posterior: xr.Dataset) -> Array | None:
        """A draw from each density of `log_likelihood`, (chain, draw, date, n).

        None if that integrates nothing out, so that the graph's own replicates will do.
        """
        return None

    def without(self, row: int) -> "BoundModel | None":
        """A bound model with the same prior that leaves out one date, as `log_likelihood` does."""
        return None

    def structure(self, posterior: xr.Dataset) -> Structure:
        """The VAR behind impulse responses and decompositions, for the draws in `posterior`."""
        raise InputError("This model is not a VAR, so it has no structural shocks to trace.")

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
        """Each value less its mean given the dates before, (date, n), averaged over a few draws."""
        intercept, lags, *_ = self.structure(posterior)
        values, order = self.gaps.completed(posterior), lags.shape[-1] // lags.shape[-2]
        past = [values[..., order - lag : -lag, :, None] for lag in range(1, order + 1)]
        expected = intercept + (lags @ np.concatenate(past, axis=-2))[..., 0]
        return (values[..., order:, :] - expected).mean(axis=(0, 1))

    @property
    def exogenous(self) -> Sequence[str]:
        """Columns whose future values a forecast must be given."""
        return ()

    @property
    def quarterly(self) -> list[str]:
        """The series that are published once a quarter, and whose months are unknowns."""
        return [self.observed.columns[at] for at in self.gaps.weights]

    @property
    def counted(self) -> pd.PeriodIndex:
        """The dates of `observed` that are not excluded from the likelihood."""
        return self.observed.index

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

    def advice(self, statistics: xr.Dataset) -> list[str]:
        """Causes of poor mixing that the sampler's statistics point to, each with its remedy."""
        return []


class Bindable(Protocol):
    """What a `Fit` needs of its `Model`."""

    def describe(self) -> str: ...
