"""The joint distribution of a structural VAR's parameters and data, simulated independently."""

import numpy as np
import pandas as pd
from scipy import stats

import fancast as fc
from fancast.errors import collecting_warnings
from fancast.models.svar.sampler.state import State

PRIOR = {"tightness": 0.25, "cross": 0.7, "exogeneity": 0.3, "own_lag": 0.4, "deterministic": 0.5}
STEADY = {"steady_state": {"a": (-1, 2)}, "shifts": {"regime": {"a": (0, 3)}}}
#: With `gaps`, 2001Q1 has a gap in its lags and 2001Q3 has one of its own. There are enough
#: excluded dates and small multiples for a mistake in either to show.
OUTLIERS = {"2001Q3": 4.0, "2001Q4": 0.5, "2003Q1": 0.2, "2004Q1": 0.2}
OUTLIERS |= dict.fromkeys(["2001Q1", "2002Q4", "2003Q3"])


class Joint:
    """The prior's scales, the first rows and the values at excluded dates are held fixed.

    With `gaps`, single values and a whole row are missing, and the edge is ragged.
    """

    def __init__(self, count, lags, hierarchical, gaps=False, dates=10, **arguments):
        rng, rows = np.random.default_rng(count), lags + dates
        index = pd.period_range("2000Q1", periods=rows, freq="Q")
        frame = pd.DataFrame(rng.normal(size=(rows, count)), index, list("abcd"[:count]))
        if gaps:
            frame.iloc[3, 0] = frame.iloc[6, -1] = frame.iloc[9] = np.nan
            frame.iloc[-2:, 0] = frame.iloc[-1, : count - 1] = np.nan
        self.absent = frame.isna().to_numpy()
        if "exog" in arguments:
            frame["x"] = rng.normal(size=rows)
        if "shifts" in arguments:
            frame["regime"] = (np.arange(rows) % 5 < 2) * 1.0
        settings = PRIOR | ({"own_lag": 0.9} if arguments.get("stable") else {})
        prior = fc.StructuralVARPrior(
            **settings, contemporaneous=1.5, estimate_tightness=hierarchical, tightness_spread=0.5
        )
        with collecting_warnings():  # of the prior's fields that this form does not use
            self.bound = fc.StructuralVAR(lags, prior=prior, **arguments)._as_given().bind(frame)
        self.problem, self.hierarchical = self.bound.problem, hierarchical
        outliers = arguments.get("outliers", {})
        #: The multiple of the errors' standard deviation in each row that is simulated.
        self.multiples = {
            t: multiple for t in range(lags, rows) if (multiple := outliers.get(str(index[t]), 1.0))
        }

    def sd(self, tightness):
        return self.problem.coefficient_sd * np.where(self.problem.lagged, tightness, 1)

    def draw_prior(self, rng):
        while True:
            state = self.draw_unrestricted(rng)
            if not self.problem.stable or self.largest_root(state) < 1:
                return state

    def largest_root(self, state):
        lags = state.coefficients[:, self.problem.lagged]
        companion = np.vstack([lags, np.eye(lags.shape[1])[: -len(lags)]])
        return np.abs(np.linalg.eigvals(companion)).max()

    def draw_unrestricted(self, rng):
        problem, count = self.problem, len(self.problem.free)
        tightness = 0.25 * np.exp(0.5 * self.hierarchical * rng.normal(size=1))
        if problem.structural:
            matrix = problem.free * rng.normal(0, 1.5, (count, count))
            matrix *= np.sign(np.diag(problem.reference @ np.linalg.inv(matrix)))[:, None]
        else:
            covariance = stats.invwishart.rvs(count + 2, np.eye(count), random_state=rng)
            matrix = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(covariance)))
        coefficients = rng.normal(problem.coefficient_mean, self.sd(tightness))
        level = rng.normal(problem.level_mean, problem.level_sd)
        impact, series = np.linalg.inv(matrix), problem.series.copy()
        return State(coefficients, matrix, impact, level, tightness, series)

    def predict(self, state, t):
        problem, lags = self.problem, self.problem.lags
        steady = problem.levels @ state.level
        past = (state.series - steady)[t - lags : t][::-1].ravel()
        constant = [] if len(state.level) else [1.0]
        regressors = np.concatenate([constant, past, problem.exogenous[t - lags]])
        return steady[t] + state.coefficients @ regressors

    def draw_data(self, rng, state):
        """Simulate every value into the state, and return those that are observed."""
        errors = rng.normal(size=state.series.shape) @ state.impact.T
        for t, multiple in self.multiples.items():
            state.series[t] = self.predict(state, t) + multiple * errors[t]
        return np.where(self.absent, np.nan, state.series)

    def statistics(self, state, data):
        problem, count = self.problem, len(self.problem.free)
        state = state._replace(series=np.where(self.absent, state.series, data))
        errors = [(state.series[t] - self.predict(state, t)) / k for t, k in self.multiples.items()]
        shocks = errors @ state.contemporaneous.T
        offsets = (state.coefficients - problem.coefficient_mean) / self.sd(state.tightness)
        return np.concatenate(
            [
                state.coefficients.ravel()[:: 3 if count > 2 else 1],
                [np.sum(offsets**2), np.sum(shocks**2)],
                state.contemporaneous[problem.free],
                (shocks.T @ shocks)[np.tril_indices(count)],
                shocks.sum(axis=0),
                state.level.ravel(),
                [max(self.largest_root(state), 0.95)] if problem.stable else [],
                state.tightness[: int(self.hierarchical)],
                state.series[self.absent],
                np.sum(shocks**2, axis=1)[self.absent[list(self.multiples)].any(axis=1)],
            ]
        )
