"""What a family adds to its bound model if it has a sampler of its own."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.blocks import Block, Statistics, run_blocks
from fancast.inference.states.linear import LinearStates
from fancast.inference.volatility.student import LEAST_DOF
from fancast.models.contract.bound import BoundModel


class GibbsSampled(BoundModel):
    """A bound model with a Gibbs sampler for its graph's posterior.

    It is an `inference.chains.Sampler`, so it must pickle. Any potential in its graph is a
    restriction: 0 where that holds, and minus infinity elsewhere.
    """

    #: A subclass sets these, and may keep only named quantities. Variables run along ``series``.
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, Any]

    @property
    def has_paths(self) -> bool:
        return any("date" in dims for dims in self.dims.values())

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
        """The state as the variables in `dims`, but for missing values. Any others are dropped."""

    @abstractmethod
    def free_values(self, state: Any) -> Mapping[str, Array]:
        """The same as the graph's value variables, by name, transforms applied, or empty."""

    def draw(self, state: Any) -> dict[str, Array]:
        """The state as the variables in `dims`."""
        missing = self.gaps.draw(self.completed(state)) if self.gaps else {}
        return {k: x for k, x in self.parameters(state).items() if k in self.dims} | missing

    def point(self, state: Any) -> dict[str, Array]:
        """The state as all of the graph's value variables."""
        missing = self.gaps.point(self.completed(state)) if self.gaps else {}
        return {k: x for k, x in self.free_values(state).items() if np.size(x)} | missing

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
        return {"degrees_of_freedom": (LEAST_DOF, np.inf)}


class LeavesOut(GibbsSampled):
    """A family with exact leave-one-out densities, which `fancast.compare` uses among its fits."""

    @abstractmethod
    def leave_one_out(self, posterior: xr.Dataset) -> Array:
        """As `log_likelihood`, but given y at every other date, with y[t] unknown as a lag too."""

    @abstractmethod
    def without(self, row: int) -> Self:
        """The bound model with the same prior, and one date of `observed` missing."""


def require_gibbs(bound: BoundModel, what: str) -> GibbsSampled:
    """Refuse something that needs a family's own sampler, if the model has none."""
    if not isinstance(bound, GibbsSampled):
        raise InputError(
            f"{what} needs a model with a Gibbs sampler, and NUTS samples this one. Make the "
            "change in the code that builds its graph."
        )
    return bound
