"""Our blocks and PyMC's samplers, side by side on an edited graph."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods.compound import CompoundStep

from fancast.compiling.kernels import Array
from fancast.inference.blocks import Statistics
from fancast.inference.bridge.edits import initial_point
from fancast.inference.bridge.step import CompiledStep
from fancast.inference.bridge.terms import GraphTerms
from fancast.inference.chains import Schedule, advance, single_threaded
from fancast.inference.editing.plan import Editable, Edits, Plan, make_plan
from fancast.inference.editing.sampler import EditedSampler
from fancast.inference.editing.state import Values

_PILOT = 40  #: sweeps
#: Of `LinearMoves.mismatch`. What readings leave over is in the tails, where a chain sticks.
_EXACT, _POOR_WITH_READINGS, _POOR = 1e-3, 0.7, 3.0


def _pymc_steps(graph: pm.Model, plan: Plan, target_accept: float | None) -> list[Any]:
    """What `pm.sample` would choose for the variables that our blocks leave."""
    if not plan.others:
        return []
    ours = CompoundStep([])
    claimed = [each for each in graph.value_vars if each.name not in plan.others]
    ours.methods = [SimpleNamespace(vars=claimed)]
    chosen = assign_step_methods(graph, ours)[1]
    tuned = (
        {"nuts": {"target_accept": target_accept}} if target_accept and pm.NUTS in chosen else {}
    )
    steps = instantiate_steppers(
        graph, [], chosen, step_kwargs=tuned, initial_point=initial_point(graph)
    )
    return steps if isinstance(steps, list) else [steps]


class _Others:
    """See `editing.sampler.Others`."""

    def __init__(self, steps: list[Any]) -> None:
        self.step = CompoundStep(steps)
        self.fresh = self.step.sampling_state

    def restart(self, rng: np.random.Generator, tune: int) -> None:
        self.step.sampling_state = self.fresh
        self.step.setup_chain(rng, tune, 0)
        self.step.reset_tuning()

    def move(self, point: Values, tuning: bool) -> tuple[dict[str, Array], Statistics]:
        if not tuning:
            self.step.stop_tuning()
        point, results = self.step.step(dict(point))
        statistics = {}
        for result in results:
            if "mean_tree_accept" in result:
                statistics = {
                    "pymc_nuts_acceptance": float(result["mean_tree_accept"]),
                    "pymc_n_steps": float(result["tree_size"]),
                    "diverging": bool(result["diverging"]),
                }
        return dict(point), statistics


def _planned(sampler: Editable, graph: pm.Model, edits: Edits) -> tuple[Plan, GraphTerms]:
    """`make_plan`, with more for NUTS where a pilot run finds that our moves would stall.

    Those draw the linear states, alone or with their scales, from a normal approximation.
    """
    plan, rng = make_plan(sampler, edits), np.random.default_rng(0)
    terms = GraphTerms(sampler, graph, edits, plan)
    pilot = EditedSampler(sampler, edits, plan, terms, None)
    if pilot.linear and pilot.linear.read:
        with single_threaded(), np.errstate(all="ignore"):
            advance(pilot, rng, state := pilot.start(rng, _PILOT), _PILOT)
            mismatch = pilot.linear.mismatch(rng, state)
        if not mismatch < _EXACT:
            plan = plan._replace(others=plan.others | plan.exposed)
        if mismatch > (_POOR_WITH_READINGS if pilot.linear.states.readable else _POOR):
            plan = plan._replace(others=plan.others | plan.integrated)
    return plan, terms


def edited_sampler(
    sampler: Editable, graph: pm.Model, edits: Edits, target_accept: float | None = None
) -> EditedSampler:
    """One sampler for every variable of `graph`."""
    plan, terms = _planned(sampler, graph, edits)
    steps = _pymc_steps(graph, plan, target_accept)
    return EditedSampler(sampler, edits, plan, terms, _Others(steps) if steps else None)


class ReadingStep(CompiledStep):
    """Our blocks as a step that starts from the point that it is given, so that it can combine.

    A chain that is handed PyMC's default start takes the model's own instead.
    """

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a new chain from its own generator."""
        self.schedule = self.schedule._replace(tune=tune * self.schedule.thin)
        with single_threaded():
            super().setup_chain(rng, tune, draws)
        self.started = False

    def step(self, point: Values) -> tuple[dict[str, Array], list[dict[str, Any]]]:
        """Read `point` if anything else has moved it, and run the sweeps of one draw."""
        sampler: Any = self.sampler
        known = self.state.point if self.started else sampler.terms.initial
        moved = {k: point[k] for k in self.names if not np.array_equal(point[k], known[k])}
        if moved:
            sampler.read(self.state, self.state.point | moved)
        self.started = True
        statistics = advance(sampler, self.rng, self.state, self.schedule.thin)
        values = sampler.point(self.state)
        return {name: np.array(values[name]) for name in self.names}, [statistics]


class Steps(CompoundStep):
    """Our step, and then PyMC's for whatever that leaves. Iterating gives them one by one."""

    def __iter__(self) -> Iterator[Any]:
        return iter(self.methods)


def steps_for(
    sampler: Editable, graph: pm.Model, edits: Edits, sweeps: int, target_accept: float | None
) -> Steps:
    """The steps of `edited_sampler`, for a user's own `pm.sample`."""
    plan, terms = _planned(sampler, graph, edits)
    ours = EditedSampler(sampler, edits, plan, terms, None)
    claimed = [each for each in graph.value_vars if each.name not in plan.others]
    schedule = Schedule(0, 0, 1, sweeps)
    with single_threaded():
        step = ReadingStep(
            claimed or graph.value_vars, sampler=ours, schedule=schedule, model=graph
        )
    return Steps([step, *_pymc_steps(graph, plan, target_accept)])
