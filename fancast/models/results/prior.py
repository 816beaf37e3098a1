"""Draws from a model's prior, as ArviZ groups."""

from collections.abc import Mapping

import xarray as xr

from fancast.compiling.kernels import Array
from fancast.errors import require_count, require_seed, warn
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.results.labelling import labelled, replicates


def prior_groups(
    bound: BoundModel, graph: Graph, held: Mapping[str, Array], draws: int, seed: int | None
) -> dict[str, xr.Dataset]:
    """``prior`` and ``prior_predictive`` for a graph of the model, with its gaps `held`."""
    from fancast.inference.bridge.predictive import prior_draws
    from fancast.inference.bridge.surgery import own_graph

    names, count = [name for name in bound.dims if name not in held], require_count("draws", draws)
    own = own_graph(bound).potentials if isinstance(bound, GibbsSampled) else []
    restrictions = [term.name for term in own]
    if ignored := [term.name for term in graph.potentials if term.name not in restrictions]:
        warn(f"Draws from the prior ignore the added potential {ignored[0]!r}.")
    values = prior_draws(graph, [*names, "y"], count, require_seed(seed), held, restrictions)
    predictive = replicates(bound, values.pop("y"), held)
    return {"prior": labelled(values, bound.dims, bound.coords), "prior_predictive": predictive}
