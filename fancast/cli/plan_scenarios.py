"""The tables ``[scenarios.NAME]`` of a specification, and the checks that need no fit."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from fancast.cli.plan_paths import Paths
from fancast.cli.settings import check, inside, one_of
from fancast.errors import InputError
from fancast.forecasting.expressions import as_expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import path_on
from fancast.forecasting.scenarios.moves import Change, Shocks
from fancast.forecasting.scenarios.scenarios import BASELINE
from fancast.forecasting.scenarios.targets import Target
from fancast.models.contract.bound import BoundModel
from fancast.models.shocks.responses import choose

_KINDS = ("shocks", "change", "path")


def read_scenario(table: Any, paths: Paths, horizon: int) -> Shocks | Change:
    """Named `shocks`, a `change` from the baseline, or a `path` for its median."""
    check(table, **dict.fromkeys(_KINDS, (dict, str)), through=(str, list))
    kind = one_of(table, *_KINDS)
    if not table[kind]:
        raise InputError(f"{kind} is empty. Give a name and its values.")
    if kind != "shocks":
        values = paths.by_subject(paths.read(table[kind]), horizon)
        return Change(values, table.get("through"), relative=kind == "change")
    if "through" in table:
        raise InputError("through goes with a change or a path. Delete it.")
    return Shocks(paths.shocks(table[kind], horizon))


def _rehearse_change(
    move: Change, bound: BoundModel, blank: Forecast, centred: Collection[str]
) -> None:
    for expression in map(as_expression, move.paths):
        name = expression.variables[0]
        if name in bound.exogenous:
            raise InputError(f"{name!r} is exogenous. Run again with another path under exog.")
        scaled = expression._variable in bound.preparation.logged
        if name in centred and (scaled or not move.relative):
            raise InputError(
                f"[centred_on] moves {name!r} at a coarser frequency than the model's, which would "
                "undo these values. Give shocks, or use [[views]] in place of [centred_on]."
            )
    logged = bound.observed.columns.isin(bound.preparation.logged)
    try:
        Target(move, blank, logged)
    except InputError as error:
        kind = "change" if move.relative else "path"
        raise InputError(str(error).replace("given", kind, 1)) from None


def rehearse_scenarios(
    moves: Mapping[str, Shocks | Change],
    bound: BoundModel,
    blank: Forecast,
    shocks: Sequence[str],
    centred: Collection[str],
) -> None:
    """Check `moves` against a `blank` forecast, whose `centred` series move after them."""
    for name, move in moves.items():
        with inside(f"[scenarios.{name!r}]"):
            if name == BASELINE:
                raise InputError("That is the baseline's name. Choose another.")
            if type(bound).structure is BoundModel.structure:
                raise InputError("Scenarios need a VAR. Choose one under [model].")
            if not shocks and (isinstance(move, Shocks) or move.through is not None):
                raise InputError("This model names no shocks. Name some under [identify].")
            if isinstance(move, Change):
                choose("through", move.through, shocks, "shock")
                _rehearse_change(move, bound, blank, centred)
                continue
            choose("shocks", list(move.sizes), shocks, "shock")
            for shock, sizes in move.sizes.items():
                path_on(f"The path of {shock!r}", sizes, blank.dates)
