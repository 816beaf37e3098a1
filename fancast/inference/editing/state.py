"""One chain of an edited graph, and the compiled parts of that graph that its moves evaluate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from fancast.compiling.kernels import Array
from fancast.inference.states.linear import Readings

type Values = Mapping[str, Array]


class Terms(Protocol):
    """See `bridge.terms`."""

    def first_point(self, rng: Any) -> dict[str, Array]: ...
    def values(self, point: Values) -> tuple[dict[str, Array], float]: ...
    def log_density(self, values: Values) -> float: ...
    def readings(self, values: Values, spread: Array) -> Readings | None: ...


@dataclass
class EditedChain:
    """The model's own chain, with a value for each variable of the edited graph."""

    chain: Any
    point: dict[str, Array]  #: what `chain` determines may be stale here: see `EditedSampler.point`
    tune: int
    sweeps: int = 0
    #: Values of the linear states near which to approximate the edits. Fixed after warm-up.
    reference: dict[str, Array] = field(default_factory=dict)
    spread: Any = 0.0  #: the sd of the first of those states about it, in each element
    scales: Any = None  #: a `linear_moves.AdaptedProposal`

    @property
    def tuning(self) -> bool:
        """Whether moves may still adapt."""
        return self.sweeps < self.tune
