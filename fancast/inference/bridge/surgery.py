"""Copies of a graph in which some variables have other distributions."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp
from pymc.model.core import MODEL_MANAGER
from pymc.model.fgraph import fgraph_from_model, model_free_rv, model_from_fgraph
from pymc.printing import str_for_dist
from pymc.pytensorf import rvs_in_graph, toposort_replace
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from fancast.errors import InputError

#: Evaluating a graph a few times costs less than compiling it would.
INTERPRETED = "FAST_COMPILE"
_SHOCKS = ("_steps", "outlier_wait", "outlier_noise", "missing_offsets", "shadow_depth")
_ALONG_PATHS = {"date", "initial_date", "gap", "censored"}


def is_path(name: str, dims: Mapping[str, tuple[str, ...]]) -> bool:
    """Whether one of a model's variables is a path or its shocks, whose law forecasts continue."""
    return name.endswith(_SHOCKS) or not _ALONG_PATHS.isdisjoint(dims.get(name, ()))


def refuse_path(name: str, deed: str) -> InputError:
    """The error for an edit of a law of motion."""
    return InputError(
        f"The graph {deed} {name!r}, which is part of a law of motion. Forecasts would go on by "
        "the old law, and so be wrong. Change the priors of that law's parameters, add "
        "readings of the path, or write the new law with fc.from_pymc."
    )


def own_graph(sampler: Any) -> pm.Model:
    """A bound model's graph, built `apart`."""
    return apart(sampler.graph)


def apart(build: Callable[[], pm.Model]) -> pm.Model:
    """Build a graph apart from any that the user has open, which it would otherwise join."""
    opened, MODEL_MANAGER.active_contexts = MODEL_MANAGER.active_contexts, []
    try:
        return build()
    finally:
        MODEL_MANAGER.active_contexts = opened


def following(recipe: Callable[..., Any], graph: pm.Model, data: Any) -> pm.Model:
    """Run a recipe with `graph` open. It may return another graph, as `pm.do` makes."""
    with graph:
        result = recipe(graph, data)
    return result if isinstance(result, pm.Model) else graph


@contextlib.contextmanager
def _without_initvals(graph: pm.Model) -> Iterator[None]:
    given = dict(graph.rvs_to_initial_values)
    graph.rvs_to_initial_values.update(dict.fromkeys(given))
    try:
        yield
    finally:
        graph.rvs_to_initial_values.update(given)


def swapped(graph: pm.Model, laws: Mapping[str, Any], dropped: Collection[str] = ()) -> pm.Model:
    """A copy in which each name in `laws` is free, with that distribution.

    Each variable in `dropped` goes too, if nothing then depends on it.
    """
    with _without_initvals(graph):
        fgraph, memo = fgraph_from_model(graph, inlined_views=True)
    scratch, pairs = pm.Model(model=None), []
    for name, law in laws.items():
        old = next(each for each in fgraph.outputs if each.owner.op.name == name)
        if unknowns := {
            x: memo[x] for x in ancestors([law], graph.free_RVs) if x in graph.free_RVs
        }:
            law = graph_replace(law, unknowns)
        scratch.register_rv(law, name)
        own = scratch.rvs_to_values[law], scratch.rvs_to_transforms[law]
        new = model_free_rv(law, *own, name, *old.owner.op.dims)
        pairs.append((old, old.type.filter_variable(new.astype(old.dtype))))
    toposort_replace(fgraph, pairs, reverse=True)
    for name in dropped:
        if len(fgraph.clients[variable := memo[graph[name]]]) == 1:
            fgraph.remove_output(fgraph.outputs.index(variable))
    return model_from_fgraph(fgraph, mutate_fgraph=True)


def shapes(graph: pm.Model, names: Collection[str]) -> dict[str, tuple[int, ...]]:
    """Of some of its variables."""
    sizes = pm.compile([], [graph[name].shape for name in names], mode=INTERPRETED)()
    return {name: tuple(map(int, size)) for name, size in zip(names, sizes, strict=True)}


def described_prior(name: str, law: Any) -> str:
    """A parameter's new distribution in words, if it is one."""
    if not isinstance(getattr(getattr(law, "owner", None), "op", None), MeasurableOp):
        raise InputError(
            f"The prior for {name!r} must be a PyMC distribution made with .dist, such as "
            f"pm.HalfNormal.dist(0.1), not {law!r:.60}."
        )
    return str_for_dist(law).rpartition(" ~ ")[2]


