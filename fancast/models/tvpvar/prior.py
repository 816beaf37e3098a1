"""The drifting VAR's prior, and its calibration on a training sample."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fancast.compiling.kernels import Array
from fancast.data.lags import (
    complete_cases,
    dependent_columns,
    lag_matrix,
    regressor_names,
    require_full_rank,
)
from fancast.errors import InputError, require_positive
from fancast.models.components.outliers import require_dof_mean
from fancast.models.contract.fields import Check, flag, frozen_numbers, one_of, optional
from fancast.models.contract.specification import Specification

_ESTIMATES = ("coefficient_mean", "coefficient_covariance", "residual_variance")
_DRIFTING_ESTIMATES = ("contemporaneous_mean", "contemporaneous_covariance")
_DRIFT_SPREAD = np.log(10)
_WIDEST_SPREAD = 5.0  # already a factor of 18,000 each way, at 95%


@dataclass(frozen=True)
class TVPVARPrior(Specification):
    """The prior of Cogley, Morozov and Sargent (2003), (29) to (36), with a lighter tail for Q.

    It is centred on a constant-coefficient VAR fitted by least squares to the training sample.
    Each array replaces one estimate from that fit; with all of them given, the model needs no
    training sample. Fields marked "drifting" are those of Primiceri (2005, section 4.1), and apply
    only with ``covariance="drifting"``.

    Parameters
    ----------
    drift : float
        gamma^2. The mean of Q's inverse-Wishart prior is gamma^2 times `coefficient_covariance`.
        Results can be sensitive to it: see `estimate_drift`.
    drift_dof : float or "paper", optional
        That prior's degrees of freedom. For k coefficients the default is 2 k, and at least k + 10.
        If it is given, gamma^2 times `coefficient_covariance` is the scale matrix, as in the
        papers, and not the mean. "paper" is k + 1, with which chains may not converge.
    coefficient_inflation : float
        The initial coefficients have this multiple of `coefficient_covariance` as their variance,
        and a drifting B this multiple of `contemporaneous_covariance`.
    log_variance_variance : float
        The variance of each initial log variance about the log of `residual_variance`.
    contemporaneous_variance : float
        The variance of each free entry of a constant B, for errors scaled by their training-sample
        sd. The scaling keeps the model indifferent to the units of the data.
    volatility_shape, volatility_scale : float
        The inverse-gamma prior on the variance of a step in a log variance. With drifting
        covariances the steps are correlated, and W has the inverse-Wishart with these margins.
    coefficient_mean : array (equation, regressor), optional
        The mean of the initial coefficients. Regressors are the constant, any exogenous columns,
        then all variables at lag 1, then at lag 2, and so on.
    coefficient_covariance : array (k, k), optional
        Their covariance, with the coefficients stacked by equation.
    residual_variance : array (variable,), optional
        The typical variance of each equation's error or, with drifting covariances, of its part
        that the errors before it do not explain.
    contemporaneous_drift : float
        Drifting: k_S^2. The steps of a row of B with r free entries have an inverse-Wishart
        covariance, with r + 1 degrees of freedom and a scale of (r + 1) k_S^2 times that row's
        block of `contemporaneous_covariance`.
    contemporaneous_mean : array (n (n - 1) / 2,), optional
        Drifting: the mean of the initial entries below B's diagonal, row by row.
    contemporaneous_covariance : array, optional
        Drifting: their covariance. Only the block of each row is used.
    degrees_of_freedom : float
        With ``errors="student"``, the prior mean of each shock's degrees of freedom.
    estimate_drift : bool
        Whether gamma^2 is an unknown, called ``drift_scale`` in the posterior. Its prior is
        log-normal, with `drift` as its median.
    drift_spread : float, optional
        The prior sd of its log. By default log 10, so that one sd is a factor of ten.
    drift_form : {"full", "diagonal", "shrinkage"}
        With the last two, each coefficient drifts independently, on a scale of gamma^2 times its
        variance given the others in `coefficient_covariance`. "diagonal" gives each step's variance
        the inverse-gamma margin of the inverse-Wishart, by default the paper's. "shrinkage" gives
        it a horseshoe prior with that scale as its median, so that a few coefficients can drift
        much while most hardly do.
    """

    drift: float = 3.5e-4
    drift_dof: float | str | None = None
    coefficient_inflation: float = 1.0
    log_variance_variance: float = 10.0
    contemporaneous_variance: float = 1e4
    volatility_shape: float = 0.5
    volatility_scale: float = 0.5e-4
    coefficient_mean: ArrayLike | None = None
    coefficient_covariance: ArrayLike | None = None
    residual_variance: ArrayLike | None = None
    contemporaneous_drift: float = 0.01
    contemporaneous_mean: ArrayLike | None = None
    contemporaneous_covariance: ArrayLike | None = None
    degrees_of_freedom: float = 10.0
    estimate_drift: bool = False
    drift_spread: float | None = None
    drift_form: str = "full"

    def __post_init__(self) -> None:
        checks: dict[str, Check] = dict.fromkeys(self._settings(), require_positive)
        checks |= dict.fromkeys(_ESTIMATES + _DRIFTING_ESTIMATES, optional(frozen_numbers))
        checks |= dict.fromkeys(("drift_dof", "drift_spread"), optional(require_positive))
        if isinstance(self.drift_dof, str):
            checks["drift_dof"] = one_of(("paper",))
        checks |= {"estimate_drift": flag, "drift_form": one_of(("full", "diagonal", "shrinkage"))}
        self._check(**checks)
        if self.drift_dof and self.drift_form == "shrinkage":
            raise InputError('drift_form="shrinkage" has no drift_dof. Leave that out.')
        self._check(degrees_of_freedom=require_dof_mean)
        if self.drift_spread and not self.estimate_drift:
            raise InputError(
                "The prior's drift_spread applies only with estimate_drift=True. Leave it out."
            )
        if self._spread > _WIDEST_SPREAD:
            raise InputError(
                f"drift_spread is the sd of a log, and must be at most {_WIDEST_SPREAD:g}, not "
                f"{self._spread:g}. For a factor of ten, it is 2.3."
            )

    @property
    def _spread(self) -> float:
        """The prior sd of log gamma^2."""
        return float(self.drift_spread or _DRIFT_SPREAD) if self.estimate_drift else 0.0

    def _inverse_wishart(self, size: int) -> tuple[float, float]:
        """The scale of Q's prior, as a multiple of `coefficient_covariance`, and its dof."""
        if self.drift_dof is None and self.drift_form == "full":
            dof = light_tailed_dof(size)
            return self.drift * (dof - size - 1), dof
        if self.drift_dof is None or isinstance(self.drift_dof, str):
            return self.drift, size + 1
        if self.drift_dof <= size - 1:
            raise InputError(
                f"The prior's drift_dof is {self.drift_dof:g}, but must exceed {size - 1} for "
                f"{size} coefficients."
            )
        return self.drift, self.drift_dof

    def _require_used(self, drifting: bool, student: bool) -> None:
        """Refuse a setting that this form of the model would ignore."""
        needs = dict.fromkeys(
            ["contemporaneous_variance"]
            if drifting
            else ["contemporaneous_drift", *_DRIFTING_ESTIMATES],
            f'covariance="{"constant" if drifting else "drifting"}"',
        ) | ({} if student else {"degrees_of_freedom": 'errors="student"'})
        for name, option in needs.items():
            if getattr(self, name) != getattr(TVPVARPrior, name):
                raise InputError(f"The prior's {name} applies only with {option}. Leave it out.")

    def _has_arrays(self) -> bool:
        """Whether any array is given. It is then in the units of the data as they stand."""
        return any(getattr(self, name) is not None for name in _ESTIMATES + _DRIFTING_ESTIMATES)

    def _needs_training(self, count: int, drifting: bool) -> bool:
        """Whether some array is left for the training sample to supply."""
        return any(getattr(self, name) is None for name in _arrays(count, drifting))

    def _estimates(
        self, training: pd.DataFrame, outside: pd.DataFrame, lags: int, drifting: bool
    ) -> dict[str, Array]:
        """The arrays that the user gave, and the training sample's in place of the others."""
        count, extra = training.shape[1], outside.shape[1]
        each, below = 1 + extra + count * lags, count * (count - 1) // 2
        sizes = [(count, each), (count * each,) * 2, (count,), (below,), (below, below)]
        shapes = dict(zip(_arrays(count, drifting), sizes, strict=False))
        arrays = {name: getattr(self, name) for name in _ESTIMATES + _DRIFTING_ESTIMATES}
        given = {name: value for name, value in arrays.items() if value is not None}
        for name, value in given.items():
            if name not in shapes:
                raise InputError(f"The prior's {name} needs two or more variables. Leave it out.")
            if np.shape(value) != shapes[name]:
                raise InputError(
                    f"The prior's {name} has shape {np.shape(value)}, but {count} "
                    f"variables with {_terms(lags, outside)} need {shapes[name]}."
                )
        if np.any(np.array(given.get("residual_variance", 1)) <= 0):
            raise InputError("The prior's residual_variance must be above zero for every variable.")
        absent = [name for name in shapes if name not in given]
        if absent and training.empty:
            raise InputError(
                f"With training=0, the prior needs {', '.join(absent)}. Give each, or set "
                f"training= to at least {lags + each + count}."
            )
        estimates = _least_squares(training, outside, lags, drifting) if absent else {}
        return estimates | {name: np.array(value) for name, value in given.items()}


