"""The sampler of an edited graph."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.blocks import Block, Statistics, run_blocks
from fancast.inference.editing.linear_moves import LinearMoves
from fancast.inference.editing.plan import Editable, Edits, Plan
from fancast.inference.editing.state import EditedChain, Terms, Values

_STARTS = 300


class Others(Protocol):
    """PyMC's samplers for the variables that no block moves. They serve one chain at a time."""

    step: Any  #: its ``sampling_state`` is what they have learnt of that chain

    def restart(self, rng: np.random.Generator, tune: int) -> None: ...
    def move(self, point: Values, tuning: bool) -> tuple[dict[str, Array], Statistics]: ...


class EditedSampler:
    """A `Sampler` that follows a `Plan`. Without `others`, the caller moves those variables."""

    def __init__(
        self, sampler: Editable, edits: Edits, plan: Plan, terms: Terms, others: Others | None
    ) -> None:
        self.sampler, self.edits, self.terms, self.others = sampler, edits, terms, others
        self.linear, self.blocks = None, []
        if states := plan.states:
            read = bool(edits.read & set(states.names))
            self.linear = LinearMoves(sampler, terms, states, plan.scales, read)
        for at, block in enumerate(plan.blocks):
            proposes = any(map(block.touches, edits.read))
            update = partial(self._propose if proposes else self._run, block)
            slides = self.linear is not None and at in plan.slots
            self.blocks.append(block._replace(update=self._slide if slides else update))
        if not edits.touched:
            self.blocks = [Block("the model's sweep", self._whole_sweep, ())]
        if self.linear and plan.scales:
            self.blocks.append(Block("scales", self._rescale, ()))
        if others:
            self.blocks.append(Block("the rest", self._move_others, ()))

    def start(self, rng: np.random.Generator, tune: int) -> EditedChain:
        """Where the model's own chain starts or, if the edits rule that out, soon goes."""
        chain = self.sampler.start(rng, 0)
        for _ in range(_STARTS):
            point = self._merged(self.terms.first_point(rng), chain)
            values, prior = self.terms.values(point)
            if np.isfinite(prior + self.terms.log_density(point | values)):
                break
            self.sampler.sweep(rng, chain)
        else:
            raise InputError(
                f"The edits ({'; '.join(self.edits.changes)}) gave no density to any of {_STARTS} "
                "draws from the unedited model. Check them for a mistake, or make a hard "
                "restriction a smooth one."
            )
        state = EditedChain(self.sampler.start(rng, tune), point, tune)
        self.read(state, point)
        if self.others:
            self.others.restart(rng.spawn(1)[0], tune)
        return state

    @property
    def memory(self) -> Any:
        """See `Sampler`."""
        return self.others.step.sampling_state if self.others else None

    @memory.setter
    def memory(self, value: Any) -> None:
        assert self.others
        self.others.step.sampling_state = value

    def read(self, state: EditedChain, point: Values) -> None:
        """Move the chain to `point`."""
        state.point = {name: np.array(value) for name, value in point.items()}
        self.sampler.restore(state.chain, self.terms.values(state.point)[0])

    def sweep(self, rng: np.random.Generator, state: EditedChain) -> Statistics:
        """See `Sampler`."""
        with np.errstate(all="ignore"):  # proposals may overflow, and are then rejected
            if self.linear:
                self.linear.refer(rng, state)
            statistics = run_blocks(self.blocks, rng, state)
        state.sweeps += 1
        return statistics

    def draw(self, state: EditedChain) -> Mapping[str, Array]:
        """See `Sampler`."""
        return self.sampler.draw(state.chain)

    def point(self, state: EditedChain) -> dict[str, Array]:
        """See `Sampler`."""
        if self.others is None:  # their move, which comes last, leaves the point current
            state.point = self._merged(state.point, state.chain)
        return state.point

    def _merged(self, point: Values, chain: object) -> dict[str, Array]:
        with np.errstate(all="ignore"):  # a replaced variable may lie outside its old prior
            own, foreign = self.sampler.point(chain), self.edits.foreign
        return {name: x if name in foreign else np.array(own[name]) for name, x in point.items()}

    def _whole_sweep(self, rng: np.random.Generator, state: EditedChain) -> Statistics:
        return self.sampler.sweep(rng, state.chain)

    def _run(self, block: Block, rng: np.random.Generator, state: EditedChain) -> Statistics | None:
        return block.update(rng, state.chain)

    def _propose(self, block: Block, rng: np.random.Generator, state: EditedChain) -> Statistics:
        """The block keeps the unedited posterior in detailed balance, so only the edits count."""
        sampler, chain = self.sampler, state.chain
        before = {
            k: np.array(v) for k, v in {**sampler.draw(chain), **sampler.unnamed(chain)}.items()
        }
        level = self.terms.log_density(state.point | before) - rng.standard_exponential()
        statistics = block.update(rng, chain) or {}
        if not (accepted := self.terms.log_density({**state.point, **sampler.draw(chain)}) > level):
            sampler.restore(chain, before)
        return {**statistics, "edit_acceptance": float(accepted)}

    def _slide(self, rng: np.random.Generator, state: EditedChain) -> None:
        assert self.linear
        self.linear.slide(rng, state)

    def _rescale(self, rng: np.random.Generator, state: EditedChain) -> Statistics:
        assert self.linear
        state.point = self._merged(state.point, state.chain)
        return self.linear.rescale(rng, state)

    def _move_others(self, _: np.random.Generator, state: EditedChain) -> Statistics:
        assert self.others
        point, statistics = self.others.move(self._merged(state.point, state.chain), state.tuning)
        self.read(state, point)
        return statistics
