"""A moving-average stochastic volatility model bound to data: its chain and its labels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import uniform_filter1d

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.blocks import Block, run_blocks
from fancast.inference.chains import Samples
from fancast.inference.volatility.student import LEAST_DOF
from fancast.models.components.gaps import Gaps
from fancast.models.contract.bound import Graph, InSample
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.gibbs import LeavesOut
from fancast.models.masv.evidence import MASVIntegrand
from fancast.models.masv.leave_one_out import given_edited, leave_out, one_step
from fancast.models.masv.means import MeanSum
from fancast.models.masv.problem import CONSTANT, Problem, observed_cases, rough_variance
from fancast.models.masv.revision import in_sample
from fancast.models.masv.sampler.adaptation import Chain
from fancast.models.masv.sampler.collapsed import has_collapsed_moves
from fancast.models.masv.sampler.ensemble import first_proposal
from fancast.models.masv.sampler.linear import DriftingMean
from fancast.models.masv.sampler.smoother import filter_errors, make_filter, shockless_path
from fancast.models.masv.sampler.state import (
    State,
    completed,
    fill_gaps,
    holding_drift,
    is_stationary,
    less_regression,
)
from fancast.models.masv.sampler.sweep import (
    blank_trace,
    blocks,
    collapsed_block,
    cycles,
    parts,
    traced_rates,
    traced_states,
)
from fancast.models.masv.scales import least_squares
from fancast.models.masv.simulation import future_dynamics
from fancast.models.masv.variables import Layout

CYCLES = 4  #: of all blocks in one sweep: a call from Python costs nearly as much as one of them
_COLLAPSE = 60.0  #: a log variance this far below the data's is on its way to minus infinity
_BATCH = 200_000  #: dates times sweeps in one compiled call, which cannot be interrupted


class BoundMASV(LeavesOut):
    """See `BoundModel`."""

    integrand = MASVIntegrand
    thin = 2  # a sweep costs less than recording a draw does

    def __init__(self, data: pd.DataFrame, problem: Problem, mean: MeanSum, order: int) -> None:
        self.data, self.problem = data, problem
        self.observed = data.iloc[problem.lags :, :1]
        self.gaps = Gaps(data.iloc[:, :1])
        self.layout = Layout(problem, mean, order, self.observed.index, self.gaps)
        self.coords, self.dims = self.layout.coords, self.layout.dims
        if (problem.kinds[1:] != CONSTANT).any():  # the posterior then tends to have minor modes
            self.thin = 16 if problem.lags else 4
        self._floor = np.log(rough_variance(problem)) - _COLLAPSE

    @property
    def exogenous(self) -> Sequence[str]:
        return list(self.data.columns[1:])

    @property
    def _first(self) -> list[Block]:
        """Not kept, because a copy that holds an MA term is given another `problem`."""
        collapses = has_collapsed_moves(self.problem, self.layout.order)
        return [collapsed_block(self.problem)] if collapses else []

    @property
    def cycles(self) -> int:
        """How many times a sweep runs the blocks of `sampler.sweep.blocks`."""
        return 1 if has_collapsed_moves(self.problem, self.layout.order) else CYCLES

    def graph(self) -> Graph:
        from fancast.models.masv.graph import build_graph

        return build_graph(self.layout, self.graph_coords())

    def blank_state(self) -> State:
        """A state of the right shapes, with proposals from the prior and the number of dates."""
        problem, gaps = self.problem, self.gaps
        (dates, size), count = problem.design.shape, len(problem.kinds)
        shapes = problem.gammas[:, 0]
        sd = [1.5 / np.sqrt(dates)] * problem.free_terms
        if problem.drifting:
            sd += [2 / np.sqrt(dates), *(shapes[1:] + dates / 20) ** -0.5]
        sv_sd = np.column_stack([np.full(count, 5 + dates / 60), shapes + dates / 100]) ** -0.5
        return State(
            ma=np.zeros(self.layout.order),
            coefficients=np.zeros(size),
            walks=np.zeros(problem.walk_design.shape),
            log_variances=np.zeros((count, dates)),
            sv_parameters=np.tile([0.0, 0.9, problem.fixed_variance or 1.0], (count, 1)),
            missing=gaps.start[gaps.at],
            scales=np.ones(dates if problem.dof_mean else 0),
            dof=np.array([problem.dof_mean]),
            proposal=first_proposal(np.array(sd)),
            sv_proposals=np.array([first_proposal(row) for row in sv_sd]),
        )

    def start(self, rng: np.random.Generator, tune: int) -> Chain:
        state = self.blank_state()
        problem = completed(self.problem, state.missing)
        # glibc keeps freed memory up to twice the largest block that it has released. Without one
        # large block, every cycle on a long series returns its arrays and faults them in again.
        np.empty(min(200 * state.log_variances.size, 4_000_000))
        state.ma[:] = rng.uniform(-0.5, 0.5, len(state.ma)) / max(len(state.ma), 1)
        state.coefficients[:] = least_squares(*observed_cases(problem))[state.walks.shape[1] :]
        while not is_stationary(problem, state.coefficients):
            state.coefficients[-problem.lags :] *= 0.99 ** np.arange(1, problem.lags + 1)
        errors = less_regression(problem, state.coefficients)
        if problem.drifting:
            errors = np.diff(errors, prepend=errors[1]) / np.sqrt(2)
        # Mixture proposals are rejected when a variance starts far too low, so the shocks' starts
        # near the size of the errors around each date.
        squares = uniform_filter1d(errors**2, 21) + 0.05 * np.mean(errors**2)
        modes = problem.gammas[:, 1] / (problem.gammas[:, 0] + 1)
        state.log_variances[0] = np.log(squares.mean() if problem.kinds[0] == CONSTANT else squares)
        for process in range(1, len(modes)):
            constant = problem.kinds[process] == CONSTANT
            state.log_variances[process] = np.log(
                modes[process] if constant else squares.mean() / 9
            )
        state.log_variances[:] += rng.uniform(-0.5, 0.5, (len(modes), 1))
        state.sv_parameters[:, 0] = state.log_variances.mean(axis=1)
        state.sv_parameters[:, 1] = rng.uniform(0.7, 0.98, len(modes))
        variances = problem.fixed_variance or modes * rng.uniform(0.5, 2, len(modes))
        state.sv_parameters[:, 2] = variances
        if problem.dof_mean:
            state.dof[0] = LEAST_DOF + (problem.dof_mean - LEAST_DOF) * rng.uniform(0.3, 1.5)
        cycles(rng, problem, state, 5 * CYCLES, self._floor, blank_trace(state, 1))
        return self.chain_from(state, tune)

    def chain_from(self, state: State, tune: int) -> Chain:
        """A chain that starts at `state`, and adapts in its first `tune` sweeps."""
        positions = np.empty((tune, state.proposal.shape[1]))
        return Chain(state, positions, np.empty((tune, *state.sv_parameters.shape)))

    def blocks(self) -> list[Block]:
        return [*self._first, *blocks(self.problem) * self.cycles]

    def parts(self) -> list[Block]:
        return [*parts(self.problem) * CYCLES, Block("review", self._review, ())]

    def shortcuts(self) -> list[Block]:
        if not self.problem.drifting or "trend_log_variance" in self.dims:
            return []
        moves = tuple(
            name for name in self.dims if name not in ("trend_variance", "drift_variance")
        )
        return [Block("all but the drift", partial(self.sweep, drift=False), moves)]

    def linear_states(self) -> DriftingMean | None:
        return DriftingMean(self.problem) if self.problem.drifting else None

    def restore(self, state: Chain, values: Mapping[str, Array]) -> None:
        self.layout.restore(state.state, {name: values[name] for name in self.dims})

    def completed(self, state: Chain) -> Array:
        series = self.gaps.start.copy()
        series[self.gaps.at] = state.state.missing
        return series

    def sweep(self, rng: np.random.Generator, state: Chain, drift: bool = True) -> dict[str, float]:
        """The `blocks`, with all cycles in one compiled call, and then any adaptation.

        Without `drift`, the constant variances of the mean's steps stand still.
        """
        first, trace = run_blocks(self._first, rng, state), blank_trace(state.state, 1)
        self._cycle(rng, state, self.cycles, trace, drift)
        state.learn(self.problem)
        return first | {name: float(rate) for name, rate in traced_rates(trace[0]).items()}

    def batch(self, rng: np.random.Generator, state: Chain, most: int, thin: int) -> Samples | None:
        """Draws after warm-up, and their statistics: see `inference.chains.Sampler`."""
        count = min(most, _BATCH // (thin * self.problem.response.size * len(self.problem.kinds)))
        if not count:
            return None
        if first := self._first:
            trace, firsts = blank_trace(state.state, count * thin), []
            for row in trace:
                firsts.append(run_blocks(first, rng, state))
                self._cycle(rng, state, self.cycles, row[None])
            rates = {name: np.array([each[name] for each in firsts]) for name in firsts[0]}
            rates |= traced_rates(trace)
            rates = {name: rate.reshape(count, thin).mean(axis=1) for name, rate in rates.items()}
            trace = trace[thin - 1 :: thin]
        else:
            self._cycle(rng, state, thin * self.cycles, trace := blank_trace(state.state, count))
            rates = traced_rates(trace)
        return Samples(self.layout.draw(traced_states(trace, state.state)), rates)

    def _cycle(
        self, rng: np.random.Generator, chain: Chain, count: int, trace: Array, drift: bool = True
    ) -> None:
        problem = completed(self.problem, chain.state.missing)
        moving = chain.state if drift else holding_drift(problem, chain.state)
        if not cycles(rng, problem, moving, count, self._floor, trace):
            self._review(rng, chain)

    def _review(self, _: np.random.Generator, state: Chain) -> None:
        """Stop a chain whose variance has collapsed, and let one in warm-up adapt."""
        if not state.state.log_variances[0].min() > self._floor:
            date = self.observed.index[state.state.log_variances[0].argmin()]
            raise InputError(
                f"The variance collapses to zero around {date}, where the model fits "
                f"{self.data.columns[0]!r} exactly. Leave out the stretch in which the series "
                "does not move, or use volatility='constant'."
            )
        state.learn(self.problem)

    def parameters(self, state: Chain) -> dict[str, Array]:
        return self.layout.draw(state.state)

    def free_values(self, state: Chain) -> dict[str, Array]:
        return self.layout.point(state.state)

    def initial_values(self) -> dict[str, Array]:
        sizes = {"ma": self.layout.order, "ar": self.problem.lags}
        return {name: np.zeros(size) for name, size in sizes.items() if size}

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        return future_dynamics(request, self.layout)

    def states(self, posterior: xr.Dataset) -> Iterator[State]:
        """Each draw in turn, by chain and then draw, in one `State` that is overwritten."""
        state, arrays = self.blank_state(), {name: posterior[name].values for name in self.dims}
        for at in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
            self.layout.restore(state, {name: values[at] for name, values in arrays.items()})
            yield state

    @property
    def given_states(self) -> bool:
        return not self.edited.isdisjoint(self.layout.walks)

    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        return self._by_date(posterior, lambda *draw: one_step(*draw).log_density())

    def left_out_draws(self, rng: np.random.Generator, posterior: xr.Dataset) -> Array:
        changes = self._by_date(posterior, lambda *draw: one_step(*draw).draw(rng))
        return changes[..., None] + self.observed.to_numpy()

    def leave_one_out(self, posterior: xr.Dataset) -> Array:
        return self._by_date(posterior, leave_out)

    def _by_date(self, posterior: xr.Dataset, function: Callable[..., Array]) -> Array:
        draws = (given_edited(self.problem, state, self.edited) for state in self.states(posterior))
        rows = [function(*draw) for draw in draws]
        result = np.reshape(rows, (posterior.sizes["chain"], -1, len(self.observed)))
        result[..., self.problem.gaps] = np.nan
        return result

    def without(self, row: int) -> "BoundMASV":
        problem, data, layout = self.problem, self.data.copy(), self.layout
        data.iloc[problem.lags + row, 0] = np.nan
        gaps = np.union1d(problem.gaps, [row])
        last = int(np.setdiff1d(np.arange(len(self.observed)), gaps)[-1])
        response, design = problem.response.copy(), problem.design.copy()
        problem = problem._replace(gaps=gaps, last_seen=last, response=response, design=design)
        fill_gaps(problem, np.full(len(gaps), np.nan))
        return BoundMASV(data, problem, layout.mean, layout.order)

    def in_sample(self, request: ForecastRequest, past: int) -> InSample:
        return in_sample(self, request, past)

    def one_step_errors(self, posterior: xr.Dataset) -> Array:
        """The Kalman filter's, because a smoothed trend has seen the value that it predicts."""
        problem, errors = self.problem, []
        for state in self.states(posterior):
            system, expected = make_filter(problem, state), shockless_path(problem, state)
            errors.append(filter_errors(system, problem.response, expected))
        return np.mean(errors, axis=0)[:, None]

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        advice = []
        if self.problem.lags and np.mean(statistics.get("mean_acceptance", 1.0)) < 0.1:
            advice.append(
                "Few draws of the autoregression are stationary. If the series trends, use its "
                "growth rate or mean=fc.Trend()."
            )
        if np.mean(statistics.get("volatility_acceptance", 1.0)) < 0.4:
            remedy = "" if self.problem.dof_mean else ', and try errors="student"'
            advice.append(
                f"Volatility proposals are often rejected: look for extreme outliers{remedy}."
            )
        return advice
