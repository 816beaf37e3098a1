"""The joint distribution of a conjugate VAR's parameters and data, simulated independently."""

import numpy as np
from scipy import stats

import fancast as fc
from fancast.models.conjugate.hyperprior import beta_from, gamma_from
from tests.models.conjugate.dense import Dense, simulated

SHRINKAGES = {"tightness": (0.3, 0.15), "sum_of_coefficients": (1, 1), "single_unit_root": (1, 1)}
MESSY = {"pandemic": "2003Q4", "exog": ["x"], "outliers": {"2001Q1": None, "2001Q3": 0.3}}
FEW_GAPS, MANY_GAPS = [(14, 0), (-1, 1)], [(9, 0), (12, 1), (15, 0), (15, 1), (-1, 1)]


class Joint:
    """A state is a draw by name, in which "y" has the completed data. psi is 1."""

    def __init__(self, rows=20, gaps=(), **arguments):
        self.data = simulated(2, rows, "exog" in arguments) / 10
        for cell in gaps:
            self.data.iloc[cell] = np.nan
        prior = fc.ConjugateVARPrior(
            *SHRINKAGES["tightness"],
            own_lag={"y0": 1, "y1": 0.5},
            residual_variance={"y0": 1, "y1": 1},
            initial_mean={"y0": 3, "y1": -2},
            constant_variance=2,
            **{"exog_variance": 0.5} if "exog" in arguments else {},
        )
        self.model = fc.ConjugateVAR(2, prior, **arguments)._as_given()
        self.dense, self.first = Dense(self.model, self.data), self.data[["y0", "y1"]].to_numpy()
        self.absent = np.isnan(self.first)

    def draw_prior(self, rng):
        state = {}
        for name, moments in SHRINKAGES.items():
            shape, rate = gamma_from(*moments)
            state[name] = rng.gamma(shape, 1 / rate)
        if self.model.pandemic:
            state["pandemic_scale"] = 1 / rng.random(3)
            state["pandemic_decay"] = rng.beta(*beta_from(0.8, 0.2))
        law = self.dense.before_the_data(state)
        covariance = stats.invwishart.rvs(law.dof, law.scale, random_state=rng)
        across, within = map(np.linalg.cholesky, (covariance, np.linalg.inv(law.precision)))
        coefficients = law.mean + within @ rng.normal(size=law.mean.shape) @ across.T
        return state | {"coefficients": coefficients.T, "covariance": covariance}

    def draw_data(self, rng, state):
        """Simulate every value into the state, except at excluded dates, and return those seen."""
        y = state["y"] = self.first.copy()
        errors = rng.normal(size=y.shape) @ np.linalg.cholesky(state["covariance"]).T
        for t, multiple in enumerate(self.dense.multiples(state), 2):
            if np.isfinite(multiple):
                y[t] = state["coefficients"] @ self.dense.regressors(y, t) + multiple * errors[t]
        return np.where(self.absent, np.nan, y)

    def statistics(self, state, data):
        y, multiples = np.where(self.absent, state["y"], data), self.dense.multiples(state)
        (response, design), law = self.dense.regression(y), self.dense.before_the_data(state)
        whiten = np.linalg.inv(np.linalg.cholesky(state["covariance"]))
        shocks = (response - design @ state["coefficients"].T) @ whiten.T / multiples[:, None]
        offsets = whiten @ (state["coefficients"] - law.mean.T) @ np.linalg.cholesky(law.precision)
        special = self.absent[2:].any(axis=1) | (np.isfinite(multiples) & (multiples > 1.0))
        return np.hstack(
            [
                *(state[name] for name in sorted(state) if np.ndim(state[name]) < 2),
                state["coefficients"].ravel(),
                state["covariance"][np.tril_indices(2)],
                np.sum(offsets**2),
                (shocks.T @ shocks)[np.tril_indices(2)],
                y[self.absent],
                np.sum(shocks[special] ** 2) if special.any() else [],
            ]
        )
