"""What a fit holds: a model, its data and its draws."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from fancast.errors import InputError
from fancast.models.contract.bound import Bindable, BoundModel, Graph
from fancast.models.contract.editing import EditRecord
from fancast.models.preparation.preparation import Preparation
from fancast.models.shocks.identification import Identification
from fancast.saving.netcdf import array_to_frame, dates_as_periods

GIVEN = "given_to_recipes"  #: the group with the data that a model's edits saw


class Draws:
    """The base of `Fit`, which describes it."""

    model: Any
    _graph: Graph | None = None  #: the edited one, which a saved fit does not keep

    def __init__(self, model: Bindable, idata: xr.DataTree) -> None:
        if "constant_data" not in idata.children or "data" not in idata["constant_data"]:
            raise InputError("To make a fit from a sampler's draws, use model.adopt(data, idata).")
        self.model, self.idata = model, idata

    @property
    def data(self) -> pd.DataFrame:
        """The data that the model used, in their own units, with any lags and training sample."""
        return self._preparation.history(self._modelled)

    @property
    def _given(self) -> pd.DataFrame:
        """`data`, with any other columns that a refit's recipes may read."""
        if GIVEN not in self.idata.children:
            return self.data
        given = array_to_frame(dates_as_periods(self.idata[GIVEN].to_dataset())["data"])
        return given if given.index.freq == self.data.index.freq else self.data

    @property
    def series(self) -> pd.DataFrame:
        """How each column is modelled, and why.

        ``modelled_as`` says it in words. ``level``, ``positive``, ``seasonal``, ``floor`` (the
        latest) and ``quarterly`` are the choices, and ``why`` has the reason for each that came
        from the data and not from an argument.
        """
        return self._preparation.table()

    @property
    def _modelled(self) -> pd.DataFrame:
        return array_to_frame(dates_as_periods(self.idata["constant_data"].to_dataset())["data"])

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws, with dates as pandas periods, of the series as they are modelled."""
        return dates_as_periods(self.idata["posterior"].to_dataset())

    @property
    def identification(self) -> Identification | None:
        """What `Fit.identify` imposed and found, if this fit came from it."""
        return Identification._read(self.idata)

    @cached_property
    def _preparation(self) -> Preparation:
        stored = Preparation.from_groups(self.idata)
        return replace(stored, model=stored.model._with_functions_of(self.model))

    @property
    def _settled_model(self) -> Any:
        """The model for the prepared data, with nothing left to choose."""
        return self._preparation.model

    @cached_property
    def bound(self) -> BoundModel:
        bound = self._settled_model.bind(self._modelled)
        bound.preparation = self._preparation
        bound.edited, bound.suspects = frozenset(self._edits.touched), self._edits.suspects
        return bound

    @property
    def _edits(self) -> EditRecord:
        return EditRecord.read(self.idata)

    def _require_unedited(self, what: str, remedy: str = "") -> None:
        if self.identification is not None:
            raise InputError(
                f"{what} would ignore the restrictions that identify this fit's shocks. Use the "
                "fit that identify was called on."
            )
        if self._edits.touched:
            raise InputError(
                f"{what} would be that of the unedited model, and this fit has edits: "
                f"{'; '.join(self._edits.changes)}. {remedy}".strip()
            )