def _add_hyperparameters(graph: pm.Model, name: str, law: Any) -> None:
    """Make an unknown of each random variable on which the density of a prior depends."""
    random = rvs_in_graph(pm.logp(law, law.type(), warn_rvs=False)) - {law}
    for at, variable in enumerate(x for x in ancestors([law], random) if x in random):
        if variable not in graph.free_RVs:
            label = variable.name or f"{name}_hyperparameter{at or ''}"
            if label in graph.named_vars:
                raise InputError(
                    f"The prior for {name!r} has an unknown {label!r}, and so does the model. "
                    "Rename it or, to tie the two, use pm.do in a recipe."
                )
            _add_hyperparameters(graph, label, variable)
            graph.register_rv(variable, label)


def with_priors(sampler: Any, graph: pm.Model, priors: Mapping[str, Any]) -> pm.Model:
    """A copy of `graph`, the model's or an edit of it, with other priors for some parameters."""
    own, dims = own_graph(sampler), sampler.dims
    known = list(dict.fromkeys([*dims, *(variable.name for variable in graph.free_RVs)]))
    for name, law in priors.items():
        if name not in known:
            choices = ", ".join(repr(each) for each in known if not is_path(each, dims))
            raise InputError(f"priors names {name!r}. This model's parameters are {choices}.")
        if is_path(name, dims):
            raise refuse_path(name, "would have a new prior for")
        _add_hyperparameters(graph, name, law)
    laws = {}
    for name, shape in shapes(graph, priors).items():
        ends = limits(own if name in own.named_vars else graph, sampler, name)
        laws[name] = _within(name, _broadcast(name, priors[name], shape), *ends)
    above = set(ancestors([graph[name] for name in priors]))
    behind = [rv.name for rv in graph.free_RVs if rv in above and rv.name not in {*dims, *priors}]
    return swapped(graph, laws, behind)


def _broadcast(name: str, law: Any, shape: tuple[int, ...]) -> Any:
    given = tuple(law.shape.eval(mode=INTERPRETED).tolist())
    with contextlib.suppress(ValueError):
        if np.broadcast_shapes(given, shape) == shape:
            size = shape[: len(shape) - (law.owner.op.ndim_supp or 0)]
            return change_dist_size(law, size, expand=False)
    raise InputError(f"The prior for {name!r} has shape {given}, and the parameter has {shape}.")


def limits(graph: pm.Model, sampler: Any, name: str) -> tuple[Any, Any]:
    """A parameter's range. That of a free one is what its transform can reach."""
    if (transform := graph.rvs_to_transforms.get(graph[name])) is None:
        return sampler.ranges().get(name, (-np.inf, np.inf))
    low, high = (
        transform.backward(pt.constant(end), *graph[name].owner.inputs).eval(mode=INTERPRETED)
        for end in np.array([-700.0, 700.0])
    )
    return np.round(low, 12), np.where(high > 1e300, np.inf, high)


def _log_density(law: Any, value: Any) -> Any:
    """The highest among some draws of any hyperparameters."""
    density = pm.logp(law, value, warn_rvs=False)
    return np.max(pm.draw(density, 50, random_seed=0, mode=INTERPRETED), axis=0)


def _within(name: str, law: Any, low: Any, high: Any) -> Any:
    """`law`, cut to a parameter's range if it reaches beyond."""
    if np.isinf(low).all() and np.isinf(high).all():
        return law
    if not law.dtype.startswith("float") and np.isinf(high).all():
        low = np.floor(low) + 1  # the limit itself is out of range
    try:
        draws = pm.draw(law, 200, random_seed=0, mode=INTERPRETED)
    except NotImplementedError:  # an improper prior
        draws = np.clip(1.0, low, high)
    outside, edges = (draws < low) | (draws > high), []
    for edge in (np.add(low, -1e-9), np.add(high, 1e-9)):
        if np.isfinite(edge).all() and law.dtype.startswith("float"):
            edges.append(_log_density(law, np.zeros(law.type.shape) + edge))
    if not (outside.any() or np.isfinite(edges).any()):
        return law
    lower, upper = (None if np.isinf(end).all() else np.asarray(end, float) for end in (low, high))
    if not outside.all(axis=0).any():
        with contextlib.suppress(NotImplementedError, ValueError):
            cut = pm.Truncated.dist(law, lower, upper)
            inside = np.where(outside, np.nan, draws)
            if np.isfinite(_log_density(cut, np.nanmax(inside, axis=0))).all():
                return cut
    raise InputError(f"{name!r} lies between {low} and {high}. Give it a prior in that range.")


def require_in_range(base: pm.Model, sampler: Any, name: str, values: Any) -> None:
    """Refuse values of a parameter that the model's own graph could not give it."""
    low, high = limits(base, sampler, name)
    positive = np.isinf(high) & np.isfinite(low)  # such as a variance, which cannot be 0 either
    if np.any((values < low) | (values > high) | (positive & (values == low))):
        raise InputError(
            f"The graph lets {name!r} leave its range, between {low} and {high}, where forecasts "
            "would be wrong. Keep it inside, as edit(priors=...) does."
        )