def light_tailed_dof(size: int) -> int:
    """The default degrees of freedom for Q, with `size` coefficients."""
    return max(2 * size, size + 10)


def regression(values: Array, outside: Array, lags: int) -> tuple[Array, Array]:
    """`lag_matrix`, with the exogenous values, (date after the lags, r), next to the constant."""
    response, regressors = lag_matrix(values, lags)
    return response, np.hstack([regressors[:, :1], outside, regressors[:, 1:]])


def regressor_labels(variables: Iterable[str], exog: Iterable[str], lags: int) -> list[str]:
    """The names of the regressors of `regression`."""
    constant, *lagged = regressor_names(variables, lags)
    return [constant, *exog, *lagged]


def _arrays(count: int, drifting: bool) -> tuple[str, ...]:
    return _ESTIMATES + (_DRIFTING_ESTIMATES if drifting and count > 1 else ())


def _terms(lags: int, outside: pd.DataFrame) -> str:
    return " and ".join([f"{lags} lags", *map(repr, outside.columns)])


def _training_regression(
    training: pd.DataFrame, outside: pd.DataFrame, lags: int
) -> tuple[Array, Array]:
    """Its complete dates, once they are known to determine every coefficient and variance."""
    names = regressor_labels(training.columns, outside.columns, lags)
    count, outside = training.shape[1], outside.iloc[lags : len(training)]
    if len(training) < (least := lags + len(names) + count):
        raise InputError(
            f"The training sample of {len(training)} rows is too short, and so singular, for "
            f"{count} variables with {_terms(lags, outside)}. Set training= to at least {least}; "
            f"{least + len(names)} would be safer."
        )
    where = f"the training sample ({training.index[0]} to {training.index[-1]})"
    remedy = "Lengthen it with training=, or start the data at another date."
    require_full_rank(training, lags, where, remedy)
    for name in outside.columns[outside.nunique() < 2]:
        raise InputError(
            f"{name!r} is constant in {where}, from which the prior on its effect comes. {remedy} "
            "A lasting shift needs no dummy, since the constant drifts; for outliers, use "
            'errors="student".'
        )
    response, regressors = complete_cases(
        *regression(training.to_numpy(), outside.to_numpy(), lags)
    )
    if len(response) < least - lags:
        raise InputError(
            f"Missing or censored values leave {len(response)} dates with complete lags in "
            f"{where}, and the VAR needs {least - lags}. {remedy}"
        )
    if tied := dependent_columns(np.hstack([regressors, response])):
        related = ", ".join(repr([*names, *training.columns][column]) for column in tied)
        raise InputError(f"There is an exact linear relation among {related} in {where}. {remedy}")
    return response, regressors


