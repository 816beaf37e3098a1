"""The arguments that every model has for preparing its data, and what a family says of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from fancast.data.traits import LARGEST_RATE
from fancast.models.components.floors import frozen_floors
from fancast.models.components.quarterly import frozen_quarterly
from fancast.models.contract.fields import Check, FrozenMap, Intervals, frozen_names

AUTO: Literal["auto"] = "auto"

#: "auto"; the columns; True for all, or False for none.
type Columns = str | bool | Sequence[str]


def is_auto(value: object) -> bool:
    """Whether a setting is left to the data."""
    return isinstance(value, str) and value == AUTO


def automatic(check: Check, none: Any) -> Check:
    """`check`, or "auto". False and None stand for `none`."""

    def checked(name: str, value: Any) -> Any:
        if is_auto(value):
            return AUTO
        return check(name, none if value is False or value is None else value)

    return checked


def _columns(name: str, value: Any) -> bool | tuple[str, ...]:
    return value is True or frozen_names(name, value) or False


CHECKS: Mapping[str, Callable[[str, Any], Any]] = {
    "levels": automatic(_columns, ()),
    "positive": automatic(_columns, ()),
    "seasonal": automatic(_columns, ()),
    "floors": automatic(frozen_floors, {}),
    "quarterly": automatic(frozen_quarterly, {}),
}


def given(setting: Any) -> Any:
    """A setting by name, which is empty if it is left to the data."""
    return FrozenMap({}) if is_auto(setting) else setting


def not_growth(intervals: Intervals) -> list[str]:
    """The series whose interval for a long-run mean is too high to be of their growth."""
    return [name for name, (low, _) in intervals.items() if low > LARGEST_RATE]


class Roles(NamedTuple):
    """What a model does with the columns of its data, and what its family can do for itself."""

    #: Regressors, whose future a forecast is given. Only those that are levels are transformed.
    exog: Sequence[str] = ()
    #: Columns that are never transformed, such as regime dummies.
    fixed: Sequence[str] = ()
    #: For each column that measures a trend, the series whose trend it is.
    surveys: Mapping[str, str] = FrozenMap({})
    #: Series that the model's settings speak of in their own units, which logs would not suit.
    no_logs: Sequence[str] = ()
    #: The same, for settings that suit no transformation at all.
    as_given: Sequence[str] = ()
    #: Whether that holds for every series, as it does if a prior is given in arrays.
    arrays: bool = False
    keeps_levels: bool = False  #: whether the family is made for levels, and not for their growth
    #: Whether it looks for linear relations among series, which the logs of some would break.
    relates: bool = False
    seasonal_terms: bool = False  #: whether ``seasonal=True`` gives it terms of its own
    censors: bool = False  #: whether it estimates shadow values below a floor
    mixes: bool = False  #: whether it takes quarterly series among monthly ones
    #: Whether its time grows so fast that many series, or weeks and days, must be asked for.
    costly: bool = False

    def series(self, columns: Sequence[str]) -> list[str]:
        """Those of `columns` that the model forecasts."""
        return [name for name in columns if name not in (*self.exog, *self.fixed, *self.surveys)]
