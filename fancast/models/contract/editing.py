"""From an edited graph, or any sampler's draws of one, to what a fit holds."""

import json
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fancast.errors import InputError
from fancast.inference.chains import Samples, read_samples
from fancast.inference.editing.plan import Edits
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.gibbs import GibbsSampled, require_gibbs


class EditRecord(NamedTuple):
    """What a fit remembers of its graph's edits, once saved. See `Edits`."""

    changes: tuple[str, ...] = ()
    touched: tuple[str, ...] = ()
    replaced: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()

    @classmethod
    def of(cls, edited: "Edited | None") -> "EditRecord":
        """The record of any edits."""
        if edited is None:
            return cls()
        edits = edited.edits
        touched, replaced = tuple(sorted(edits.touched)), tuple(sorted(edits.replaced))
        return cls(edits.changes, touched, replaced, edits.suspects)

    @classmethod
    def unknown(cls, bound: BoundModel) -> "EditRecord":
        """For draws whose graph was not seen, in which anything may have changed."""
        return cls(("not known, since the draws came without their graph",), tuple(bound.dims))

    @classmethod
    def read(cls, idata: xr.DataTree) -> "EditRecord":
        """The inverse of `attributes`."""
        return cls(*map(tuple, json.loads(idata.attrs.get("edits", "[]"))))

    def same_graph(self, other: "EditRecord") -> bool:
        """Whether they differ at most in what the user has vouched for."""
        return self._replace(suspects=()) == other._replace(suspects=())

    def attributes(self) -> dict[str, str]:
        """For the root of a fit's `idata`."""
        return {"edits": json.dumps(self)} if self.changes else {}


class Edited(NamedTuple):
    """A graph that differs from the model's own, and how."""

    graph: Graph
    edits: Edits


def checked_edits(
    bound: BoundModel, graph: Graph, data: pd.DataFrame, beliefs: Collection[str]
) -> Edits:
    """How `graph` differs from the model's own for `data`. The `beliefs` are no suspects."""
    from fancast.inference.bridge.edits import find_edits
    from fancast.inference.bridge.guard import source

    if (built_for := source(graph)) is not None and not built_for.equals(data):
        raise InputError(
            f"The graph was built for other data ({_outline(built_for)}) than these "
            f"({_outline(data)}). Pass the same data to build."
        )
    edits = find_edits(require_gibbs(bound, "An edited graph"), graph)
    return edits._replace(suspects=tuple(x for x in edits.suspects if x not in beliefs))


def _outline(data: pd.DataFrame) -> str:
    return f"{', '.join(data.columns):.60}, {data.index[0]} to {data.index[-1]}"


def with_fixed(samples: Samples, bound: BoundModel, graph: Graph) -> Samples:
    """`samples`, with the one value of each named unknown that `graph` fixes."""
    leading, fixed = next(iter(samples.posterior.values())).shape[:2], {}
    for name in bound.dims:
        if name not in samples.posterior and graph[name] not in graph.unobserved_RVs:
            value = np.asarray(graph.rvs_to_values.get(graph[name], graph[name]).eval(), float)
            fixed[name] = np.tile(value, (*leading, *[1] * value.ndim))
    return samples._replace(posterior=samples.posterior | fixed)


def added_variables(samples: Samples, graph: Graph, names: tuple[str, ...]) -> xr.Dataset:
    """The draws of `names`, labelled as in `graph`."""
    arrays = {}
    for name in names:
        values = samples.posterior[name]
        dims = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - 2)
        dims = [dim or f"{name}_dim_{at}" for at, dim in enumerate(dims)]
        arrays[name] = xr.DataArray(values, dims=("chain", "draw", *dims))
    dataset = xr.Dataset(arrays)
    labels = {dim: list(graph.coords.get(dim) or range(n)) for dim, n in dataset.sizes.items()}
    return _savable(dataset.assign_coords(labels))


def _savable(added: xr.Dataset) -> xr.Dataset:
    """With text for any labels that are not numbers, such as periods."""
    odd = {dim: index for dim, index in added.indexes.items() if index.dtype.kind not in "iuf"}
    return added.assign_coords({dim: [str(label) for label in index] for dim, index in odd.items()})


