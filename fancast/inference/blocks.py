"""The one pattern for a family's sampler: a list of named blocks, each of which moves a chain."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

type Statistics = Mapping[str, float]


class Block(NamedTuple):
    """A move of some of a model's unknowns, which leaves the posterior as it is.

    Unknowns are named as in the posterior, and a name that one form of the model lacks is ignored.
    To hold an unknown fixed, leave out every block that `touches` it.
    """

    name: str
    #: Changes a chain in place. Statistics named ``*acceptance*`` are shown by `diagnose`.
    update: Callable[[np.random.Generator, Any], Statistics | None]
    moves: tuple[str, ...]
    #: What the move integrates out and leaves stale. A later block must draw these afresh before
    #: any block reads them.
    integrates: tuple[str, ...] = ()
    #: Whether it satisfies detailed balance, so that it can propose for an edited posterior.
    reversible: bool = False

    def touches(self, name: str) -> bool:
        """Whether the block is wrong for a posterior in which `name` is held fixed."""
        return name in self.moves or name in self.integrates


def run_blocks(blocks: Iterable[Block], rng: np.random.Generator, chain: Any) -> dict[str, float]:
    """Run the blocks in order. A statistic is averaged over those that report it."""
    reported: dict[str, list[float]] = {}
    for block in blocks:
        for name, value in (block.update(rng, chain) or {}).items():
            reported.setdefault(name, []).append(value)
    return {name: sum(values) / len(values) for name, values in reported.items()}
