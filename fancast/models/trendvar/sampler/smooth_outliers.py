"""The outliers of a smooth series, moved with its trend integrated out.

An outlier that fades slowly looks like a step in the trend, and each would hold the other in place.

With R the walk's prior precision, the moves of `outliers` see K - K (K + R)^-1 K in place of K. The
walk is then drawn again, which makes a collapsed Gibbs step (Liu 1994).
"""

import numpy as np

from fancast.compiling.kernels import kernel
from fancast.inference.numerics.banded import band_product, finish_draw
from fancast.inference.states.constrained import draw_change, integrated_product, unconstrained
from fancast.models.trendvar.problem import OutlierPrior, TrendPrior
from fancast.models.trendvar.sampler.cycle import Cycle, error_loadings, quadratic, shift, unit
from fancast.models.trendvar.sampler.outliers import Outliers, each_date, own_effects, with_carry
from fancast.models.trendvar.sampler.trends import Trends, anchor_misses, integrate_walk


@kernel
def update_with_walk(
    rng: np.random.Generator,
    prior: OutlierPrior,
    cycle: Cycle,
    outliers: Outliers,
    i: int,
    walk_prior: TrendPrior,
    trends: Trends,
) -> None:
    """Move series i's outliers and carry, and then draw walk i, which no other series may share."""
    walk, loadings = trends.walks[i], error_loadings(cycle, unit(len(cycle.errors), i))
    (band, pull), rows = quadratic(cycle, loadings), len(walk)
    linear, misses = pull + band_product(band, walk), anchor_misses(walk_prior, trends)
    _, factor, step = integrate_walk(walk_prior, trends, i, band, linear, misses)
    finish_draw(factor, step, np.zeros(rows))
    step -= walk  # to its mean, where the pull is the one that integrating it out leaves
    pull -= band_product(band, step)
    form, change = unconstrained(band, factor), own_effects(prior, outliers, i, rows)
    free = pull + integrated_product(form, change)
    each_date(rng, prior, form, pull, outliers, i)
    with_carry(rng, prior, form, free, outliers, i, True)
    change -= own_effects(prior, outliers, i, rows)
    step += draw_change(form, band_product(band, change), rng.standard_normal(rows))
    walk += step
    shift(cycle, loadings, change - step)
