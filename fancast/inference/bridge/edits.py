"""Finding out how a graph differs from the model's own, and refusing what would spoil a forecast.

The graph may have been through `pm.do` or `copy`, so nothing is assumed of how it came about. It is
compared with a fresh one: in what depends on what, and in its values at a few points.
"""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, explicit_graph_inputs

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.bridge.constants import is_suspect
from fancast.inference.bridge.surgery import (
    INTERPRETED,
    is_path,
    own_graph,
    refuse_path,
    require_in_range,
    shapes,
    swapped,
)
from fancast.inference.editing.plan import NEW_EQUATION, Editable, Edits

_TRIALS, _DRAWS = 2, 300
#: Forecasts of any family look for these.
_RESERVED = {"missing", "shadow", "degrees_of_freedom", "outlier_scale", "outlier"}
_WRONG = "Forecasts would follow the model's own equations, and so be wrong."
_AS_BELIEF = "To give it a prior, add a potential on it, and name that in edit(beliefs=...)."


def _kinds(graph: pm.Model) -> dict[str, str]:
    groups = {
        "variable": graph.free_RVs,
        "observation": graph.observed_RVs,
        "potential": graph.potentials,
        "quantity": graph.deterministics,
    }
    return {
        name: next((kind for kind, group in groups.items() if variable in group), "constant")
        for name, variable in graph.named_vars.items()
    }


def _parents(graph: pm.Model, name: str, stops: Collection[str]) -> set[str]:
    """The random variables and `stops` that one variable depends on, with none in between."""
    known = {rv: rv.name for rv in graph.basic_RVs}
    known |= {graph[each]: each for each in stops if each in graph.named_vars}
    inputs = graph[name].owner.inputs if graph[name].owner else []
    return {known[each] for each in ancestors(inputs, blockers=known) if each in known}


def _transform(graph: pm.Model, name: str) -> tuple[str, list[float]]:
    """The name of a free variable's value, and where two values lead: bounds do not show in it."""
    variable, ends = graph[name], []
    if (
        transform := graph.rvs_to_transforms[variable]
    ) is not None and transform.name == "interval":
        for value in np.array([-1.0, 1.0]):
            end = transform.backward(pt.constant(value), *variable.owner.inputs)
            ends += np.unique(end.eval(mode=INTERPRETED)).tolist()
    return graph.rvs_to_values[variable].name, ends


def _rewired(base: pm.Model, graph: pm.Model) -> set[str]:
    """The model's variables that are now of another kind, or depend on other things."""
    old, new, changed = _kinds(base), _kinds(graph), set[str]()
    for name in old:
        if name in new and old[name] != "constant":
            same = old[name] == new[name]
            if same and old[name] == "variable":
                same = _transform(base, name) == _transform(graph, name)
            if not same or _parents(base, name, changed) != _parents(graph, name, changed):
                changed.add(name)
    return changed


def evaluator(outputs: list[Any], **options: Any) -> Any:
    """A function from a point to `outputs`, which are in terms of value variables."""
    inputs = list(explicit_graph_inputs(outputs))
    function = pm.compile(inputs, outputs, on_unused_input="ignore", **options)
    function.trust_input = True
    return _Evaluator(function, [(each.name, each.dtype) for each in inputs])


class _Evaluator:
    def __init__(self, function: Any, inputs: list[tuple[str, str]]) -> None:
        self.function, self.inputs = function, inputs

    def __call__(self, point: Mapping[str, Array]) -> list[Array]:
        return self.function(
            *[np.array(point[name], kind, order="C") for name, kind in self.inputs]
        )


def initial_point(graph: pm.Model) -> dict[str, Array]:
    """PyMC's."""
    with pytensor.config.change_flags(mode=INTERPRETED):
        return graph.initial_point(0)


def jittered(rng: np.random.Generator, point: Mapping[str, Array]) -> dict[str, Array]:
    """`point`, with its continuous variables moved a little."""
    return {
        name: np.array(x + rng.uniform(-0.3, 0.3, x.shape) if x.dtype.kind == "f" else x)
        for name, x in point.items()
    }


def _densities(graph: pm.Model, names: list[str]) -> Any:
    terms = graph.logp([graph[name] for name in names], sum=False)
    return evaluator([term.sum() for term in terms], mode=INTERPRETED)


def _close(first: Any, second: Any) -> bool:
    if np.shape(first) != np.shape(second):
        return False
    size = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(initial=1e-3)
    return np.allclose(first, second, 1e-5, 1e-6 * size, equal_nan=True)


