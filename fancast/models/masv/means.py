"""The conditional means that `MASV` can have (Chan 2013, section 2)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fancast.errors import InputError, require_choice
from fancast.models.contract.fields import at_least, flag
from fancast.models.contract.specification import Specification

VOLATILITIES = ("constant", "stochastic", "random_walk")


@dataclass(frozen=True)
class Trend(Specification):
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
class AR(Specification):
    """A stationary autoregression: mu[t] = phi[0] + phi[1] y[t-1] + ... + phi[p] y[t-p].

    Parameters
    ----------
    lags : int
        p. The first p rows of the data serve only as lags. With 0, the mean is a constant.
    """

    lags: int = 1

    def __post_init__(self) -> None:
        self._check(lags=at_least(0))


@dataclass(frozen=True)
class Regression(Specification):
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
        if len(set(names)) < len(names):
            raise InputError(f"columns names a regressor twice: {list(names)}. List each once.")
        if "const" in names:
            raise InputError("The regression has its own constant. Drop or rename 'const'.")
        self._check(columns=lambda *_: tuple(map(str, names)), drifting=flag)


type Mean = Trend | AR | Regression | None
