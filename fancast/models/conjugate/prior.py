"""The conjugate VAR's prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from fancast.errors import InputError, require_finite, require_positive
from fancast.models.contract.fields import (
    Check,
    FrozenMap,
    between,
    flag,
    number_or_by_name,
    optional,
)
from fancast.models.contract.specification import Specification

#: The hyperparameters that have a gamma prior. Each has a field for its mode, and one for its sd.
SHRINKAGES = ("tightness", "sum_of_coefficients", "single_unit_root")
PERSISTENT = 1.0  #: the own lag of a series that has memory
MOST_COUNTED = 20  #: variables, for the default of `dummies_count`


@dataclass(frozen=True)
class ConjugateVARPrior(Specification):
    """The hierarchical prior of Giannone, Lenza and Primiceri (2015), with their hyperpriors.

    With n variables, Sigma is inverse-Wishart with scale diag(psi) and n + 2 degrees of freedom.
    Given Sigma, the coefficients on lag l of variable j are normal across the equations, with
    covariance::

        Sigma * tightness^2 / (l^(2 decay) psi[j])

    That prior is then updated by dummy observations, where m is each variable's `initial_mean`.

    - For each variable, one in which it and its lags are ``m / sum_of_coefficients``, and all else
      is 0 (Doan, Litterman and Sims 1984). The smaller that hyperparameter, the closer each
      variable comes to a unit root of its own.
    - One in which every variable and lag is ``m / single_unit_root``, and the constant is
      ``1 / single_unit_root`` (Sims 1993). The smaller that is, the closer the VAR comes to staying
      at m once there, which allows cointegration.

    Parameters
    ----------
    tightness, sum_of_coefficients, single_unit_root : float
        The mode of each one's gamma prior. For the last two, None leaves those observations out.
    tightness_sd, sum_of_coefficients_sd, single_unit_root_sd : float
        Its standard deviation. 0 fixes the hyperparameter at the mode.
    decay : float
    own_lag : float or dict, optional
        The mean of each variable's own first lag, and what its own lags sum to in its dummy
        observation. Where none is given, it is 1 for a level, and 0 for a series with as little
        memory as a growth rate. The constant's mean is ``(1 - own_lag) m``, and every other is 0.
    residual_variance : dict, optional
        psi, by variable. By default, the residual variance of each one's AR(1), over the dates
        before any pandemic, as in Lenza and Primiceri (2022).
    initial_mean : dict, optional
        m, by variable. By default, the mean of the rows that serve only as lags.
    dummies_count : bool, optional
        Whether each dummy observation also adds a degree of freedom to Sigma's prior, as in the
        paper. Their errors are 0, so they pull Sigma towards 0, which the paper offsets by
        estimating psi. With psi fixed, that makes a large system overfit. So by default they count
        only with up to 20 variables.
    constant_variance : float
        The constants' covariance is Sigma times this.
    exog_variance : float
        The same for the effect of a change of one standard deviation in an exogenous column.
    pandemic_decay, pandemic_decay_sd : float
        The mode and standard deviation of that parameter's beta prior. 0 fixes it at the mode.
    """

    tightness: float = 0.2
    tightness_sd: float = 0.4
    sum_of_coefficients: float | None = 1.0
    sum_of_coefficients_sd: float = 1.0
    single_unit_root: float | None = 1.0
    single_unit_root_sd: float = 1.0
    decay: float = 1.0
    own_lag: float | Mapping[str, float] | None = None
    residual_variance: Mapping[str, float] | None = None
    initial_mean: Mapping[str, float] | None = None
    dummies_count: bool | None = None
    constant_variance: float = 1e7
    exog_variance: float = 100.0
    pandemic_decay: float = 0.8
    pandemic_decay_sd: float = 0.2

    def __post_init__(self) -> None:
        mode, variance = between("1e-4", "1e4"), between("1e-10", "1e12")
        self._check(
            tightness=mode,
            sum_of_coefficients=optional(mode),
            single_unit_root=optional(mode),
            **{f"{name}_sd": partial(_spread, "100") for name in SHRINKAGES},
            decay=between("0", "10"),
            own_lag=optional(number_or_by_name),
            residual_variance=optional(partial(_by_name, require_positive)),
            initial_mean=optional(partial(_by_name, require_finite)),
            dummies_count=optional(flag),
            constant_variance=variance,
            exog_variance=variance,
            pandemic_decay=between("0", "1"),
            pandemic_decay_sd=partial(_spread, "0.28"),  # a uniform's is 0.289
        )
        for name in SHRINKAGES:
            self._needs(getattr(self, name), name, f"{name}_sd")
        dummies = self.sum_of_coefficients or self.single_unit_root
        self._needs(dummies, "sum_of_coefficients or single_unit_root", "dummies_count")


def _spread(largest: str, name: str, value: Any) -> float:
    if 0 < (sd := between("0", largest)(name, value)) < 1e-3:
        raise InputError(f"{name} must be at least 0.001, or 0 to fix the value, not {sd:g}.")
    return sd


def _by_name(check: Check, name: str, value: Any) -> float | FrozenMap[float]:
    if not isinstance(value, Mapping | pd.Series):
        raise InputError(
            f"{name} must be a dict by variable, as in {{'gdp': 9}}, not {value!r:.80}."
        )
    return number_or_by_name(name, dict(value), check)
