"""Bayes factors: of any two fits, or of an MA term by the Savage-Dickey density ratio."""

import math
from dataclasses import dataclass
from typing import Any

from fancast.errors import InputError, require_choice, warn
from fancast.evaluation.comparison.alignment import require_fits
from fancast.evaluation.comparison.evidence import Evidence, evidence_of_each
from fancast.models.results.fit import Fit


@dataclass(frozen=True, repr=False)
class BayesFactor:
    """The evidence for MA(`order`) against MA(`order` - 1). A positive `log10` favours the larger.

    Attributes
    ----------
    order : int
    log10, log10_se : float
        The factor's logarithm to base 10, and that logarithm's Monte Carlo standard error.
    log10_prior, log10_posterior : float
        The logarithms of the last term's two densities at zero. `log10` is their difference.
    extra_chains : int
        How many chains were run to reach zero from the bulk of the posterior.
    """

    order: int
    log10: float
    log10_se: float
    log10_prior: float
    log10_posterior: float
    extra_chains: int

    @property
    def value(self) -> float:
        """The factor itself, or infinity if a float cannot hold it."""
        return 10**self.log10 if self.log10 < 308 else math.inf

    def __repr__(self) -> str:
        return (
            f"Bayes factor for MA({self.order}) against MA({self.order - 1}): {self.value:.3g} "
            f"(log10 {self.log10:.3f}, numerical standard error {self.log10_se:.2g})"
        )


@dataclass(frozen=True, repr=False)
class EvidenceRatio:
    """The Bayes factor for one fit's model against another's. A positive `log` favours the first.

    Attributes
    ----------
    first, second : Evidence
    """

    first: Evidence
    second: Evidence

    @property
    def log(self) -> float:
        """The factor's natural logarithm."""
        return self.first.log - self.second.log

    @property
    def se(self) -> float:
        """The numerical standard error of `log`."""
        return math.hypot(self.first.se, self.second.se)

    @property
    def log10(self) -> float:
        """Its logarithm to base 10."""
        return self.log / math.log(10)

    @property
    def log10_se(self) -> float:
        """The numerical standard error of `log10`."""
        return self.se / math.log(10)

    @property
    def value(self) -> float:
        """The factor itself, or infinity if a float cannot hold it."""
        return 10**self.log10 if self.log10 < 308 else math.inf

    def __repr__(self) -> str:
        return (
            f"Bayes factor for the first model against the second: {self.value:.3g} "
            f"(log10 {self.log10:.2f}, numerical standard error {self.log10_se:.2g})"
        )


def bayes_factor(
    fit: Fit,
    parameter: str | Fit = "ma",
    *,
    seed: int | None = None,
    bridge: bool = True,
    other: Fit | None = None,
    **options: Any,
) -> BayesFactor | EvidenceRatio:
    """The Bayes factor for one fit against another, or for a model's last MA term against zero.

    The first is the ratio of their `evidence`, for fits of any family to the same observations.
    The second is p(psi[q] = 0) / p(psi[q] = 0 | y) (Verdinelli and Wasserman 1995; Chan 2013,
    section 4.3). The prior density allows for the invertible region. The posterior density is an
    average of conditional densities from which the mean has been integrated out.

    Parameters
    ----------
    fit : Fit
    parameter : Fit or "ma"
        What to compare it with. A fit may also be passed as `other`.
    seed : int, optional
        By default it comes from the fit's draws, so one fit has one answer.
    bridge : bool
        For "ma": when zero is more than 1.5 posterior standard deviations from the mean, run extra
        chains that hold the term at values on the way to zero. Without them a large factor is too
        large in most runs, and its error too small.
    **options
        For two fits, those of `evidence`.

    Returns
    -------
    BayesFactor or EvidenceRatio
        Each has ``value``, ``log10`` and ``log10_se``.
    """
    if (rival := parameter if other is None else other) is not parameter or isinstance(rival, Fit):
        fits: dict[str, Any] = {"the first": fit, "the second": rival}
        require_fits("bayes_factor", fits)
        if not bridge:
            warn("bridge has no effect on the Bayes factor of two fits.")
        return EvidenceRatio(*evidence_of_each(fits, seed=seed, **options).values())
    if options:
        raise InputError(f"{', '.join(options)} applies only to the Bayes factor of two fits.")
    if not hasattr(fit, "_densities_at_zero"):
        raise InputError(
            f"bayes_factor needs the fit of an fc.MASV, not a {type(fit).__name__}. For other "
            "models, pass a second fit to compare with, or see fc.compare."
        )
    require_choice("parameter", parameter, ("ma",))
    require_choice("bridge", bridge, (True, False))
    order, prior, posterior, chains = fit._densities_at_zero(seed, bridge)
    base = math.log(10)
    return BayesFactor(
        order,
        (prior.value - posterior.value) / base,
        math.hypot(prior.error, posterior.error) / base,
        prior.value / base,
        posterior.value / base,
        chains,
    )
