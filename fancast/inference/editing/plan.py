"""What an edit does to a sampler: which blocks stay, and which variables go to PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from fancast.compiling.kernels import Array
from fancast.inference.blocks import Block
from fancast.inference.chains import Sampler
from fancast.inference.states.linear import LinearStates

_LARGEST_SCALE = 12  #: elements, in a variable that moves with the linear states integrated out
NEW_EQUATION = (
    "To change the equation of y, add a regressor, as in fc.AR(1) + fc.Regression('dummy') or "
    "exog=, or write the model with fc.from_pymc."
)


class Editable(Sampler, Protocol):
    """What editing needs of a `BoundModel`, which describes each of these."""

    dims: dict[str, tuple[str, ...]]

    def forms_of_y(self) -> Array: ...
    def graph(self) -> Any: ...
    def blocks(self) -> Sequence[Block]: ...
    def parts(self) -> Sequence[Block]: ...
    def shortcuts(self) -> Sequence[Block]: ...
    def linear_states(self) -> LinearStates | None: ...
    def restore(self, state: Any, values: Mapping[str, Array]) -> None: ...
    def unnamed(self, state: Any) -> dict[str, Array]: ...
    def ranges(self) -> dict[str, tuple[Any, Any]]: ...


class Edits(NamedTuple):
    """How a graph differs from the model's own. Its *terms* are the densities that are new."""

    changes: tuple[str, ...]  #: in words
    replaced: frozenset[str]  #: the model's variables that have another prior, or are fixed
    terms: tuple[str, ...]
    suspects: tuple[str, ...]  #: those that could be a change to the likelihood of y
    kept: tuple[str, ...]  #: what the posterior needs besides the model's named unknowns
    read: frozenset[str]  #: the named unknowns that the terms depend on
    held: frozenset[str]  #: those that no block may move
    #: The value variables that a chain does not determine, or must leave alone.
    foreign: frozenset[str]
    #: The value variables from which the graph computes each named unknown, given the others.
    behind: dict[str, frozenset[str]]
    above: dict[str, frozenset[str]]  #: all those that each depends on
    sizes: dict[str, int]  #: of each continuous value variable that is not a path's shocks

    @property
    def touched(self) -> frozenset[str]:
        """The named unknowns whose conditional distributions have changed."""
        return self.read | self.held


class Plan(NamedTuple):
    """See `make_plan`."""

    blocks: list[Block]  #: those that are kept, in order
    states: LinearStates | None  #: if they are to be drawn by a move that heeds the edits
    slots: set[int]  #: the positions in `blocks` that such a move takes over
    integrated: frozenset[str]  #: the value variables that only those states depend on
    scales: list[str]  #: the value variables to move with those states integrated out
    others: frozenset[str]  #: the value variables for PyMC's samplers
    #: Those of `scales` that have no other move. PyMC takes them too if that one may stall.
    exposed: frozenset[str] = frozenset()


def make_plan(sampler: Editable, edits: Edits) -> Plan:
    """Keep each block that the edits do not touch, and each reversible one that can propose.

    An unknown's *home* is the smallest block that moves it. If that is lost, NUTS takes its place,
    except that linear states are drawn from their own conditional, and the few variables that
    moved with them are moved with them integrated out.
    """
    parts, states = list(sampler.parts()), sampler.linear_states()
    if states is not None and edits.held & set(states.names):
        states = None
    linear = set(states.names if states else ())

    def usable(block: Block) -> bool:
        if block.reversible and not any(map(block.touches, edits.held)):
            return True
        return not any(map(block.touches, edits.touched))

    def behind(names: Any) -> frozenset[str]:
        return frozenset().union(*(edits.behind.get(name, ()) for name in names))

    def only_linear(block: Block) -> bool:
        return bool(block.moves) and set(block.moves) <= linear

    under_paths = frozenset().union(
        *(edits.above[name] for name, dims in sampler.dims.items() if "date" in dims)
    )
    others, rest = edits.foreign, [name for name in sampler.dims if name not in linear]
    for name in rest:
        home = min((b for b in parts if name in b.moves), key=lambda block: len(block.moves))
        if not usable(home):
            others |= edits.behind[name]
        elif name in edits.read:  # its block only proposes, and a strong edit would reject it all
            others |= edits.behind[name] - under_paths
    lost = [b for b in parts if not usable(b) and linear & set(b.moves) and not only_linear(b)]
    if not (lost or linear & edits.read):
        return Plan(list(filter(usable, parts)), None, set(), frozenset(), [], others)

    blocks = [block for block in parts if usable(block) or only_linear(block)]
    integrated = behind(linear) - behind(rest)
    # A variable such as a path's mean, which shifts all of that path, would hardly move.
    shifting = frozenset().union(
        *(edits.above[name] for name in rest if "date" in sampler.dims[name])
    )
    direct = behind(name for block in lost for name in block.moves if name not in linear)
    wanted = (edits.foreign | direct) - integrated
    scales = [
        name
        for name, size in edits.sizes.items()
        if name in wanted and name not in shifting and size <= _LARGEST_SCALE
    ]
    # Given the states' shocks, the model's own scales are pinned so that NUTS adds little.
    exposed = others & behind(rest) & set(scales)
    others -= exposed
    moved = linear.union(*(block.moves for block in blocks)) & set(sampler.dims)
    for shortcut in sampler.shortcuts():
        if usable(shortcut) and moved <= set(shortcut.moves):
            return Plan([shortcut], states, set(), integrated, scales, others, exposed)
    if not any(map(only_linear, blocks)):
        blocks.append(Block("linear states", lambda *_: None, tuple(linear)))
    slots = {at for at, block in enumerate(blocks) if only_linear(block)}
    return Plan(blocks, states, slots, integrated, scales, others, exposed)