def _new_priors(
    sampler: Editable, base: pm.Model, graph: pm.Model, rewired: set[str], loose: set[str]
) -> set[str]:
    """The other variables whose densities differ. A chain must agree with the graph on the rest.

    `loose` are the free variables that stood behind the `rewired` ones.
    """
    kinds, rng = _kinds(base), np.random.default_rng(0)
    shared = [name for name in kinds if name in graph.named_vars and name not in rewired]
    terms = [name for name in shared if kinds[name] not in ("quantity", "constant")]
    own = [base.rvs_to_values[base[name]].name for name in terms if kinds[name] == "variable"]
    tied = {base.rvs_to_values[base[name]].name for name in loose}
    chain, first = sampler.start(rng, 0), initial_point(graph)
    names = [*sampler.dims, *sampler.unnamed(chain)]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    named = evaluator(outputs, mode=INTERPRETED)
    densities, changed = [_densities(each, terms) for each in (base, graph)], set()
    cause = f"the change to {', '.join(map(repr, sorted(rewired)))}" if rewired else "an edit"
    for _ in range(_TRIALS):
        start = sampler.point(chain := sampler.start(rng, 0))
        for name in own:
            if first[name].shape != np.shape(start[name]):
                raise InputError(
                    f"The graph's {name!r} has shape {first[name].shape}, where this model and "
                    f"these data give {np.shape(start[name])}. Build it with model.build(data)."
                )
        point = jittered(rng, first) | {name: np.array(start[name]) for name in own}
        values = dict(zip(names, (np.array(x, float) for x in named(point)), strict=True))
        try:
            sampler.restore(chain, values)
            draw, again = sampler.draw(chain), sampler.point(chain)
        except (np.linalg.LinAlgError, ValueError):
            raise InputError(
                f"After {cause}, the graph has values that the model cannot."
            ) from None
        differing = [name for name in sampler.dims if not _close(draw[name], values[name])]
        differing += [
            name for name in own if name not in tied and not _close(again[name], point[name])
        ]
        for name, old, new in zip(terms, densities[0](again), densities[1](point), strict=True):
            if name not in loose and not _close(old, new):
                changed.add(name)
        if differing and not rewired:
            raise InputError(
                f"The graph's {differing[0]!r} is not that of this model for these data. Make the "
                "graph with this model's build(data), and then edit it."
            )
        if differing and differing[0] in rewired:
            raise InputError(
                "The graph computes other things from the variables behind "
                f"{differing[0]!r}, which "
                f"would not follow its new value. {_WRONG} {_AS_BELIEF}"
            )
        if differing:
            raise InputError(
                f"The graph does not carry {cause} through to {differing[0]!r}, which it computes "
                f"from the same random variables. {_WRONG} {_AS_BELIEF}"
            )
    return changed


def _require_forecastable(sampler: Editable, kinds: Mapping[str, str], changed: set[str]) -> None:
    for name in sorted(changed):
        if kinds[name] in ("observation", "potential"):
            raise InputError(
                f"The graph changes the model's {kinds[name]} {name!r}, or was built for other "
                f"data. {_WRONG} {NEW_EQUATION}"
            )
        if is_path(name, sampler.dims):
            raise refuse_path(name, "changes")


def require_new_names(sampler: Editable, added: Collection[str]) -> None:
    """Refuse an added variable whose name another form of the model has."""
    reserved = _RESERVED.union(*(block.moves for block in sampler.blocks()))
    for name in sorted(reserved.intersection(added)):
        raise InputError(
            f"The graph adds {name!r}, which forecasts would take for a part of the model. Give "
            "it another name, or use the form of the model that has it."
        )


def _tied_to(graph: pm.Model, replaced: set[str], own: Collection[str]) -> set[str]:
    """The model's other variables on which the replaced ones now depend, and so move with."""
    others = {
        graph[name]: name for name in own if name in graph.named_vars and name not in replaced
    }
    found = ancestors([graph[name] for name in replaced], blockers=others)
    return {others[each] for each in found if each in others and each.owner}


def cut_at_unknowns(sampler: Editable, graph: pm.Model, replaced: Collection[str]) -> pm.Model:
    """A copy in which the model's named unknowns are free, so that terms are functions of them."""
    names = [name for name in sampler.dims if name not in replaced]
    flats = {name: pm.Flat.dist(shape=shape) for name, shape in shapes(graph, names).items()}
    return swapped(graph, flats)


