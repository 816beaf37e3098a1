"""The parts of an edited graph that our moves evaluate, compiled."""

import contextlib
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from fancast.compiling.kernels import Array
from fancast.inference.bridge.edits import cut_at_unknowns, evaluator, initial_point, jittered
from fancast.inference.editing.plan import Editable, Edits, Plan
from fancast.inference.editing.state import Values
from fancast.inference.states.linear import Readings

_NODES = np.array([-1.53, -0.73, -0.22, 0.22, 0.73, 1.53])  #: means of sixths of a normal


def _total(graph: pm.Model, variables: list[Any]) -> Any:
    return graph.logp(variables) if variables else pt.zeros(())


class GraphTerms:
    """See `editing.state.Terms`."""

    def __init__(self, sampler: Editable, graph: pm.Model, edits: Edits, plan: Plan) -> None:
        unnamed = sampler.unnamed(sampler.start(np.random.default_rng(0), 0))
        self.names, self.initial = [*sampler.dims, *unnamed], initial_point(graph)
        linear = [graph[name] for name in (plan.states.names if plan.states else ())]
        priors = [
            rv for rv in graph.free_RVs if graph.rvs_to_values[rv].name not in plan.integrated
        ]
        priors += [term for term in graph.potentials if set(linear).isdisjoint(ancestors([term]))]
        prior = _total(graph, [each for each in priors if each.name not in edits.terms])
        named = graph.replace_rvs_by_values([graph[name] for name in self.names])
        self._values = evaluator([prior, *(each.astype("float64") for each in named)])

        cut = cut_at_unknowns(sampler, graph, edits.replaced)
        density = _total(cut, [cut[name] for name in edits.terms])
        # The copy has its own pm.Data, which pm.set_data would not reach.
        shared = {
            cut[each.name]: each for each in graph.data_vars if not isinstance(each, Constant)
        }
        density = graph_replace(density, shared, strict=False) if shared else density
        self._density, self._slope = evaluator([density]), None
        if plan.states and plan.states.readable and (name := plan.states.names[0]) in edits.read:
            states = cut.rvs_to_values[cut[name]]
            with contextlib.suppress(NotImplementedError, NullTypeGradError):
                slope = pytensor.grad(density, states, disconnected_inputs="ignore")
                self._slope, self._read = evaluator([slope]), name

    def first_point(self, rng: np.random.Generator) -> dict[str, Array]:
        """A point near PyMC's own start."""
        return jittered(rng, self.initial)

    def values(self, point: Values) -> tuple[dict[str, Array], float]:
        """What `BoundModel.restore` takes, and the log prior of all but edits and linear states."""
        prior, *values = self._values(point)
        return dict(zip(self.names, values, strict=True)), float(prior)

    def log_density(self, values: Values) -> float:
        """Of the edits, from a point together with the named unknowns."""
        return float(self._density(values)[0])

    def readings(self, values: Values, spread: Array) -> Readings | None:
        """Readings of the linear states with the edits' slope, and their curvature in the level.

        Both are averages over a normal with the sd `spread`, so that a kink has a curvature too
        (Opper and Archambeau 2009). A slope with no curvature is kept by a faint, distant reading.
        """
        if self._slope is None:
            return None
        centre = values[self._read]
        spread = np.maximum(spread, 1e-4 * abs(centre) + 1e-9)
        slopes = [self._slope({**values, self._read: centre + x * spread})[0] for x in _NODES]
        slope = np.mean(slopes, axis=0)
        precision = -np.tensordot(_NODES, slopes, 1) / (_NODES @ _NODES * spread)
        precision = np.where(precision > 1e-12, precision, 0.1 * abs(slope) / spread)
        used = (precision > 1e-12) & np.isfinite(slope + precision)
        step = np.divide(slope, precision, out=np.zeros(slope.shape), where=used)
        return Readings(centre + step, np.where(used, precision, 0.0))
