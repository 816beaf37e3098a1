"""What `Model.edit` keeps, and the graph that it then builds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from fancast.data.frames import require_columns
from fancast.errors import InputError
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.fields import FrozenMap, frozen_names
from fancast.models.contract.specification import AbsentFunction, Specification, function_name

type Recipe = Callable[[Graph, pd.DataFrame], Any]


class _Prior:
    """A distribution as a function that returns it, so that a file keeps only its name."""

    def __init__(self, name: str, law: Any) -> None:
        from fancast.inference.bridge.surgery import described_prior

        self.law, self.__name__ = law, described_prior(name, law)

    def __call__(self) -> Any:
        return self.law


@dataclass(frozen=True)
class Edit(Specification):
    """The arguments of one call of `Model.edit`."""

    recipe: Recipe | None
    priors: Mapping[str, Any]
    beliefs: tuple[str, ...]
    columns: tuple[str, ...]

    def __post_init__(self) -> None:
        self._check(beliefs=frozen_names, columns=frozen_names)
        if self.recipe is not None and not callable(self.recipe):
            raise InputError(
                f"edit takes a function, recipe(graph, data), not {self.recipe!r:.60}. Each origin "
                "of a backtest needs a graph of its own data."
            )
        if not isinstance(self.priors, Mapping):
            raise InputError('priors must be a dict, such as {"ma": pm.Uniform.dist(0, 1)}.')
        laws = {
            name: x if isinstance(x, _Prior | AbsentFunction) else _Prior(name, x)
            for name, x in self.priors.items()
        }
        object.__setattr__(self, "priors", FrozenMap(laws))

    def describe(self) -> str:
        laws = ", ".join(f"{name!r}: {function_name(x)}" for name, x in self.priors.items())
        shown = [function_name(self.recipe) if self.recipe else "", laws and f"priors={{{laws}}}"]
        shown += [f"{k}={list(x)}" for k in ("beliefs", "columns") if (x := getattr(self, k))]
        return f".edit({', '.join(filter(None, shown))})"

    def applied(self, bound: BoundModel, graph: Graph, data: pd.DataFrame) -> Graph:
        """`graph` with the new priors, and then with the recipe's changes."""
        from fancast.inference.bridge.surgery import apart, following, with_priors

        require_columns(data.columns, self.columns, "the data, though edit names it")
        if self.priors:
            graph = with_priors(bound, graph, {name: law() for name, law in self.priors.items()})
        if self.recipe is None:
            return graph
        try:
            return apart(partial(following, self.recipe, graph, data.copy()))
        except (LookupError, NotImplementedError, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            dates = bound.observed.index
            raise InputError(
                f"{function_name(self.recipe)}(graph, data) failed with {error!r}. The graph has "
                f"{', '.join(bound.dims)}. Its dates are {dates[0]} to {dates[-1]}; data may have "
                "earlier rows, and missing values, which cannot be observed."
            ) from error
