"""Judgements that a forecast can be tilted to."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fancast.errors import InputError, require_finite
from fancast.forecasting.dynamics import Array
from fancast.forecasting.expressions import Expression, as_event, as_expression

_RELATIONS = {"value": ("=", 0), "at_least": (">=", 1), "at_most": ("<=", -1)}


class Target(NamedTuple):
    """One number that a view asks for."""

    position: int  #: among the view's dates, or its function's columns
    value: float
    sign: int  #: 0 for exactly, 1 for at least, -1 for at most
    text: str


class View:
    """The base of all views. Give ``value=``, or one or both of ``at_least=`` and ``at_most=``.

    Each is one number, or one for each date in ``at``. ``at`` is a date, a step (1 is the first
    date after the data), or a list of either. A date of the nowcast will do.
    """

    _limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def _given(self) -> dict[str, Array]:
        given = {}
        for name in _RELATIONS:
            if (value := getattr(self, name)) is not None:
                what = f"{name} of a {type(self).__name__} view"
                given[name] = np.array([require_finite(what, item) for item in np.ravel(value)])
                if np.any((given[name] < self._limits[0]) | (given[name] > self._limits[1])):
                    raise InputError(
                        f"The {what} must be from {self._limits[0]:g} to {self._limits[1]:g}, "
                        f"not {value!r}."
                    )
        if not given or ("value" in given and len(given) > 1):
            raise InputError(
                f"A {type(self).__name__} view takes value=, or else at_least= and/or at_most=."
            )
        return given

    def _targets(self, count: int) -> Iterator[Target]:
        for name, values in self._given().items():
            if len(values) not in (1, count):
                raise InputError(
                    f"A {type(self).__name__} view has {len(values)} numbers in {name}, and needs "
                    f"1 or {count}: one for each date."
                )
            symbol, sign = _RELATIONS[name]
            for position, value in enumerate(np.broadcast_to(values, count)):
                yield Target(position, value, sign, f"{symbol} {value:.6g}")


@dataclass(frozen=True, eq=False)
class DatedView(View):
    """A view on an expression at some dates."""

    expression: Expression | str
    at: Any
    value: ArrayLike | None = None
    _: KW_ONLY
    at_least: ArrayLike | None = None
    at_most: ArrayLike | None = None

    #: Which moment it is. Orders above 1 are centred on the lower ones.
    _order: ClassVar[int] = 1

    def __post_init__(self) -> None:
        as_expression(self.expression)
        self._given()

    @property
    def _subject(self) -> str:
        return f"{type(self).__name__.lower()} of {as_expression(self.expression)}"


class Mean(DatedView):
    """The mean of an expression. See `View` for the arguments."""


class Variance(DatedView):
    """The variance of an expression. Its mean stays where the lower-order views put it."""

    _order, _limits = 2, (0, np.inf)


class Skewness(DatedView):
    """The standardised third moment. Mean and variance stay where the other views put them."""

    _order = 3


class Probability(DatedView):
    """The probability of an event. A probability of 0 or 1 rules paths out."""

    _limits = (0, 1)

    def __post_init__(self) -> None:
        as_event(self.expression)
        super().__post_init__()


@dataclass(frozen=True, eq=False)
class Quantile(DatedView):
    """A quantile: the probability of being at or below `value` is `level`, by default a half."""

    _: KW_ONLY
    level: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < require_finite("level", self.level) < 1:
            raise InputError(f"level must be between 0 and 1 (0.9 for 90%), not {self.level!r}.")
        super().__post_init__()

    @property
    def _subject(self) -> str:
        return f"{self.level:g} quantile of {as_expression(self.expression)}"


@dataclass(frozen=True, eq=False)
class Moment(View):
    """The mean of your own function of the paths.

    `function` takes `Forecast.draws` and returns one number for each path, or a (sample, k) array
    for k conditions. `name` labels it in diagnostics.
    """

    function: Callable[[xr.DataArray], ArrayLike]
    value: ArrayLike | None = None
    _: KW_ONLY
    at_least: ArrayLike | None = None
    at_most: ArrayLike | None = None
    name: str = "moment"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A Moment view needs a function of the draws, not {self.function!r}.")
        self._given()
