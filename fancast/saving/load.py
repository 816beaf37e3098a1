"""Opening anything that fancast has saved."""

import json
from typing import Any

from fancast.errors import InputError
from fancast.evaluation.backtesting.record import Record
from fancast.forecasting.forecast import Forecast
from fancast.models.contract.specification import decode
from fancast.models.presets import presets  # noqa: F401 (defines every family that a file can name)
from fancast.saving.files import FilePath
from fancast.saving.migrations import EARLIER_LIKELIHOOD, migrate
from fancast.saving.netcdf import read_tree


def load(path: FilePath) -> Any:
    """Open a fit, a forecast or a backtest's record that was written by its ``save`` method."""
    tree = read_tree(path)
    try:
        migrate(tree)
        if (kind := tree.attrs["fancast_kind"]) == "fit":
            fit = decode(json.loads(tree.attrs.pop("model")))._wrap(tree)
            if EARLIER_LIKELIHOOD in tree.children:
                fit._likelihood()
            return fit
        return {"forecast": Forecast._from_tree, "record": Record._from_tree}[kind](tree)
    except (KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is damaged: a part of it is absent or unreadable.") from error
