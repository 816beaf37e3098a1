"""`Positive`, which sets a model's ``positive``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fancast.errors import InputError
from fancast.models.contract.model import Model


def Positive[M: Model[Any]](model: M, series: str | Sequence[str]) -> M:
    """`model` with ``positive=series``, as for a preset: their forecasts stay above zero."""
    if not isinstance(model, Model) or not series:
        raise InputError(
            "Positive takes a model and its positive series, as in "
            "fc.Positive(fc.preset('BVAR'), ['unemployment'])."
        )
    return replace(model, positive=series)