def _least_squares(
    training: pd.DataFrame, outside: pd.DataFrame, lags: int, drifting: bool
) -> dict[str, Array]:
    response, regressors = _training_regression(training, outside, lags)
    norms = np.linalg.norm(regressors, axis=0)
    inverse = np.linalg.pinv(regressors / norms) / norms[:, None]
    coefficients = inverse @ response
    errors = response - regressors @ coefficients
    covariance = errors.T @ errors / len(errors)
    return {
        "coefficient_mean": coefficients.T,
        "coefficient_covariance": np.kron(covariance, inverse @ inverse.T).astype(float),
        "residual_variance": np.diag(covariance),
    } | (_orthogonalised(covariance, len(errors)) if drifting else {})


def _orthogonalised(covariance: Array, dates: int) -> dict[str, Array]:
    """B and h from S = B^-1 diag(h) B^-T, and B's variance if S is inverse-Wishart(T, T S)."""
    count, factor = len(covariance), np.linalg.cholesky(covariance)
    variance, (rows, columns) = np.diag(factor) ** 2, np.tril_indices(count, -1)
    spread = np.zeros((len(rows), len(rows)))
    for row in range(1, count):
        block = np.linalg.inv(covariance[:row, :row]) * variance[row] / (dates - count + row - 1)
        spread[np.ix_(rows == row, rows == row)] = block
    return {
        "residual_variance": variance,
        "contemporaneous_mean": np.linalg.inv(factor / np.diag(factor))[rows, columns],
        "contemporaneous_covariance": spread,
    }
