"""A constant in every graph that stops PyMC from replicating data with the wrong draws.

A fit keeps the named quantities, and not the standardised shocks behind them. Given such draws,
`pm.sample_posterior_predictive` would take the shocks from their prior. It first compares a graph's
data with the ``constant_data`` of the draws, though, and a fit's has `NAMED_ONLY` set to 1.

The constant survives `pm.do` and `copy`, so it also carries the data that the graph was built for.
"""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor.type import TensorType
from pytensor.tensor.variable import TensorConstant

from fancast.errors import InputError
from fancast.inference.chains import NAMED_ONLY


class _Zero(TensorType):
    def filter(self, data: Any, *arguments: Any, **options: Any) -> Any:
        if np.any(data):
            raise InputError(
                "fit.idata lacks the graph's standardised shocks, which PyMC would draw from their "
                "prior. Pass fit.to_pymc() instead, or use fit.add_posterior_predictive()."
            )
        return super().filter(data, *arguments, **options)


def guard() -> Any:
    """Add a zero to the open graph, for the mean of its observations."""
    graph = pm.modelcontext(None)
    zero = TensorConstant(_Zero("float64", ()), 0.0, graph.name_for(NAMED_ONLY))
    graph.register_data_var(zero)
    return zero


def keep_source(graph: pm.Model, data: Any) -> None:
    """Remember what `graph` was built for, if it has the constant."""
    if NAMED_ONLY in graph.named_vars:
        graph[NAMED_ONLY].tag.source = data


def source(graph: Any) -> Any:
    """What `keep_source` was given, or None."""
    mark = graph.named_vars.get(NAMED_ONLY) if isinstance(graph, pm.Model) else None
    return None if mark is None else getattr(mark.tag, "source", None)
