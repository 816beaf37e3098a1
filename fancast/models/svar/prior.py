"""The structural VAR's prior."""

from collections.abc import Mapping
from dataclasses import dataclass

from fancast.errors import require_positive
from fancast.models.contract.fields import between, flag, number_or_by_name, one_of, optional
from fancast.models.contract.specification import Specification

PERSISTENT = 0.9  #: the own lag of a series that has memory


@dataclass(frozen=True)
class StructuralVARPrior(Specification):
    """A Minnesota prior (Litterman 1986), with the values of Villani (2009).

    Let s[i] be the residual standard deviation of an autoregression of variable i. The
    reduced-form coefficient on lag l of variable j in equation i is normal, with standard
    deviation::

        tightness / l^decay                                     if i = j
        tightness / l^decay * cross * s[i] / s[j]               if not
        tightness / l^decay * cross * s[i] / s[j] * exogeneity  if i is foreign and j is domestic

    Parameters
    ----------
    tightness, cross, decay, exogeneity : float
    own_lag : float or dict, optional
        The mean of each variable's own first lag; every other mean is 0. Where none is given, it is
        0.9 for a persistent series, and 0 for one with as little memory as a growth rate.
    estimate_tightness : bool
        Whether the tightness is a parameter, log-normal with median `tightness`.
    tightness_spread : float
        The standard deviation of its log, when it is estimated.
    deterministic : float
        The standard deviation of the constant, and of the effect of a typical change in an
        exogenous column, in units of the variable's sample standard deviation.
    contemporaneous : float
        A free entry of G0 in column j is N(0, (contemporaneous / s[j])^2).
    covariance : {"inverse_wishart", "jeffreys"}
        For the reduced form: inverse-Wishart with n + 2 degrees of freedom and mean diag(s^2), or
        the improper density det(Sigma)^(-(n + 1) / 2).
    steady_state : float
        The standard deviation of a steady state or shift that is given no interval, in units of
        the variable's sample standard deviation. Their means are the sample mean and 0.
    """

    tightness: float = 0.2
    cross: float = 0.5
    decay: float = 1.0
    exogeneity: float = 0.001
    own_lag: float | Mapping[str, float] | None = None
    estimate_tightness: bool = False
    tightness_spread: float = 1.0
    deterministic: float = 100.0
    contemporaneous: float = 10.0
    covariance: str = "inverse_wishart"
    steady_state: float = 2.0

    def __post_init__(self) -> None:
        scales = ("tightness", "cross", "exogeneity", "deterministic", "contemporaneous")
        self._check(
            **dict.fromkeys((*scales, "steady_state"), between("1e-10", "1e10", require_positive)),
            decay=between("0", "10"),
            tightness_spread=between("0", "10", require_positive),
            covariance=one_of(("inverse_wishart", "jeffreys")),
            estimate_tightness=flag,
            own_lag=optional(number_or_by_name),
        )
