"""Parameters from the prior and data from the model, simulated with no help from the package.

The prior's units are set once, from one data set, and everything is in those working units.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import stats

import fancast as fc
from fancast.models.components.gaps import Gaps
from fancast.models.vecm.bound import BoundVECM
from fancast.models.vecm.problem import System
from fancast.models.vecm.sampler.state import Chain
from tests.models.vecm.systems import OUTLIERS


class Joint:
    """The joint distribution under `model`, with the dates, first rows and gaps of `data`."""

    def __init__(self, model, data):
        self.model = model = model._as_given()
        self.bound = model.bind(data)
        self.problem = problem = self.bound.problem
        known, size, forcing, terms, count = problem.layout
        self.known = problem.rows[:, :known]
        self.restricted = problem.rows[:, size + forcing + count : size + forcing + terms]
        self.absent = data[problem.ordered].isna().to_numpy()
        self.first = problem.working_values(data[problem.variables].to_numpy()[: model.lags])
        self.multiples = np.array([model.outliers.get(str(t), 1) for t in data.index], float)
        weight = model.prior.covariance_weight
        self.covariance = stats.invwishart(count + 1 + weight, weight * np.eye(count))

    def draw_prior(self, rng):
        """A state with no data yet."""
        prior, working, rank = self.model.prior, self.bound.prior, self.model.rank
        known, size, forcing, terms, count = self.problem.layout
        if rank:
            long_run = rng.normal(size=terms * rank)
            vectors = long_run.reshape(terms, rank)
        else:
            long_run = rng.normal(size=working.loadings.shape[-1])
            vectors = working.centre + working.loadings @ long_run
        by_lag = prior.tightness / np.arange(1, self.model.lags) ** prior.decay
        sd = np.r_[np.full(known, prior.deterministic), np.repeat(by_lag, count)]
        impact = np.linalg.cholesky(self.covariance.rvs(random_state=rng))
        slopes = impact @ rng.normal(size=(count, size)) * sd
        root = prior.adjustment * np.linalg.cholesky(np.linalg.inv(vectors.T @ vectors))
        adjustment = impact[:, forcing:] @ rng.normal(size=(count - forcing, len(root))) @ root.T
        return Chain(
            long_run, System(vectors, np.hstack([slopes, adjustment]), impact), *[None] * 4
        )

    def _means(self, system, values, rows):
        """The expected values at a row or an array of rows, given those before."""
        t, lags = rows - self.model.lags, range(1, self.model.lags)
        changes = [values[rows - lag] - values[rows - lag - 1] for lag in lags]
        relations = np.hstack([values[rows - 1], self.restricted[t]]) @ system.vectors
        regressors = np.hstack([self.known[t], *changes, relations])
        return values[rows - 1] + regressors @ system.coefficients.T

    def draw_data(self, rng, state, bound=np.inf):
        """Put complete data in `state`, and return what is observed, in the user's units.

        An excluded date's values owe nothing to the model. None if an observed one passes `bound`.
        """
        values, shocks = np.empty(self.absent.shape), rng.normal(size=self.absent.shape)
        values[: self.model.lags] = self.first
        errors = self.multiples[:, None] * shocks @ state.system.impact.T
        for row in range(self.model.lags, len(values)):
            if np.isnan(self.multiples[row]):
                values[row] = 5 * shocks[row]
            else:
                values[row] = self._means(state.system, values, row) + errors[row]
            if (np.abs(values[row, ~self.absent[row]]) > bound).any():
                return None
        state.values = values
        data = self.problem.user_values(values)
        data[self.problem.gaps.at] = np.nan
        return data

    def bind(self, observed):
        """A new estimator for the result of `draw_data`, with the same prior."""
        problem = copy(self.problem)
        problem.data = problem.data.copy()
        problem.data[problem.variables] = observed
        problem.observed = problem.data[problem.variables].iloc[problem.lags :]
        problem.gaps, problem.columns = (
            Gaps(problem.data[problem.variables]),
            problem.split(observed),
        )
        problem.rows = problem.standardise(problem.columns)
        return BoundVECM(problem, self.bound.restrictions, self.bound.prior)

    def statistics(self, state, _):
        """Parameters, missing values, and functions of both with the data."""
        (vectors, coefficients, impact), values = state.system, state.values
        _, size, forcing, _, count = self.problem.layout
        rows, lower = np.arange(self.model.lags, len(values)), np.tril_indices(count)
        levels = np.hstack([values[rows - 1], self.restricted])
        long_run, basis = coefficients[:, size:] @ vectors.T, np.linalg.qr(vectors)[0]
        errors = (values[rows] - self._means(state.system, values, rows)).T / self.multiples[rows]
        shocks = np.linalg.solve(impact, np.nan_to_num(errors))
        return np.concatenate(
            [
                state.long_run,
                (basis**2).sum(axis=1),
                [np.sum((levels @ basis) ** 2) / np.sum(levels**2), np.sum(long_run**2)],
                long_run[forcing:].ravel(),
                coefficients[:, :size].ravel()[::2],
                impact[lower],
                (shocks @ shocks.T)[lower],
                values[self.absent],
                shocks.T[self.absent[rows]],
            ]
        )


def both_forms(prior):
    """A model with written relations and one with a rank, each also with outliers, by name."""
    relations = [{"a": 1, "b": "free", "trend": "free"}, {"c": 1, "b": "k", "oil": "-k"}]
    forms = {
        "relations": fc.VECM(2, relations, None, "restricted_trend", forcing=["oil"], prior=prior),
        "rank": fc.VECM(2, None, 2, "restricted_constant", forcing=["oil"], prior=prior),
    }
    return forms | {f"{k}, gaps, weights": replace(v, outliers=OUTLIERS) for k, v in forms.items()}
