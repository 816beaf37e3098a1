"""The likelihood-ratio test of the restrictions on the relations."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.models.vecm import likelihood
from fancast.models.vecm.classical.maximum_likelihood import Maximum


@dataclass(frozen=True, eq=False)
class RestrictionTest:
    """A likelihood-ratio test. Without replicates, the bootstrap's results are NaN."""

    statistic: float
    df: int
    p_value: float  #: from the asymptotic chi-squared distribution
    bootstrap_p_value: float
    bootstrap_critical_value: float  #: at the 5% level
    replicates: Array = field(repr=False)  #: the statistic in each bootstrap sample


def ratio_test(
    rng: np.random.Generator, maximum: Maximum, count: int, shocks: str, include_forcing: bool
) -> RestrictionTest:
    """See `VECMEstimate.test_restrictions`. `count` is the number of replicates."""
    problem, layout, rank = maximum.problem, maximum.problem.layout, maximum.restrictions.rank
    freed = layout.forcing if include_forcing else 0
    df = rank * (layout.terms - rank + freed) - len(maximum.restrictions.owners)
    if not df:
        raise InputError(
            "The model is exactly identified, so there is nothing to test. Write relations "
            "that fix more coefficients, or test forcing variables with include_forcing=True."
        )
    # The alternative moves any freed changes to after the levels.
    wider, order = layout._replace(forcing=layout.forcing - freed), np.arange(problem.width)
    moved = slice(layout.regressors, layout.regressors + layout.forcing + layout.terms)
    order[moved] = np.roll(order[moved], -freed)

    def ratio(moments: Array, vectors: Array) -> Array:
        reordered = moments[..., order, :][..., order]
        best = likelihood.canonical(reordered, wider)[1][..., :rank]
        null = likelihood.log_determinant(moments, layout, vectors)
        return len(problem.rows) * (null - likelihood.log_determinant(reordered, wider, best))

    statistic = float(ratio(maximum.moments, maximum.whole.vectors))
    ratios = maximum.bootstrap(rng, count, shocks, lambda *batch: ([ratio(*batch)], 0))
    simulated = ratios[0] if count else np.empty(0)
    return RestrictionTest(
        statistic,
        df,
        float(stats.chi2.sf(statistic, df)),
        float((1 + np.sum(simulated >= statistic)) / (1 + count)) if count else np.nan,
        float(np.quantile(simulated, 0.95)) if count else np.nan,
        simulated,
    )
