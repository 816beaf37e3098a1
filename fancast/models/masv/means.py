"""The conditional means that `MASV` can have (Chan 2013, section 2), and their sums."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fancast.errors import InputError, require_choice
from fancast.models.contract.fields import at_least, flag, frozen_names
from fancast.models.contract.specification import Specification

VOLATILITIES = ("constant", "stochastic", "random_walk")


class Mean(Specification):
    """A conditional mean. Adding two gives their `MeanSum`."""

    def __add__(self, other: "Mean") -> "MeanSum":
        return MeanSum((self, other))


@dataclass(frozen=True)
class Trend(Mean):
    """A random-walk trend: mu[t] = tau[t], with tau[t] = tau[t-1] + N(0, exp(g[t])).

    Parameters
    ----------
    volatility : {"constant", "stochastic", "random_walk"}
        Whether g is constant, a stationary AR(1), or a random walk (Stock and Watson 2007).
    """

    volatility: str = "constant"

    def __post_init__(self) -> None:
        require_choice("The trend's volatility", self.volatility, VOLATILITIES)


@dataclass(frozen=True)
class AR(Mean):
    """A stationary autoregression: mu[t] = phi[0] + phi[1] y[t-1] + ... + phi[p] y[t-p].

    Parameters
    ----------
    lags : int
        p. The first p rows of the data serve only as lags. With 0, the mean is a constant.
    """

    lags: int = 1
    _always_shown = ("lags",)

    def __post_init__(self) -> None:
        self._check(lags=at_least(0))


@dataclass(frozen=True)
class Regression(Mean):
    """A constant and other columns of the data: mu[t] = beta[0] + beta[1] x[1, t] + ...

    Parameters
    ----------
    columns : str or list of str
        The regressors. A forecast needs their future values, as ``exog=``.
    drifting : bool
        Whether the coefficients, the constant among them, follow independent random walks.
    """

    columns: Sequence[str]
    drifting: bool = False

    def __post_init__(self) -> None:
        given = [self.columns] if isinstance(self.columns, str) else self.columns
        names = tuple(given) if isinstance(given, Iterable) else ()
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"columns must be one or more column names, not {self.columns!r}. For a constant "
                "alone, use fc.AR(0)."
            )
        if "const" in names:
            raise InputError("The regression has its own constant. Drop or rename 'const'.")
        self._check(columns=lambda what, _: frozen_names(what, names), drifting=flag)


@dataclass(frozen=True, repr=False)
class MeanSum(Mean):
    """A sum of at most one `Trend`, at most one `AR`, and any `Regression` terms. It may be empty.

    The terms share one constant: the trend if there is one, or else a drifting regression's, or
    else the autoregression's intercept.
    """

    terms: Sequence[Mean]

    def __post_init__(self) -> None:
        terms: list[Mean] = []
        for term in self.terms:
            if not isinstance(term, Trend | AR | Regression | MeanSum):
                raise InputError(
                    "mean must be None, fc.Trend(), fc.AR(lags), fc.Regression(columns) or a sum "
                    f"of the last three, not {term!r}."
                )
            terms.extend(term.terms if isinstance(term, MeanSum) else [term])
        terms.sort(key=lambda term: (not isinstance(term, Trend), not isinstance(term, AR)))
        self._check(terms=lambda *_: tuple(terms))
        if len(self._of(Trend)) > 1:
            raise InputError("The mean has two trends, which the data cannot tell apart. Keep one.")
        if len(self._of(AR)) > 1:
            raise InputError("The mean has two autoregressions. Keep the one with more lags.")
        frozen_names("The mean", self.columns())

    def _of[T: Mean](self, kind: type[T]) -> list[T]:
        return [term for term in self.terms if isinstance(term, kind)]

    @property
    def trend(self) -> Trend | None:
        """The trend, if there is one."""
        return next(iter(self._of(Trend)), None)

    @property
    def lags(self) -> int:
        """The autoregression's order, or 0."""
        return sum(term.lags for term in self._of(AR))

    def columns(self, drifting: bool | None = None) -> list[str]:
        """The regressors whose coefficients do or do not drift. By default, all."""
        chosen = [term for term in self._of(Regression) if drifting in (None, term.drifting)]
        return [name for term in chosen for name in term.columns]

    def coefficient_names(self) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        """The posterior's names for the coefficients that drift, and for those that do not.

        Each has the labels of its elements, if it is a vector. They are in the design's order.
        """
        walks: dict[str, list[str]] = {}
        fixed: dict[str, list[str]] = {}
        constant = ["const"]
        if self.trend:
            walks["trend"], constant = [], []
        if drifting := self.columns(drifting=True):
            walks["coefficients"], constant = [*constant, *drifting], []
        if constant and any(isinstance(term, AR) for term in self.terms):
            fixed["intercept"], constant = [], []
        if others := self.columns(drifting=False):
            fixed["fixed_coefficients" if drifting else "coefficients"] = [*constant, *others]
        if self.lags:
            fixed["ar"] = [f"y[t-{lag}]" for lag in range(1, self.lags + 1)]
        return walks, fixed

    def describe(self) -> str:
        return " + ".join(term.describe() for term in self.terms)

    __repr__ = describe
