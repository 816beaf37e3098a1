"""The VECM's prior."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fancast.compiling.kernels import Array
from fancast.errors import InputError, require_finite, require_positive
from fancast.models.contract.fields import FrozenMap, between
from fancast.models.contract.specification import Specification
from fancast.models.vecm.problem import Problem
from fancast.models.vecm.relations import Restrictions


@dataclass(frozen=True)
class VECMPrior(Specification):
    """A proper prior that adapts to the units of the columns.

    Measure each variable from its mean, in standard deviations of its changes net of any seasonals
    and exogenous columns. Given the relations, the prior is conjugate: the errors' covariance Sigma
    is inverse-Wishart with mean I, and the coefficients on each regressor are N(0, sd^2 Sigma),
    with the sd's below. The adjustments are those to an orthonormal basis of the relations, so
    their prior does not depend on how the relations are normalised (Koop, León-González and
    Strachan 2010). A model given by ``rank`` has a uniform prior on its cointegration space.

    Parameters
    ----------
    adjustment : float
        The sd for the relations.
    tightness, decay : float
        The sd for changes at lag l is ``tightness / l**decay``.
    deterministic : float
        The sd for the constant, the seasonals and each standardised exogenous column. It is
        multiplied by the largest ratio of a variable's sd of changes to its net sd.
    covariance_weight : float
        How many observations the prior mean of Sigma is worth. With n variables, Sigma has
        n + 1 + `covariance_weight` degrees of freedom.
    long_run : float
        A free coefficient is normal with mean 0. Its sd is `long_run` times the spread of the
        levels with fixed coefficients in its relation, over the spread of its own term. A free
        restricted constant is centred on the value that gives the relation a sample mean of 0.
    coefficients : dict
        A (mean, sd) to use instead, in the data's units, for free coefficients named
        "relation:term", such as ``{"1:income": (-1, 0.2)}``.
    """

    adjustment: float = 0.5
    tightness: float = 0.3
    decay: float = 1.0
    deterministic: float = 10.0
    covariance_weight: float = 1.0
    long_run: float = 2.0
    coefficients: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        scales = ("adjustment", "tightness", "deterministic", "covariance_weight", "long_run")
        self._check(
            **dict.fromkeys(scales, require_positive),
            decay=between("0", "10"),
            coefficients=_frozen_normals,
        )


def _frozen_normals(what: str, value: Any) -> FrozenMap[tuple[float, float]]:
    try:
        pairs = {str(name): (mean, sd) for name, (mean, sd) in value.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{what} must map names to (mean, sd), as in {{'1:income': (-1, 0.2)}}."
        ) from None
    checked = {
        name: (require_finite(f"{name}'s mean", mean), require_positive(f"{name}'s sd", sd))
        for name, (mean, sd) in pairs.items()
    }
    return FrozenMap(checked)


class WorkingPrior(NamedTuple):
    """The prior of the chain of regressions in `regression`, in working units.

    Regression i has a variance that is inverse-gamma with shape dof[i] / 2 and scale half the
    precision of its own column. Given that variance, its coefficient on a column is normal with
    that variance over the column's precision. Together these make a normal-inverse-Wishart.
    """

    precision: Array  #: for each column of a row
    dof: Array  #: (n,)
    centre: Array  #: (k, r): with written relations, the vectors are centre + loadings u ...
    loadings: Array  #: (k, r, d): ... for standard normal u


def working_prior(prior: VECMPrior, problem: Problem, restrictions: Restrictions) -> WorkingPrior:
    """`prior` for one data set."""
    layout, weight = problem.layout, prior.covariance_weight
    by_lag = (np.arange(1, problem.lags) ** prior.decay / prior.tightness) ** 2
    precision = np.concatenate(
        [
            np.full(layout.known, prior.deterministic**-2),
            np.repeat(by_lag, layout.variables),
            np.full(layout.forcing, weight),
            np.full(layout.terms, prior.adjustment**-2),
            np.full(layout.variables - layout.forcing, weight),
        ]
    )
    dof = np.arange(layout.variables, dtype=np.float64) + (weight + 2)
    return WorkingPrior(precision, dof, *_long_run_prior(prior, problem, restrictions))


def _long_run_prior(
    prior: VECMPrior, problem: Problem, restrictions: Restrictions
) -> tuple[Array, Array]:
    labels = [] if restrictions.whole_space else restrictions.labels
    for name in set(prior.coefficients) - set(labels):
        choice = (
            f"They are {', '.join(map(repr, labels))}." if labels else "Write relations= first."
        )
        raise InputError(f"The prior names {name!r}, which is not a free coefficient. {choice}")
    spread = problem.spread(problem.columns.levels, problem.level_means)
    owners = restrictions.owners
    if problem.restricted == "const":
        spread[-1] = 1.0
    fixed = np.linalg.norm((spread * restrictions.fixed.T)[:, : problem.layout.variables], axis=1)
    centre = restrictions.fixed.copy()
    loadings = np.zeros((*centre.shape, len(labels)))
    for at, label in enumerate(labels):
        direction = restrictions.directions[:, at]
        default = prior.long_run * fixed[owners[at]] / np.linalg.norm(spread * direction)
        mean, sd = prior.coefficients.get(label, (0.0, default))
        centre[:, owners[at]] += mean * direction
        loadings[:, owners[at], at] = sd * direction
    means = problem.level_means[:-1]
    for at, label in enumerate(labels):
        alone = not restrictions.directions[:-1, at].any()
        if problem.restricted == "const" and alone and label not in prior.coefficients:
            centre[-1, owners[at]] -= means @ centre[:-1, owners[at]]
            loadings[-1, owners[at]] -= means @ loadings[:-1, owners[at]]
    flat = problem.working_vectors(loadings.reshape(len(centre), -1))
    return problem.working_vectors(centre), flat.reshape(loadings.shape)
