"""Marginal likelihoods, and the probabilities of models that follow from them."""

import math
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import softmax

from fancast.errors import InputError, require_positive, require_seed, warn
from fancast.evaluation.comparison.alignment import (
    require_fits,
    require_same_sample,
    require_same_values,
)
from fancast.forecasting.pools import pool_shares
from fancast.inference.chains import single_threaded
from fancast.inference.evidence.annealing import Integrand, log_integral
from fancast.models.results.fit import Fit

_FEWEST_DRAWS = 200
_DOUBTFUL = 0.5  #: a standard error, in logs
_known: WeakKeyDictionary[Fit, dict[Any, "Evidence"]] = WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class Evidence:
    """A model's marginal likelihood: the density that it gave the data before seeing them.

    Attributes
    ----------
    log, se : float
        Its natural logarithm, and that logarithm's numerical standard error.
    """

    log: float
    se: float

    def __repr__(self) -> str:
        return f"Log evidence: {self.log:.2f} (numerical standard error {self.se:.2g})"


def evidence(
    fit: Fit, *, seed: int | None = None, error: float = 0.1, minutes: float = 8.0
) -> Evidence:
    """The log marginal likelihood of a fit's model, log p(y).

    It is the density of the observed values, in their own units, given the rows that serve as lags
    or for training, any exogenous columns and any anchors. A prior that is cut to a stable region
    is rescaled to integrate to 1. The method is importance sampling from an approximation that is
    fitted to the draws (Chan and Eisenstat 2018), annealed where that falls short (Neal 2001).
    A `ConjugateVAR` needs that only for its hyperparameters and gaps: with none, `se` is 0.

    Parameters
    ----------
    fit : Fit
        Of any family, with an unedited graph. It remembers the result.
    seed : int, optional
        By default it comes from the fit's draws.
    error : float
        The standard error to work towards.
    minutes : float
        About how long to try. A result that needed all this time depends on the machine's speed.

    Returns
    -------
    Evidence
    """
    if not isinstance(fit, Fit):
        raise InputError(f"evidence needs the result of model.fit, not a {type(fit).__name__}.")
    if fit.bound.integrand is None:
        raise InputError(
            f"{fit.model.describe()} has no method for its evidence. Compare it with fc.compare."
        )
    settings = (
        require_seed(seed),
        require_positive("error", error),
        require_positive("minutes", minutes),
    )
    fit._require_unedited("The evidence", "Compare edited fits with fc.compare.")
    if (count := fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]) < _FEWEST_DRAWS:
        raise InputError(f"evidence needs a fit with {_FEWEST_DRAWS} or more draws, not {count}.")
    results = _known.setdefault(fit, {})
    if settings not in results:
        with single_threaded():
            results[settings] = _estimate(fit, *settings)
    if (result := results[settings]).se > max(error, _DOUBTFUL):
        warn(
            f"After {minutes:g} minutes the log evidence has a standard error of {result.se:.2g}. "
            "Raise minutes=, or fit with more draws."
        )
    if result.se and not fit.diagnose().ok:
        warn(
            "The chains have not converged. The evidence starts from their draws, so its error may "
            "be larger than stated. See fit.diagnose()."
        )
    return result


def _estimate(fit: Fit, seed: int | None, error: float, minutes: float) -> Evidence:
    end, bound, posterior = time.monotonic() + 60 * minutes, fit.bound, fit.posterior
    own = zlib.crc32(posterior[next(iter(bound.dims))][0, :10].values.tobytes())
    rng = np.random.default_rng([own] if seed is None else [own, seed, 1])
    integrand = bound.integrand(bound, posterior, rng)
    divisors = [
        log_integral(rng, each, error / 3, 12 * minutes) if isinstance(each, Integrand) else each
        for each in integrand.divisors()
    ]
    total = log_integral(rng, integrand, 0.88 * error, max(end - time.monotonic(), 20 * minutes))
    value = total.value - sum(divisor.value for divisor in divisors)
    counted = bound.observed.loc[bound.counted]
    value += float(bound.preparation.log_jacobian(counted).to_numpy().sum())
    if not math.isfinite(value):
        raise InputError("The prior's chance of stability is too small to estimate. Tighten it.")
    return Evidence(float(value), math.hypot(total.error, *(each.error for each in divisors)))


def evidence_of_each(fits: Mapping[str, Fit], **options: Any) -> dict[str, Evidence]:
    """Refuse fits that condition on different data, and then find each one's `evidence`."""
    require_same_sample(fits, levels=True)
    require_same_values({name: fit.data for name, fit in fits.items()})
    for fit in fits.values():
        fit._require_unedited("The evidence", "Compare edited fits with fc.compare.")
    return {name: evidence(fit, **options) for name, fit in fits.items()}


def model_probabilities(fits: Mapping[str, Fit], prior: Any = None, **options: Any) -> pd.DataFrame:
    """Each model's posterior probability, supposing that one of them is true.

    Parameters
    ----------
    fits : dict
        Two or more fits by name, whose likelihoods cover the same values on the same dates.
    prior : dict or list, optional
        The models' prior weights. By default, equal.
    **options
        For `evidence`.

    Returns
    -------
    DataFrame
        ``log_evidence`` and ``probability``, each with its numerical standard error, in the order
        of `fits`. The probabilities can be the weights of `pool`.
    """
    require_fits("model_probabilities", fits)
    shares, results = pool_shares(prior, list(fits)), evidence_of_each(fits, **options).values()
    logs, errors = np.array([(each.log, each.se) for each in results]).T
    with np.errstate(divide="ignore"):
        chance = softmax(logs + np.log(shares))
    slopes = np.diag(chance) - np.outer(chance, chance)
    columns = {
        "log_evidence": logs,
        "se": errors,
        "probability": chance,
        "probability_se": np.sqrt(slopes**2 @ errors**2),
    }
    return pd.DataFrame(columns, list(fits))
