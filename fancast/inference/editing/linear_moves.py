"""Moves of the linear states that heed an edit, alone and together with their scales.

The edits' density, to second order about a fixed reference, is that of pseudo-observations of the
states, which their conditional absorbs. For normal observations nothing is left over. Whatever is
left enters the acceptance rules, so the moves are exact however poor the approximation.
"""

from typing import Any, NamedTuple

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.blocks import Statistics
from fancast.inference.editing.plan import Editable
from fancast.inference.editing.state import EditedChain, Terms, Values
from fancast.inference.moves.student_t import StudentT, ends_window, refitted
from fancast.inference.states.linear import Conditional, LinearStates, Readings

_DOF = 6.0  #: of the independent proposals
_SHORTEST_WINDOW = 20
_PROPOSALS = 2  #: in each move of the scales
_LOCAL_SHARE = 0.25  #: of those moves, after warm-up, in which the first proposal is local


class AdaptedProposal:
    """Proposals for a few variables, fitted to the latest half of the warm-up as that doubles."""

    def __init__(self, size: int) -> None:
        self.fitted: StudentT | None = None
        self.root, self.reach = np.eye(size) / 4, 1.0
        self._seen: list[Array] = []

    def propose(self, rng: np.random.Generator, here: Array, local: bool) -> tuple[Array, float]:
        """A candidate, and the log of its Hastings ratio."""
        if local or self.fitted is None:
            return here + self.reach * (self.root @ rng.standard_normal(len(here))), 0.0
        there = self.fitted.draw(rng)
        return there, self.fitted.log_density(here) - self.fitted.log_density(there)

    def learn(self, position: Array, accepted: bool, tune: int) -> None:
        """From one warm-up sweep, and whether its local proposal was `accepted`."""
        self._seen.append(position)
        count = len(self._seen)
        self.reach *= np.exp((accepted - 0.3) * count**-0.4)
        if ends_window(count, tune, _SHORTEST_WINDOW):
            centre, self.root = refitted(self.root, np.array(self._seen[count // 2 :]))
            self.fitted = StudentT(centre, self.root, _DOF)


class _Given(NamedTuple):
    conditional: Conditional
    readings: Readings | None


class LinearMoves:
    """`scales` are value variables, and `read` says whether the edits depend on the states."""

    def __init__(
        self, sampler: Editable, terms: Terms, states: LinearStates, scales: list[str], read: bool
    ) -> None:
        self.sampler, self.terms, self.states = sampler, terms, states
        self.scales, self.read = scales, read

    def _given(self, state: EditedChain, point: Values) -> _Given:
        readings = None
        if self.read and self.states.readable:
            values = {**point, **self.sampler.draw(state.chain), **state.reference}
            readings = self.terms.readings(values, state.spread)
        return _Given(self.states.condition(state.chain, readings), readings)

    def _left_over(self, state: EditedChain, point: Values, readings: Readings | None) -> float:
        draw = self.sampler.draw(state.chain)
        absorbed = readings.log_density(draw[self.states.names[0]]) if readings else 0.0
        return self.terms.log_density({**point, **draw}) - absorbed

    def _fresh(self, rng: np.random.Generator, chain: Any, conditional: Conditional) -> bool:
        return self.states.put(chain, conditional.draw(rng.standard_normal(self.states.size)))

    def refer(self, rng: np.random.Generator, state: EditedChain) -> None:
        """During warm-up, let the reference follow the chain, and its spread the conditional."""
        if not (self.read and self.states.readable and (state.tuning or not state.reference)):
            return
        draw, rate = self.sampler.draw(state.chain), 1 / (1 + state.sweeps**0.5)
        for name in self.states.names:
            known = state.reference.get(name, draw[name])
            state.reference[name] = known + rate * (draw[name] - known)
        conditional = self._given(state, state.point).conditional
        kept = self.states.array(state.chain).copy()
        if np.isfinite(conditional.log_likelihood):
            pair = []
            for _ in range(2):
                self._fresh(rng, state.chain, conditional)
                pair.append(np.array(self.sampler.draw(state.chain)[self.states.names[0]]))
            self.states.put(state.chain, kept)
            variance = (pair[0] - pair[1]) ** 2 / 2
            state.spread = np.sqrt(state.spread**2 + rate / 2 * (variance - state.spread**2))

    def mismatch(self, rng: np.random.Generator, state: EditedChain) -> float:
        """The sd of what is left over of the edits, among fresh states. This moves `state`.

        It is NaN if a restriction binds.
        """
        (conditional, readings), left = self._given(state, state.point), []
        for _ in range(20):
            allowed = self._fresh(rng, state.chain, conditional)
            left.append(self._left_over(state, state.point, readings) if allowed else np.nan)
        return float(np.std(left))

    def slide(self, rng: np.random.Generator, state: EditedChain) -> None:
        """An elliptical slice move (Murray, Adams and MacKay 2010) of the states."""
        (conditional, readings), states = self._given(state, state.point), self.states
        if not np.isfinite(conditional.log_likelihood):
            return
        here, mean = states.array(state.chain).copy(), conditional.draw(np.zeros(states.size))
        other = conditional.draw(rng.standard_normal(states.size)) - mean
        level = self._left_over(state, state.point, readings) - rng.standard_exponential()
        angle = 2 * np.pi * rng.random()
        low, high = angle - 2 * np.pi, angle
        for _ in range(60):
            there = mean + np.cos(angle) * (here - mean) + np.sin(angle) * other
            allowed = states.put(state.chain, there)
            if allowed and self._left_over(state, state.point, readings) > level:
                return
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = rng.uniform(low, high)
        states.put(state.chain, here)

    def rescale(self, rng: np.random.Generator, state: EditedChain) -> Statistics:
        """Propose the scales and fresh states together (Knorr-Held and Rue 2002).

        `state.point` must be current.
        """
        point, chain, states = state.point, state.chain, self.states
        here = np.concatenate([np.ravel(point[name]) for name in self.scales])
        proposal = state.scales = state.scales or AdaptedProposal(len(here))
        (values, prior), kept = self.terms.values(point), states.array(chain).copy()
        conditional, readings = self._given(state, point)
        height = prior + conditional.log_likelihood + self._left_over(state, point, readings)
        accepted, local = [], state.tuning or rng.random() < _LOCAL_SHARE
        for attempt in range(_PROPOSALS):
            there, hastings = proposal.propose(rng, here, local=local and attempt == 0)
            trial, first = dict(point), 0
            for name in self.scales:
                trial[name] = there[first : (first := first + point[name].size)]
                trial[name] = trial[name].reshape(point[name].shape)
            level = height - hastings - rng.standard_exponential()
            new_values, new_height = self._try(rng, state, trial, level)
            accepted.append(bool(new_height > level))
            if accepted[-1]:
                point, here, values, height = trial, there, new_values, new_height
                kept = states.array(chain).copy()
        if not accepted[-1]:
            self.sampler.restore(chain, values)
            states.put(chain, kept)
        state.point = point
        if state.tuning:
            proposal.learn(here, accepted[0], state.tune)
        return {"scale_acceptance": sum(accepted) / _PROPOSALS}

    def _try(
        self, rng: np.random.Generator, state: EditedChain, point: Values, level: float
    ) -> tuple[dict[str, Array], float]:
        """Move the chain to `point`, and return its values and their weight.

        The chain has fresh states if that weight is above `level`.
        """
        values, height = self.terms.values(point)
        if not np.isfinite(height):
            return values, -np.inf
        try:
            self.sampler.restore(state.chain, values)
            conditional, readings = self._given(state, point)
        except np.linalg.LinAlgError:  # so far out that a covariance is singular to rounding
            return values, -np.inf
        height += conditional.log_likelihood
        if not self.read:  # the weight is known before the states are, which saves drawing them
            height += self.terms.log_density({**point, **values})
            if not height > level:
                return values, -np.inf
        if not (np.isfinite(height) and self._fresh(rng, state.chain, conditional)):
            return values, -np.inf
        return values, height + (self._left_over(state, point, readings) if self.read else 0.0)
