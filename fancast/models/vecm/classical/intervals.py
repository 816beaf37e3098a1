"""Confidence intervals for long-run coefficients, by inverting a bootstrapped likelihood ratio.

An interval spans every b for which::

    2 (log L at the maximum - log L at the maximum with the coefficient fixed at b) <= c

c is a quantile of that ratio, at the true b, in samples simulated from the estimate (Davison and
Hinkley 1997, "Bootstrap Methods and their Application", chapter 5). A coefficient is a ratio to the
one that normalises its relation, so the interval can be lopsided or unbounded.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from fancast.compiling.kernels import Array
from fancast.inference.chains import single_threaded
from fancast.models.vecm import likelihood
from fancast.models.vecm.classical.maximum_likelihood import Maximum
from fancast.models.vecm.regression import concentrate

#: Where the search for an end looks, in standard errors. The last stands for infinity.
_DISTANCES = np.r_[np.sinh(np.arange(0, 4.6, 0.5)), 1e2, 1e3, 1e6]


class _Profile:
    """The likelihood as a function of one free coefficient, with everything else at its best."""

    def __init__(self, maximum: Maximum, direction: int) -> None:
        problem, restrictions = maximum.problem, maximum.restrictions
        self.maximum, self.relation = maximum, restrictions.owners[direction]
        column = restrictions.directions[:, direction]
        term, vectors = np.abs(column).argmax(), maximum.parameters.cointegration.T
        self.estimate = column[term] * vectors[term, self.relation]
        self.error = maximum.standard_errors()[self.relation, term]
        # Angles are measured where the levels have unit moments.
        whiten = concentrate(maximum.moments, problem.layout)[0].T
        self.colour, self.vectors = np.linalg.inv(whiten), whiten @ problem.working_vectors(vectors)
        self.space = np.linalg.qr(self.vectors)[0]
        self.bases = [
            whiten @ problem.working_vectors(restrictions.span(relation))
            for relation in range(restrictions.rank)
        ]
        self.at = 1 + restrictions.owners[:direction].count(self.relation)

    def searches(self, value: float) -> Iterator[tuple[likelihood.Spans, Array]]:
        """Spans with the coefficient at `value`, and starts: the nearest to the estimate first.

        Another relation that is exactly identified restricts nothing, and is let go. In their own
        spans such relations become collinear as `value` grows, and the search stalls.
        """
        (terms, rank), bases, relation = self.vectors.shape, list(self.bases), self.relation
        own = np.delete(bases[relation], self.at, axis=1)
        own[:, 0] += value * bases[relation][:, self.at]
        bases[relation] = own = np.linalg.qr(own)[0]
        loose = [at for at, basis in enumerate(bases) if basis.shape[1] > terms - rank]
        spans = likelihood.Spans.join(
            [self.colour @ (b[:, :0] if at in loose else b) for at, b in enumerate(bases)]
        )
        for weights in np.linalg.svd(own.T @ self.space)[0].T:
            start = self.vectors.copy()
            start[:, relation] = own @ weights
            axes = np.linalg.qr(self.space.T @ np.delete(start, loose, axis=1), mode="complete")[0]
            start[:, loose] = self.space @ axes[:, rank - len(loose) :]
            yield spans, self.colour @ start

    def at_estimate(self, samples: Array) -> tuple[Array, int]:
        """Each sample's least log determinant there, and how many searches stopped short."""
        vectors, failures = self.maximum.switch_each(samples, *next(self.searches(self.estimate)))
        return likelihood.log_determinant(samples, self.maximum.problem.layout, vectors), failures

    def end(self, side: int, rise: float) -> float:
        """The furthest value on one `side` at which the log determinant is up by at most `rise`."""
        data, unit = (self.maximum.moments, self.maximum.problem.layout), side * self.error
        least = likelihood.log_determinant(*data, self.maximum.whole.vectors)

        def excess(distance: float) -> float:
            if not distance:
                return -rise
            searches = self.searches(self.estimate + distance * unit)
            peaks = [likelihood.switch(*data, *each)[0] for each in searches]
            return np.nanmin([likelihood.log_determinant(*data, x) for x in peaks]) - least - rise

        outside = math.inf
        for inside in _DISTANCES[::-1]:
            if excess(inside) <= 0:
                break
            outside = inside
        if math.isinf(outside):
            return side * math.inf
        return self.estimate + unit * brentq(excess, inside, outside, xtol=1e-6)


def ratio_intervals(
    rng: np.random.Generator, maximum: Maximum, count: int, shocks: str, coverage: float
) -> Array:
    """The two ends for each of the restrictions' directions, (d, 2), from `count` replicates."""
    profiles = [_Profile(maximum, at) for at in range(len(maximum.restrictions.owners))]

    def ratios(samples: Array, vectors: Array) -> tuple[list[Array], int]:
        held, short = zip(*(each.at_estimate(samples) for each in profiles), strict=True)
        least = likelihood.log_determinant(samples, maximum.problem.layout, vectors)
        return [each - least for each in held], max(short)

    simulated = maximum.bootstrap(rng, count, shocks, ratios)
    rises = np.quantile(simulated, coverage, axis=1, method="weibull").clip(0)
    with single_threaded():
        pairs = zip(profiles, rises, strict=True)
        return np.array([[each.end(side, rise) for side in (-1, 1)] for each, rise in pairs])
