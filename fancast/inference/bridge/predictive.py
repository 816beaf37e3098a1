"""What a graph says of its prior, and of draws from its posterior."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import graph_replace

from fancast.compiling.kernels import Array
from fancast.errors import InputError, warn
from fancast.inference.bridge.edits import evaluator
from fancast.inference.bridge.surgery import INTERPRETED, is_path

_ATTEMPTS_PER_DRAW = 200
_MANY_DRAWS = 3000


def prior_draws(
    graph: pm.Model,
    names: Sequence[str],
    draws: int,
    seed: int | None,
    held: Mapping[str, Array],
    restrictions: Sequence[str],
) -> dict[str, Array]:
    """Draw the variables in `names` from the prior, each with dimensions (1, draw, ...).

    PyMC's own forward sampling ignores potentials. The `restrictions` are worth 0 or minus
    infinity, so they are honoured here by rejection. Variables in `held` keep those values.
    """
    restriction = sum((graph[name].sum() for name in restrictions), pytensor.tensor.zeros(()))
    outputs = [restriction, *(graph[name] for name in names)]
    if held:
        constants = {graph[name]: pytensor.tensor.as_tensor(held[name]) for name in held}
        outputs = graph_replace(outputs, constants, strict=False)
    simulate = pm.compile([], outputs, random_seed=seed, mode="FAST_COMPILE")
    kept: list[list[Array]] = []
    with np.errstate(all="ignore"):  # diffuse priors overflow now and then
        for _ in range(draws * _ATTEMPTS_PER_DRAW):
            try:
                allowed, *values = simulate()
            except NotImplementedError:
                raise InputError("This prior is improper, so it has no draws.") from None
            if allowed == 0:
                kept.append(values)
                if len(kept) == draws:
                    break
    if len(kept) < draws:
        shortfall = (
            f"Only {len(kept)} of {draws * _ATTEMPTS_PER_DRAW:,} prior draws met the model's "
            "restrictions, such as stability. Tighten the prior, or lift the restriction."
        )
        if not kept:
            raise InputError(shortfall)
        warn(shortfall)
    return {name: np.array([row[i] for row in kept])[None] for i, name in enumerate(names)}


def simulator(
    graph: pm.Model, outputs: Sequence[Any], given: Collection[str], seed: int | None, draws: int
) -> Callable[..., list[Array]]:
    """A function that draws `outputs`, from values of the variables named in `given`.

    It is compiled only if it is to make so many `draws` that this pays.
    """
    inputs = {graph[name]: graph[name].type() for name in given}
    with warnings.catch_warnings():
        # A distribution that numba lacks is drawn by SciPy, which is only a little slower.
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return pm.compile(
            list(inputs.values()),
            graph_replace(outputs, inputs, strict=False),
            random_seed=seed,
            mode=INTERPRETED if draws < _MANY_DRAWS else None,
            on_unused_input="ignore",
        )


def replicate(graph: pm.Model, posterior: Mapping[str, Array], seed: int | None) -> Array:
    """Draw ``y`` once for every posterior draw, with dimensions (chain, draw, ...)."""
    simulate = simulator(graph, [graph["y"]], posterior, seed, 0)
    shape = next(iter(posterior.values())).shape[:2]
    rows = [simulate(*(values[at] for values in posterior.values()))[0] for at in np.ndindex(shape)]
    return np.reshape(rows, (*shape, *rows[0].shape))


def free_variables(
    graph: pm.Model,
    names: Sequence[str],
    points: Iterable[Mapping[str, Array]],
    shape: tuple[int, int],
) -> dict[str, Array]:
    """Some random variables at each of `points`, with dimensions (chain, draw, ...)."""
    if not names:
        return {}
    values = evaluator(
        graph.replace_rvs_by_values([graph[name] for name in names]), mode=INTERPRETED
    )
    columns = zip(*([np.array(each) for each in values(point)] for point in points), strict=True)
    return {
        name: np.reshape(rows, (*shape, *rows[0].shape))
        for name, rows in zip(names, columns, strict=True)
    }


def log_priors(
    graph: pm.Model, draws: xr.DataTree, dims: Mapping[str, tuple[str, ...]]
) -> xr.Dataset:
    """The log prior of each random variable that is not a path or its shocks."""
    names = [rv.name for rv in graph.free_RVs if not is_path(rv.name, dims)]
    options = {"progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}
    result = pm.stats.compute_log_prior(
        draws, var_names=names, extend_inferencedata=False, model=graph, **options
    )
    return result.drop_attrs()
