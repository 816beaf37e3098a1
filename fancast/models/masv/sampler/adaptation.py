"""A chain with the warm-up draws that its proposals learn from.

Each proposal takes the mean and covariance of a window of draws, and the windows double in length,
as in Stan. Nothing adapts after warm-up.
"""

from dataclasses import dataclass

import numpy as np

from fancast.compiling.kernels import Array
from fancast.inference.moves.student_t import ends_window
from fancast.models.masv.problem import STATIONARY, Problem
from fancast.models.masv.sampler.ensemble import refit_proposal
from fancast.models.masv.sampler.mean import mean_position
from fancast.models.masv.sampler.state import State

_SHORTEST_WINDOW = 15


@dataclass
class Chain:
    """A chain's position, and the warm-up draws that its adapted proposals are fitted to."""

    state: State
    positions: Array  #: (tune, d): `mean_position`
    sv_parameters: Array  #: (tune, process, 3)
    sweeps: int = 0

    def learn(self, problem: Problem) -> None:
        """Record a warm-up draw. At tune, tune / 2, ... refit the proposals to the latest half."""
        state, tune = self.state, len(self.positions)
        if self.sweeps >= tune:
            return
        self.positions[self.sweeps] = mean_position(problem, state)
        self.sv_parameters[self.sweeps] = state.sv_parameters
        self.sweeps += 1
        if ends_window(self.sweeps, tune, _SHORTEST_WINDOW):
            window = slice(self.sweeps // 2, self.sweeps)
            refit_proposal(state.proposal, self.positions[window])
            for process in np.flatnonzero(problem.kinds == STATIONARY):
                _, persistence, variance = self.sv_parameters[window, process].T
                draws = np.column_stack([np.arctanh(persistence), np.log(variance)])
                refit_proposal(state.sv_proposals[process], draws)
