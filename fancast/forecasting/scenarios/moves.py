"""How a scenario differs from its baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fancast.errors import InputError, require_choice, several
from fancast.forecasting.judgement.conditions import Around


def _require_paths(kind: str, paths: Any, example: str) -> None:
    if not isinstance(paths, Mapping | pd.DataFrame) or not len(paths):
        raise InputError(f"fc.{kind} takes a dict of paths, such as {example}.")
    if any(isinstance(path, Around) for _, path in paths.items()):
        raise InputError(f"A scenario keeps its baseline's spread, so fc.{kind} takes no Around.")


@dataclass(frozen=True, eq=False)
class Shocks:
    """A scenario that adds some named shocks to every path of the baseline.

    Parameters
    ----------
    sizes : dict or DataFrame
        For each shock, in standard deviations: a list that starts at the first step, a dict or
        Series by date, or one number for every step.
    """

    sizes: Mapping[str, Any] | pd.DataFrame

    def __post_init__(self) -> None:
        _require_paths("Shocks", self.sizes, "{'demand': [-2, -1]}")


@dataclass(frozen=True, eq=False)
class Change:
    """A scenario that moves some variables away from the baseline.

    Parameters
    ----------
    paths : dict or DataFrame
        For each variable, or a level's ``growth()`` or ``annual_growth()``, in its own units and in
        any form that `Fit.forecast`'s ``given`` takes, but for `Around`.
    through : str or list of str, optional
        The shocks that cause the change. Without any, all adjust, and the scenario is a
        correlation: it shows what usually comes with such a change, and not what that causes.
    relative : bool
        If True, `paths` are added to each path of the baseline. If False, they are values onto
        which its median is moved. Either way the scenario keeps the baseline's spread.
    """

    paths: Mapping[Any, Any] | pd.DataFrame
    through: str | Sequence[str] | None = None
    relative: bool = True

    def __post_init__(self) -> None:
        _require_paths("Change", self.paths, "{'rate': [1.0] * 4}")
        require_choice("relative", self.relative, (True, False))


def shocks_named(moves: Mapping[str, Shocks | Change]) -> list[str]:
    """The shocks that any of `moves` names."""
    names: list[str] = []
    for move in moves.values():
        if isinstance(move, Shocks):
            names += list(move.sizes)
        elif move.through is not None:
            names += several(move.through)
    return list(dict.fromkeys(names))