def find_edits(sampler: Editable, graph: Any) -> Edits:
    """Compare `graph` with the model's own."""
    if not isinstance(graph, pm.Model):
        raise InputError(f"graph must come from model.build(data), not be {graph!r:.60}.")
    base, dims = own_graph(sampler), sampler.dims
    old, new, rewired = _kinds(base), _kinds(graph), _rewired(base, graph)
    for name in old:
        if f"do_{name}" in new:
            raise InputError(
                f"pm.do has set {name!r} to a function of itself, and forecasts would use it as "
                "it was. Give it a prior with edit(priors=...)."
            )
    above = set(ancestors([base[name] for name in rewired]))
    loose = {rv.name for rv in base.free_RVs if rv in above} - rewired - set(dims)
    for name in old:
        if name not in new and name not in loose and old[name] != "constant":
            raise InputError(
                f"The graph lacks this model's {old[name]} {name!r}. Make it with this model's "
                "build(data), and only add to it or change its priors."
            )
    _require_forecastable(sampler, old, rewired)
    added = [name for name in new if name not in old and new[name] != "constant"]
    require_new_names(sampler, added)
    for name in sorted(rewired):
        with contextlib.suppress(NotImplementedError):  # an improper prior has no draws
            draws = pm.draw(
                graph.rvs_to_values[graph[name]] if new[name] == "observation" else graph[name],
                _DRAWS,
                random_seed=0,
                mode=INTERPRETED,
            )
            require_in_range(base, sampler, name, draws)
    with np.errstate(all="ignore"):
        replaced = rewired | _new_priors(sampler, base, graph, rewired, loose)
    _require_forecastable(sampler, old, replaced)

    terms = [n for n in new if n in {*added, *replaced} and new[n] not in ("quantity", "constant")]
    cut = cut_at_unknowns(sampler, graph, replaced)
    density = cut.logp([cut[name] for name in terms], sum=False) if terms else []
    inputs = {cut.values_to_rvs[value].name for value in explicit_graph_inputs(density)}
    direct = inputs & set(old) - set(dims) - replaced
    tied = _tied_to(graph, replaced, old)
    for name in sorted(direct | tied):
        if is_path(name, dims):
            raise refuse_path(
                name,
                "ties a parameter to" if name in tied else "has a term that depends directly on",
            )

    frozen = (loose | direct | replaced | tied) - set(dims)
    held = _held(base, dims, (replaced | tied) & set(dims), frozen)
    foreign = [name for name in new if name in {*added, *replaced, *frozen}]
    value = {rv.name: graph.rvs_to_values[rv] for rv in graph.free_RVs}
    first = initial_point(graph)

    def free(names: Collection[str]) -> frozenset[str]:
        return frozenset(value[name].name for name in names if name in value)

    def described(name: str) -> str:
        if name in added:
            return f"the added {new[name]} {name}"
        return (
            f"{name} fixed"
            if new[name] in ("constant", "observation")
            else f"a new prior for {name}"
        )

    return Edits(
        changes=tuple(described(name) for name in new if name in {*added, *replaced}),
        replaced=frozenset(replaced | loose),
        terms=tuple(terms),
        suspects=tuple(
            name
            for name, term in zip(terms, density, strict=True)
            if is_suspect(cut, name, term, sampler.forms_of_y())
        ),
        kept=tuple(n for n in foreign if n not in dims and new[n] in ("variable", "quantity")),
        read=frozenset(inputs & set(dims) - replaced),
        held=held,
        foreign=free(foreign),
        behind={n: free([n] if n in value else _parents(graph, n, dims) - set(dims)) for n in dims},
        above={n: free([each.name for each in ancestors([graph[n]])]) for n in dims},
        sizes={
            each.name: first[each.name].size
            for name, each in value.items()
            if each.dtype.startswith("float") and not (name in old and is_path(name, dims))
        },
    )


def _held(
    base: pm.Model, dims: Collection[str], replaced: set[str], frozen: set[str]
) -> frozenset[str]:
    """The named unknowns that must stand still, if the `frozen` unnamed ones are to.

    An unnamed variable is recovered from what it feeds, and from all else that feeds those.
    """
    parents = {name: _parents(base, name, dims) for name in dims}
    fed = {name for name in dims if parents[name] & frozen} | replaced
    feeding = set().union(*(parents[name] for name in fed))
    return frozenset(fed | {n for n in dims if n in feeding or parents[n] & feeding - set(dims)})
