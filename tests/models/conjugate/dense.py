"""The conjugate VAR by textbook algebra, written from its docstrings in the user's units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import multigammaln

import fancast as fc


def simulated(count=3, rows=30, exog=False, seed=0):
    """Persistent series with different units and origins."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, count)).cumsum(axis=0) * 0.5 + rng.normal(size=(rows, count))
    values = (values + rng.normal(0, 4, count)) * np.geomspace(0.5, 20, count)
    index = pd.period_range("2000Q1", periods=rows, freq="Q")
    frame = pd.DataFrame(values, index, [f"y{at}" for at in range(count)])
    return frame.assign(x=rng.normal(3, 2, rows)) if exog else frame


def explicit(data, **settings):
    """A prior that takes no scale from the data."""
    names = [name for name in data if name != "x"]
    return fc.ConjugateVARPrior(
        residual_variance={name: data[name].diff().var() for name in names},
        initial_mean={name: data[name].iloc[0] for name in names},
        **{"own_lag": 1} | settings,
    )


class NormalWishart(NamedTuple):
    mean: np.ndarray  #: (k, n)
    precision: np.ndarray
    scale: np.ndarray
    dof: float

    def updated(self, response, design):
        precision = self.precision + design.T @ design
        mean = np.linalg.solve(precision, self.precision @ self.mean + design.T @ response)
        errors, moved = response - design @ mean, mean - self.mean
        scale = self.scale + errors.T @ errors + moved.T @ self.precision @ moved
        return NormalWishart(mean, precision, scale, self.dof + len(response))

    def log_volume(self):
        count, logs = len(self.scale), [np.linalg.slogdet(x)[1] for x in self[1:3]]
        gammas = multigammaln(self.dof / 2, count) - count * self.dof / 2 * np.log(np.pi)
        return gammas - count / 2 * logs[0] - self.dof / 2 * logs[1]


class Dense:
    """For a model with an `explicit` prior. `values` are hyperparameters by name."""

    def __init__(self, model, data):
        self.model, self.prior, self.lags = model, model.prior, model.lags
        self.names = [name for name in data if name not in model.exog]
        self.outside, self.dates = data[list(model.exog)].to_numpy(), data.index[self.lags :]
        own = self.prior.own_lag
        self.own = np.array([own[n] if isinstance(own, Mapping) else own for n in self.names])
        self.psi, self.m = (
            np.array([given[name] for name in self.names])
            for given in (self.prior.residual_variance, self.prior.initial_mean)
        )
        self.listed = np.array([model.outliers.get(str(t), 1.0) or np.inf for t in self.dates])
        self.onset = list(self.dates.astype(str)).index(model.pandemic) if model.pandemic else None

    def before_the_data(self, values):
        prior, count, lags, m = self.prior, len(self.names), self.lags, self.m
        tightness, sums, root = (
            values.get(name, getattr(prior, name))
            for name in ("tightness", "sum_of_coefficients", "single_unit_root")
        )
        slopes = [
            tightness**2 / (lag ** (2 * prior.decay) * self.psi) for lag in range(1, lags + 1)
        ]
        variances = np.r_[
            prior.constant_variance, *slopes, prior.exog_variance / self.outside.var(0)
        ]
        mean = np.zeros((len(variances), count))
        mean[0], mean[1 : 1 + count] = (1 - self.own) * m, np.diag(self.own)
        law = NormalWishart(mean, np.diag(1 / variances), np.diag(self.psi), count + 2)
        if sums:
            design = np.pad(np.tile(np.diag(m), lags), [(0, 0), (1, self.outside.shape[1])])
            law = law.updated(np.diag(self.own * m) / sums, design / sums)
        if root:
            design = np.r_[1, np.tile(m, lags), self.outside[:lags].mean(axis=0)]
            law = law.updated(m[None] / root, design[None] / root)
        return law._replace(dof=count + 2) if prior.dummies_count is False else law

    def multiples(self, values):
        result = np.ones(len(self.dates))
        for t in range(self.onset, len(result)) if self.onset else ():
            if t - self.onset < 3:
                result[t] = values["pandemic_scale"][t - self.onset]
            else:
                decay = values.get("pandemic_decay", self.prior.pandemic_decay)
                result[t] = 1 + decay * (result[t - 1] - 1)
        return result * self.listed

    def regressors(self, y, row):
        return np.concatenate([[1], y[row - self.lags : row][::-1].ravel(), self.outside[row]])

    def regression(self, y):
        return y[self.lags :], np.array([self.regressors(y, t) for t in range(self.lags, len(y))])

    def after_the_data(self, values, y, without=None):
        multiples = self.multiples(values)
        kept = np.isfinite(multiples) & (np.arange(len(multiples)) != without)
        rows = (part[kept] / multiples[kept, None] for part in self.regression(y))
        return self.before_the_data(values).updated(*rows)

    def log_evidence(self, values, y):
        multiples = self.multiples(values)
        jacobian = len(self.names) * np.log(multiples[np.isfinite(multiples)]).sum()
        after, before = self.after_the_data(values, y), self.before_the_data(values)
        return after.log_volume() - before.log_volume() - jacobian


def _case(arguments, count=3, rows=30, gaps=(), **settings):
    data = simulated(count, rows, "exog" in arguments)
    prior = explicit(data, **{"constant_variance": 50.0} | settings)
    for cell in gaps:
        data.iloc[cell] = np.nan
    return fc.ConjugateVAR(prior=prior, **arguments)._as_given(), data


MESSY = {"pandemic": "2005Q4", "exog": ["x"], "outliers": {"2002Q1": None, "2003Q1": 4.0}}
#: Models with their data.
CASES = {
    "plain": _case({"lags": 2}, constant_variance=1e7),
    "messy": _case(
        {"lags": 2, **MESSY},
        gaps=[(15, 0), (29, 1)],
        own_lag={"y0": 1, "y1": 0.3, "y2": 1},
        decay=0.7,
    ),
    "many gaps": _case({"lags": 3}, gaps=[(row, row % 3) for row in range(14, 30, 3)]),
    "more lags than dates": _case({"lags": 4, "pandemic": "2005Q3"}, 6, 24, dummies_count=False),
    "Minnesota": _case({"lags": 1}, 1, sum_of_coefficients=None, single_unit_root=None),
    "fixed": _case(
        {"lags": 2, "pandemic": "2005Q4"},
        tightness_sd=0,
        single_unit_root=None,
        pandemic_decay_sd=0,
    ),
}
