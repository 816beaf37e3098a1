"""Reading a graph that someone else wrote, and that has no sampler of ours."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from fancast.compiling.kernels import Array
from fancast.errors import InputError, NotPointwiseError
from fancast.inference.bridge.predictive import simulator
from fancast.inference.bridge.surgery import INTERPRETED, shapes


def observations(graph: Any) -> Array:
    """The values of ``y``, (date, series)."""
    if not isinstance(graph, pm.Model):
        raise InputError(f"The graph must be a pm.Model, not {graph!r:.60}. Return the model.")
    if "y" not in [variable.name for variable in graph.observed_RVs]:
        found = ", ".join(repr(variable.name) for variable in graph.observed_RVs) or "none"
        raise InputError(
            f"The graph needs an observed variable 'y', with no missing values. It has {found}."
        )
    if not graph.free_RVs:
        raise InputError("The graph has no unknowns. Give a parameter a prior.")
    values = np.asarray(graph.rvs_to_values[graph["y"]].eval(mode=INTERPRETED), float)
    if values.ndim not in (1, 2):
        raise InputError(f"'y' must be (date,) or (date, series), and has shape {values.shape}.")
    return values.reshape(len(values), -1)


def require_observed(graph: Any, observed: pd.DataFrame) -> None:
    """Refuse a graph whose ``y`` is not `observed`."""
    values = observations(graph)
    if values.shape != observed.shape or not np.allclose(values, observed):
        raise InputError(
            f"The graph's 'y', of shape {values.shape}, does not have the values of the model's "
            f"`observed`, of shape {observed.shape}. Check its lags and exog."
        )


def labels(graph: pm.Model) -> tuple[dict[str, tuple[str, ...]], dict[str, Any]]:
    """The dimensions of each unknown and named quantity, and the labels along those."""
    dims, coords = {}, {}
    names = [variable.name for variable in (*graph.free_RVs, *graph.deterministics)]
    for name, shape in shapes(graph, names).items():
        given = graph.named_vars_to_dims.get(name) or [None] * len(shape)
        dims[name] = tuple(dim or f"{name}_dim_{at}" for at, dim in enumerate(given))
        for dim, size in zip(dims[name], shape, strict=True):
            index = pd.Index(graph.coords.get(dim) or range(size), tupleize_cols=False)
            plain = index.dtype.kind in "iuf" or isinstance(index, pd.PeriodIndex)
            coords[dim] = index if plain else [str(label) for label in index]
    return dims, coords


def log_likelihood(graph: pm.Model, posterior: xr.Dataset, dates: int) -> Array:
    """The log density of ``y`` at each date, given each draw: (chain, draw, date)."""
    draws = {x.name: posterior[x.name].variable for x in graph.free_RVs}
    result = pm.compute_log_likelihood(
        xr.DataTree.from_dict(
            {"posterior": xr.Dataset(draws, posterior[["chain", "draw"]].coords)}
        ),
        var_names=["y"],
        extend_inferencedata=False,
        model=graph,
        progressbar=False,
        compile_kwargs={"mode": INTERPRETED},
    )["y"].values
    if result.shape[2:3] != (dates,):
        raise NotPointwiseError(
            "The density of 'y' has no term for each date. Write it with each date's own mean."
        )
    return result.reshape(*result.shape[:3], -1).sum(axis=-1)


def _require_same_past(fitted: pm.Model, graph: pm.Model) -> None:
    """What the posterior lacks is drawn from its prior, so no data may bear on it."""
    names = [variable.name for variable in fitted.free_RVs]
    if absent := set(names) - {variable.name for variable in graph.free_RVs}:
        raise InputError(f"With a horizon, the graph lacks the unknown {min(absent)!r}. Keep it.")
    before, after = shapes(fitted, names), shapes(graph, names)
    for name in (name for name in names if before[name] != after[name]):
        raise InputError(
            f"With a horizon, {name!r} has shape {after[name]}, and it was fitted with "
            f"{before[name]}. Keep its shape, and add its future as another variable."
        )
    informed = set(ancestors([*graph.observed_RVs, *graph.potentials]))
    for variable in graph.free_RVs:
        if variable.name not in names and variable in informed:
            raise InputError(
                f"An observation or a potential depends on {variable.name!r}, which exists only "
                "with a horizon, so the forecast would ignore it. Put a view in Forecast.tilt."
            )


def future_paths(
    fitted: pm.Model, graph: pm.Model, read: Callable[[str], Array], samples: int, seed: int
) -> Array:
    """Draws of ``future`` in `graph`, given the unknowns of `fitted`, which `read` has by path."""
    observations(graph)
    if "future" not in graph.named_vars:
        raise InputError("With a horizon, the graph needs a variable called 'future'.")
    _require_same_past(fitted, graph)
    data = {x: x.type.filter_variable(graph.rvs_to_values[x]) for x in graph.observed_RVs}
    future = graph_replace([graph["future"]], data, strict=False)
    draws = {}
    for variable in fitted.free_RVs:
        values = read(variable.name)
        values = values if variable.dtype.startswith("float") else np.round(values)
        shape = (samples, *values.shape[1:])
        draws[variable.name] = np.broadcast_to(values.astype(variable.dtype), shape)
    simulate = simulator(graph, future, draws, seed, samples)
    rows = zip(*draws.values(), strict=True)
    return np.array([simulate(*map(np.array, row))[0] for row in rows], float)
