"""Block exogeneity: as many shocks are foreign as variables are, and no other moves those.

In the basis of `aligned`, the rotation is then block diagonal, and uniform within each block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.forecasting.checks import quoted
from fancast.models.shocks.instrument import Instrument, squared_correlation

_HOW = (
    "A shock is foreign if it is named after a foreign variable, or has a sign or a contribution "
    "for one."
)


class Blocks(NamedTuple):
    """Which variables and named shocks are foreign. In most models none is."""

    variables: NDArray[np.bool_]
    shocks: list[str]

    def of(self, shock: str) -> NDArray[np.bool_]:
        """The variables in a shock's block, and so the entries that its column may have."""
        return self.variables == (shock in self.shocks)

    def describe(self, shock: str) -> str:
        """For the table of restrictions."""
        side = "foreign" if shock in self.shocks else "domestic, and moves no foreign variable"
        return f"{shock!r} is {side}"

    def aligned(self, impact: Array) -> Array:
        """Rotations of `impact`, (draw, n, n), after which foreign rows have only their columns."""
        places = np.argsort(np.argsort(~self.variables, kind="stable"))
        return np.linalg.qr(impact[:, self.variables].mT, mode="complete")[0][..., places]

    def require_room(self, shocks: Sequence[str]) -> None:
        """Refuse more shocks in a block than it has variables."""
        domestic = [shock for shock in shocks if shock not in self.shocks]
        for side, named in (("foreign", self.shocks), ("domestic", domestic)):
            if named and len(named) > (room := self.of(named[0]).sum()):
                raise InputError(
                    f"The shocks {quoted(named)} are {side}, and the model has room for {room}: "
                    f"one for each {side} variable. {_HOW} Change that, or fit without foreign=."
                )

    def require_own_block(self, instrument: Instrument, shocks: Array) -> None:
        """Refuse a proxy that goes with the other block's aligned `shocks`, (draw, date, n)."""
        own = self.of(instrument.shock)
        squares = len(instrument.dates) * squared_correlation(instrument, shocks).mean(axis=0)
        if squares[~own].sum() > max(squares[own].sum(), chdtri(np.sum(~own), 0.001)):
            raise InputError(
                f"{self.describe(instrument.shock)}, but its proxy goes with the other block's "
                f"errors. {_HOW} Change that, or fit without foreign=."
            )