def require_in_ranges(samples: Samples, bound: BoundModel, names: Collection[str]) -> None:
    """Refuse draws in which a parameter among `names` has left the range that forecasts need."""
    from fancast.inference.bridge.surgery import own_graph, require_in_range

    own = own_graph(bound)
    for name in bound.dims:
        if name in names:
            require_in_range(own, bound, name, samples.posterior[name])


def adopted(
    idata: Any, bound: BoundModel, graph: Graph | None, record: EditRecord
) -> tuple[Samples, xr.Dataset]:
    """Another sampler's draws of the named unknowns, and of the variables that the model lacks."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("adopt takes ArviZ data with a posterior, such as pm.sample returns.")
    posterior, labels = idata["posterior"].to_dataset(), bound.graph_coords()
    if not {"chain", "draw"} <= set(posterior.dims):
        raise InputError("The draws need the dimensions chain and draw.")
    ordered = idata.map_over_datasets(
        lambda x: x.transpose("chain", "draw", ..., missing_dims="ignore")
    )
    samples = read_samples(ordered, bound.dims)
    if graph is not None and samples.posterior:
        samples = with_fixed(samples, bound, graph)
    for name, dims in bound.dims.items():
        if name not in samples.posterior:
            raise InputError(
                f"The draws lack {name!r}, which forecasts need. Sample this model's build(data), "
                "and keep that variable. If pm.do fixed it, pass graph= too."
            )
        values, shape = samples.posterior[name], tuple(len(labels[dim]) for dim in dims)
        theirs = {dim: posterior.indexes[dim] for dim in dims if dim in posterior.indexes}
        if values.shape[2:] != shape or any(
            list(map(str, index)) != list(map(str, labels[dim])) for dim, index in theirs.items()
        ):
            raise InputError(
                f"The draws of {name!r} are not for this model and these data, which give it the "
                f"shape {shape} over {dims}, with their own dates and names."
            )
        if not np.isfinite(values).all():
            raise InputError(f"Some draws of {name!r} are not finite.")
        samples.posterior[name] = values.astype(float)
    if "observed_data" in idata.children and "y" in idata["observed_data"]:
        _require_same_observations(np.ravel(idata["observed_data/y"]), bound)
    require_in_ranges(samples, bound, bound.dims)
    return samples, _savable(ordered["posterior"].to_dataset()[_extra(idata, bound, graph, record)])


def _extra(
    idata: xr.DataTree, bound: BoundModel, graph: Graph | None, record: EditRecord
) -> list[str]:
    """The variables to keep besides the model's named ones. They must suit `graph`."""
    from fancast.inference.bridge.edits import require_new_names
    from fancast.inference.bridge.surgery import own_graph

    own, names = own_graph(bound), [str(name) for name in idata["posterior"].data_vars]
    if isinstance(bound, GibbsSampled):
        require_new_names(bound, [name for name in names if name not in own.named_vars])
    if graph is not None:
        observed = idata["observed_data"].data_vars if "observed_data" in idata.children else ()
        known = {*own.named_vars, *graph.named_vars, *(each.name for each in graph.value_vars)}
        unknown = [str(name) for name in (*names, *observed) if name not in known]
        earlier = EditRecord.read(idata)
        if earlier.changes and not any(
            map(earlier.same_graph, (record, EditRecord.unknown(bound)))
        ):
            unknown.append("; ".join(earlier.changes))
        if unknown:
            raise InputError(f"The draws are not of this graph, which lacks {unknown[0]!r}.")
    transformed = {variable.name for variable in own.value_vars}
    internal = (set(own.named_vars) | transformed) - set(record.replaced) | set(bound.dims)
    return [name for name in names if name not in internal]


def _require_same_observations(theirs: np.ndarray, bound: BoundModel) -> None:
    ours = bound.gaps.known.iloc[-len(bound.observed) :].to_numpy().ravel()
    if theirs.size != ours.size or not np.allclose(theirs[~np.isnan(ours)], ours[~np.isnan(ours)]):
        raise InputError("The draws were fitted to other values of y than these data have.")
