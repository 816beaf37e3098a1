"""The maximum of the likelihood: the estimate, its standard errors, and its replicates."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from fancast.compiling.kernels import Array
from fancast.errors import warn
from fancast.inference.chains import single_threaded
from fancast.models.vecm import likelihood
from fancast.models.vecm.classical.bootstrap import (
    Regime,
    artificial_samples,
    make_regime,
    require_estimable,
)
from fancast.models.vecm.problem import Parameters, Problem, System
from fancast.models.vecm.regression import concentrate
from fancast.models.vecm.relations import Restrictions


class Maximum:
    """The relations from the whole sample, and everything else from row `first` on, given them."""

    def __init__(
        self, problem: Problem, restrictions: Restrictions, first: int, unbiased: bool
    ) -> None:
        problem.require_regular(first)
        self.problem, self.restrictions, self.first = problem, restrictions, first
        self._unbiased, self._spans = unbiased, likelihood.working_spans(problem, restrictions)
        self.moments, layout = problem.rows.T @ problem.rows, problem.layout
        if restrictions.whole_space:
            vectors, self.converged = self.long_run(self.moments[None])[0][0], True
        else:
            vectors, self.converged = likelihood.search(self.moments, layout, self._spans)
        #: The system over the whole sample, and over the short-run sample.
        self.whole, self.system = (
            likelihood.least_squares(rows.T @ rows, layout, vectors, len(rows), unbiased)
            for rows in (problem.rows, problem.rows[first:])
        )
        self.parameters = problem.parameters(self.system, restrictions)

    def long_run(self, samples: Array) -> tuple[Array, int]:
        """Each sample's vectors, searching from the estimate, and how many did not converge."""
        layout, restrictions = self.problem.layout, self.restrictions
        if restrictions.whole_space:
            return likelihood.canonical(samples, layout)[1][..., : restrictions.rank], 0
        return self.switch_each(samples, self._spans, self.whole.vectors)

    def switch_each(
        self, samples: Array, spans: likelihood.Spans, start: Array
    ) -> tuple[Array, int]:
        """As `long_run`, within any `spans` and from a `start` that lies in them."""
        found = [likelihood.switch(each, self.problem.layout, spans, start) for each in samples]
        vectors, _, converged = zip(*found, strict=True)
        return np.array(vectors), converged.count(False)

    def standard_errors(self) -> Array:
        """Those of beta', (r, k). See `VECMEstimate.standard_errors`."""
        problem, restrictions = self.problem, self.restrictions
        vectors = problem.working_vectors(self.parameters.cointegration.T)
        system = likelihood.least_squares(
            self.moments, problem.layout, vectors, len(problem.rows), False
        )
        pull = np.linalg.solve(system.impact, system.coefficients[:, problem.layout.regressors :])
        pull, root = pull[:, restrictions.owners], concentrate(self.moments, problem.layout)[0]
        moved = root.T @ problem.working_vectors(restrictions.directions)
        relations = np.linalg.qr(root.T @ vectors)[0]
        moved -= relations @ (relations.T @ moved)
        errors = np.sqrt(np.diag(np.linalg.inv((pull.T @ pull) * (moved.T @ moved))))
        return np.abs(restrictions.vectors(errors) - restrictions.fixed).T

    def replicates(self, rng: np.random.Generator, count: int, shocks: str) -> Parameters:
        """The estimates from `count` artificial samples. See `VECMEstimate.bootstrap`."""
        problem, layout = self.problem, self.problem.layout
        regimes = [make_regime(problem, self.whole)]
        if self.first:
            regimes.append(make_regime(problem, self.system, self.first))
        dates = len(problem.rows) - self.first

        def system(samples: Array, vectors: Array) -> tuple[System, int]:
            return likelihood.least_squares(samples, layout, vectors, dates, self._unbiased), 0

        joined = System(*self.bootstrap(rng, count, shocks, system, regimes))
        return problem.parameters(joined, self.restrictions)

    def bootstrap(
        self,
        rng: np.random.Generator,
        count: int,
        shocks: str,
        statistics: Callable[[Array, Array], tuple[Sequence[Array], int]],
        regimes: Sequence[Regime] = (),
    ) -> list[Array]:
        """Some `statistics` of `count` artificial samples, by default from the whole's system.

        That function takes a batch's moments in the last regime, and its vectors. It gives arrays
        with a row for each sample, and how many searches of its own stopped short.
        """
        regimes, parts, failures = regimes or [make_regime(self.problem, self.whole)], [], 0
        with single_threaded():
            for batch in artificial_samples(rng, self.problem, regimes, count, shocks):
                vectors, failed = self.long_run(reduce(np.add, batch))
                arrays, short = statistics(batch[-1], vectors)
                parts.append(arrays)
                failures += max(failed, short)
        joined = list(map(np.concatenate, zip(*parts, strict=True)))
        require_estimable(*joined)
        if failures:
            warn(
                f"The search for the maximum stopped short in {failures:,} of {count:,} bootstrap "
                "samples. Their last values are used."
            )
        return joined
