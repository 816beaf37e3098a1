"""Restrictions as the arrays that `rotations.search` takes, for a few draws at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.forecasting.dynamics import Dynamics, at_step
from fancast.models.contract.bound import BoundModel, Structure
from fancast.models.shocks.instrument import regression
from fancast.models.shocks.long_run import long_run_multiplier
from fancast.models.shocks.responses import traced
from fancast.models.shocks.restrictions import (
    CONTRIBUTIONS,
    SIGNS,
    Episode,
    Response,
    Restrictions,
)
from fancast.models.shocks.rotations import Counts, Layout, Vectors
from fancast.models.shocks.structures import at_dates, chain_structure, errors_at
from fancast.models.shocks.zero_weights import Effects

_DEPENDENT = 1e-8  # a singular value of unit vectors


class Block(NamedTuple):
    """What some draws make of the restrictions."""

    vectors: Vectors
    effects: Effects
    measured: Array  #: (draw, date, n): the family's own shocks at the instrument's dates
    basis: Array  #: (draw, n, n): all else is for the family's shocks rotated by this


def _unit_rows(rows: Sequence[Array], draws: int, count: int) -> Array:
    """(draw, row, n), from rows that are each (draw, n). One that is 0 stays so."""
    stacked = np.stack(rows, axis=1) if rows else np.empty((draws, 0, count))
    return stacked / np.maximum(np.linalg.norm(stacked, axis=-1, keepdims=True), 1e-300)


class Problem:
    """The restrictions in the order in which they are tried. `probe` is some draws of one chain.

    Responses are in units of `scale`, each variable's error sd in those draws.
    """

    def __init__(self, bound: BoundModel, restrictions: Restrictions, probe: xr.Dataset) -> None:
        self.bound, self.restrictions = bound, restrictions
        self.count, self.blocks = bound.observed.shape[1], restrictions.blocks
        structure = self._aligned(probe)[0]
        self.order = structure.lags.shape[-1] // self.count
        self.size = sum(array[0].size for array in structure[:3])  #: of one draw's structure
        variances = np.sum(at_step(structure.impact, restrictions.at).astype(float) ** 2, axis=-1)
        self.scale = np.sqrt(variances.mean(axis=0))
        shapes = (
            structure.impact[0] / np.linalg.norm(structure.impact[0], axis=(1, 2))[:, None, None]
        )
        #: Whether responses differ between dates by more than a common factor.
        self.drifts = structure.lags.shape[1] > 1 or not np.allclose(shapes, shapes[0], 1e-4, 0)
        steps = [each.step for each in restrictions.responses]
        self.steps, self.long_run = max(filter(None, steps), default=0) + 1, None in steps

        zeros = self._independent_zeros(self._effects(structure)[0])
        instrument = restrictions.instrument
        #: The named shocks: an instrument's first, and then from the most zeros to the fewest.
        self.shocks = sorted(
            zeros, key=lambda s: (instrument is None or s != instrument.shock, -len(zeros[s]))
        )
        for shock in self.shocks:
            self._require_room(shock, zeros[shock])
        self.zeros = [zero for shock in self.shocks for zero in zeros[shock]]
        signs: list[Response | Episode] = [each for each in restrictions.responses if each.sign]
        signs += [each for each in restrictions.episodes if each.variable is None]
        self.signs = sorted(signs, key=lambda each: self.shocks.index(each.shock))
        episodes = [each for each in restrictions.episodes if each.variable is not None]
        self.episodes = sorted(episodes, key=lambda each: each.first)
        covered = {at for each in restrictions.episodes for at in range(each.first, each.last + 1)}
        self.dates = sorted(covered)
        self.layout = self._layout()
        if instrument is not None and self.blocks.variables.any():
            self.blocks.require_own_block(instrument, self._history(structure, probe)[2])

    def _aligned(self, draws: xr.Dataset) -> tuple[Structure, Array]:
        """The structure with its foreign shocks set apart, and the rotation that does that."""
        structure = chain_structure(self.bound, draws)
        if not self.blocks.variables.any():
            return structure, np.eye(self.count)[None]
        basis = self.blocks.aligned(structure.impact[:, 0])
        return structure._replace(impact=structure.impact @ basis[:, None]), basis

    def _independent_zeros(self, effects: Effects) -> dict[str, list[Response]]:
        """By shock, less any that its others imply, as cointegration can make them do."""
        zeros: dict[str, list[Response]] = {shock: [] for shock in self.restrictions.shocks}
        for zero in (each for each in self.restrictions.responses if not each.sign):
            own = zeros[zero.shock]
            rows = _unit_rows([effects.row(each)[:8] for each in (*own, zero)], 0, 0)
            if np.linalg.matrix_rank(rows * self.blocks.of(zero.shock), _DEPENDENT).max() > len(
                own
            ):
                own.append(zero)
        return zeros

    def _require_room(self, shock: str, zeros: list[Response]) -> None:
        block, earlier = self.blocks.of(shock), self.shocks[: self.shocks.index(shock)]
        count, taken = block.sum(), sum((self.blocks.of(each) == block).all() for each in earlier)
        if len(zeros) > (room := count - 1 - taken):
            side = "" if block.all() else "foreign " if shock in self.blocks.shocks else "domestic "
            raise InputError(
                f"There is no room for the restriction that {zeros[room].text}. In {count} "
                f"{side}variables, one shock can have {count - 1} zeros or a proxy, the next "
                f"{max(count - 2, 0)} zeros, and so on; {shock!r} has {len(zeros)}, and can have "
                f"{room}."
            )

    def _layout(self) -> Layout:
        """Contributions are compared with those of the unnamed shocks, so they need them all."""
        columns = self.count if self.episodes else len(self.shocks)
        column, date = self.shocks.index, self.dates.index

        def ends(restrictions: Sequence[Response | Episode]) -> Counts:
            return np.searchsorted([column(e.shock) for e in restrictions], np.arange(columns + 1))

        table = [
            (column(e.shock), list(CONTRIBUTIONS).index(e.kind), date(e.first), date(e.last) + 1)
            for e in self.episodes
        ]
        starts = [at for at, row in enumerate(table) if all(e[3] <= row[2] for e in table[:at])]
        known = np.zeros((len(self.dates), self.count))
        for each in self.signs:
            if isinstance(each, Episode):
                known[date(each.first), column(each.shock)] = SIGNS[each.kind]
        instrument, foreign = self.restrictions.instrument, self.blocks.variables
        sides = [shock in self.blocks.shocks for shock in self.shocks]
        unnamed = np.arange(columns - len(sides)) < foreign.sum() - sum(sides)
        return Layout(
            ends(self.signs),
            ends(self.zeros),
            np.array(table, np.int64).reshape(-1, 4),
            np.array([*starts, len(table)], np.int64),
            known,
            0 if instrument is None else len(instrument.dates) - self.count - 1,
            (np.append(sides, unnamed)[:, None] == foreign).astype(float),
        )

    def _effects(self, structure: Structure) -> tuple[Effects, np.ndarray]:
        """Also returns which draws have any long run that is needed."""
        at, scale, summed = self.restrictions.at, self.scale[:, None], self.restrictions.summed
        lags = at_step(structure.lags, at) * np.tile(self.scale, self.order) / scale
        impact = at_step(structure.impact, at) / scale
        plain = traced(lags, impact, self.steps)
        restricted = plain.copy()
        restricted[:, :, summed] = plain[:, :, summed].cumsum(axis=1)
        if not self.long_run:
            return Effects(plain, restricted, impact), np.ones(len(lags), bool)
        multiplier, settles = long_run_multiplier(lags, self.bound.unit_roots)
        return Effects(plain, restricted, multiplier @ impact), settles

    def _history(self, structure: Structure, draws: xr.Dataset) -> tuple[Array, Array, Array]:
        """`Vectors.shocks`, `Vectors.effects` and `Block.measured`."""
        instrument, size = self.restrictions.instrument, draws.sizes["draw"]
        dates = np.array([*self.dates, *(() if instrument is None else instrument.dates)], int)
        effects = np.zeros((size, len(self.episodes), len(self.dates), self.count))
        shocks = np.empty((size, 0, self.count))
        if len(dates):
            scales = self.bound.shock_scales(draws)[0, ..., None, :]
            structure = structure._replace(impact=structure.impact * scales)
            errors = errors_at(structure, self.bound.gaps.completed(draws)[0], dates)
            shocks = (np.linalg.inv(at_dates(structure.impact, dates)) @ errors[..., None])[..., 0]
        for at, episode in enumerate(self.episodes):
            span = np.arange(episode.first, episode.last + 1)
            intercept, lags, impact = (at_dates(array, span) for array in structure[:3])
            last = np.zeros((1, len(span), self.count))
            name = self.bound.observed.columns[episode.variable]
            # The surprise in a level is the sum of those in its growth.
            first = 0 if name in self.bound.preparation.differenced else -1
            last[0, first:, episode.variable] = 1
            system = Dynamics(len(span), intercept, lags, impact, np.zeros((1, lags.shape[-1])))
            effects[:, at, slice(*self.layout.episodes[at, 2:])] = system.loadings(last)[:, 0]
        return shocks[:, : len(self.dates)], effects, shocks[:, len(self.dates) :]

    def block(self, draws: xr.Dataset) -> Block:
        """For some draws of one chain."""
        structure, basis = self._aligned(draws)
        shape = draws.sizes["draw"], self.count
        effects, usable = self._effects(structure)
        shocks, contributions, measured = self._history(structure, draws)
        signs = [
            each.sign * effects.row(each)
            if isinstance(each, Response)
            else SIGNS[each.kind] * shocks[:, self.dates.index(each.first)]
            for each in self.signs
        ]
        zeros = [effects.row(each) for each in self.zeros]
        posterior = np.empty((0, 0)), np.empty((0, 0, 0))
        if (instrument := self.restrictions.instrument) is not None:
            posterior = regression(instrument, measured)
        arrays = _unit_rows(signs, *shape), _unit_rows(zeros, *shape), shocks, contributions
        vectors = Vectors(usable, *(np.array(a, float, order="C") for a in (*arrays, *posterior)))
        return Block(vectors, effects, measured, basis)
