"""The numbers in an edited graph: whether they are those of ``y``, and their fingerprint."""

import hashlib
from typing import Any

import numpy as np
import pymc as pm
from numpy.lib.stride_tricks import sliding_window_view
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors, graph_inputs

from fancast.compiling.kernels import Array

_SHORTEST = 6  #: distinct values, of which a match with the data is no coincidence


def _held(variable: Any) -> Any:
    shared = isinstance(variable, SharedVariable)
    return variable.get_value() if shared else getattr(variable, "data", None)


def fingerprint(graph: pm.Model) -> str:
    """A digest of the operations and numbers in a graph's density."""
    digest = hashlib.sha256()
    for each in ancestors([graph.logp()]):
        digest.update(str(each.owner.op if each.owner else each.name).encode())
        if isinstance(held := _held(each), np.ndarray | np.generic):
            digest.update(held.tobytes())
    return digest.hexdigest()


def _repeats(values: Array, series: Array) -> bool:
    """Whether `values` are some of `series` or, in any units, a stretch of it or of its changes."""
    distinct = np.unique(values[np.isfinite(values) & (values != 0)])
    telling = len(distinct) >= _SHORTEST or not np.allclose(distinct, distinct.round(3), 0, 1e-9)
    if telling and np.isin(distinct, series).all():
        return True
    if len(distinct) < _SHORTEST or len(values) > len(series):
        return False
    both = np.concatenate([series, [np.nan], np.diff(series)])
    stretches = sliding_window_view(both, len(values))
    with np.errstate(all="ignore"):
        correlations = (stretches - stretches.mean(axis=1, keepdims=True)) @ values
        correlations /= len(values) * stretches.std(axis=1) * values.std()
    return bool((abs(abs(correlations) - 1) < 1e-9).any())


def is_suspect(graph: pm.Model, name: str, density: Any, data: Array) -> bool:
    """Whether a term is a potential, or its log `density` holds some of `data`, (date, series).

    A potential is any function, with any data folded in, so only its author can tell what it is.
    """
    for each in graph_inputs([density]):
        if isinstance(held := _held(each), np.ndarray) and held.dtype.kind == "f" and held.size:
            columns = held.reshape(max(held.shape[:1], default=1), -1).T
            if any(_repeats(x, series) for x in (held.ravel(), *columns) for series in data.T):
                return True
    return graph[name] in graph.potentials
