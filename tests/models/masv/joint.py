"""The joint distribution of parameters and data, simulated independently of the sampler."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fancast as fc
from fancast.data.lags import lag_matrix
from tests.models.masv.dense import invertible

PRIOR = {
    "ma_variance": 0.4,
    "coefficient_variance": 0.5,
    "initial_trend_mean": 1.0,
    "initial_trend_variance": 0.7,
    "trend_shape": 3.0,
    "trend_scale": 0.6,
    "log_variance_mean": -0.5,
    "log_variance_variance": 0.6,
    "persistence_mean": 0.6,
    "persistence_variance": 0.2,
    "volatility_shape": 4.0,
    "volatility_scale": 0.8,
    "variance_shape": 4.0,
    "variance_scale": 2.0,
    "degrees_of_freedom": 5.0,
}

PHILLIPS = fc.Trend() + fc.AR(1) + fc.Regression("a")
EVERYTHING = fc.Trend("stochastic") + fc.AR(2) + fc.Regression("a") + fc.Regression("b", True)


def restricted(rng, size, variance, sign=1):
    while not invertible(sign * (value := rng.normal(0, variance**0.5, size))):
        pass
    return value


def draw_process(rng, kind, shape, scale, fixed, dates):
    """A log variance by date, and its mean, persistence and innovation variance."""
    if kind == "constant":
        return np.full(dates, np.log(scale / rng.gamma(shape))), (0.0, 0.9, 1.0)
    level, variance = rng.normal(-0.5, 0.6**0.5), fixed or 0.8 / rng.gamma(4.0)
    steps = rng.normal(0, variance**0.5, dates)
    if kind == "random_walk":
        return level + steps.cumsum() - steps[0], (0.0, 0.9, variance)
    while abs(persistence := rng.normal(0.6, 0.2**0.5)) >= 1:
        pass
    steps[0] /= np.sqrt(1 - persistence**2)
    return level + lfilter([1], [1, -persistence], steps), (level, persistence, variance)


class Joint:
    """One model on `dates` dates, with y missing at `gaps`. Data are y, after any initial lags."""

    def __init__(
        self, rng, mean, order, volatility, fixed=None, errors="normal", gaps=(), dates=16
    ):
        self.terms = terms = getattr(mean, "terms", [mean] if mean else [])
        self.lags = sum(getattr(term, "lags", 0) for term in terms)
        self.fixed, self.dates = fixed, dates
        self.columns = {True: [], False: []}  # by whether they drift
        for term in terms:
            if isinstance(term, fc.Regression):
                self.columns[term.drifting] += term.columns
        self.gaps = np.arange(dates)[list(gaps)]
        names = ["y", *self.columns[False], *self.columns[True]]
        index = pd.period_range("2000Q1", periods=self.lags + dates, freq="Q")
        self.frame = pd.DataFrame(rng.normal(size=(len(index), len(names))), index, names) + 0.5
        self.initial = self.frame["y"].to_numpy()[: self.lags]
        prior = fc.MASVPrior(**PRIOR, fixed_volatility_variance=fixed)
        self.model = fc.MASV(mean, order, volatility, prior, errors=errors)
        values = self.frame["y"].to_numpy()[self.lags :].copy()
        values[self.gaps] = np.nan
        self.bound = self.bind(values)
        self.template = self.bound.blank_state()
        self.is_trend = any(isinstance(term, fc.Trend) for term in terms)
        self.level = 1.0 if self.is_trend else 0.0
        self.walk_design = np.empty((dates, 0))
        if self.is_trend or self.columns[True]:
            self.walk_design = np.column_stack([np.ones(dates), self.regressors(True)])
        self.first_sd = np.full(self.walk_design.shape[1], 0.5**0.5)
        self.processes = [(volatility, 4.0, 2.0)]
        self.processes += [("constant", 3.0, 0.6 / np.mean(x**2)) for x in self.walk_design.T]
        if self.is_trend:
            self.first_sd[0], self.processes[1] = 0.7**0.5, (terms[0].volatility, 3.0, 0.6)

    def regressors(self, drifting):
        return self.frame[self.columns[drifting]].to_numpy()[self.lags :]

    def bind(self, values):
        return self.model.bind(self.frame.assign(y=np.append(self.initial, values)))

    def design(self, values):
        """The columns whose coefficients do not drift."""
        lagged = lag_matrix(np.append(self.initial, values)[:, None], self.lags)[1]
        constant = lagged[:, : bool(self.terms) and not self.walk_design.size]
        return np.hstack([constant, self.regressors(False), lagged[:, 1:]])

    def ar(self, state):
        return state.coefficients[len(state.coefficients) - self.lags :]

    def drifting_part(self, state):
        return self.level + (self.walk_design * state.walks).sum(axis=1)

    def draw_prior(self, rng):
        paths, laws = zip(
            *(draw_process(rng, *each, self.fixed, self.dates) for each in self.processes),
            strict=True,
        )
        coefficients = rng.normal(0, 0.5**0.5, len(self.template.coefficients))
        coefficients[len(coefficients) - self.lags :] = restricted(rng, self.lags, 0.5, -1)
        sd = np.vstack([self.first_sd, np.exp(np.array(paths)[1:, 1:].T / 2)])
        state = self.template._replace(
            ma=restricted(rng, self.model.ma, 0.4),
            coefficients=coefficients,
            walks=np.ascontiguousarray(rng.normal(0, sd).cumsum(axis=0)),
            log_variances=np.array(paths),
            sv_parameters=np.array(laws),
            missing=np.empty(len(self.gaps)),
        )
        if self.model.errors == "normal":
            return state
        dof = 2 + rng.gamma(2.0, 1.5, 1)
        return state._replace(dof=dof, scales=dof / rng.chisquare(dof, self.dates))

    def shock_sd(self, state):
        return np.sqrt(np.exp(state.log_variances[0]) * (state.scales if len(state.scales) else 1))

    def draw_data(self, rng, state):
        """The values in the gaps are unknowns, so they go into `state`."""
        values = lfilter([1, *state.ma], [1], rng.normal(0, self.shock_sd(state)))
        values += self.drifting_part(state) + self.design(0 * values) @ state.coefficients
        values = lfilter([1], [1, *-self.ar(state)], values)
        state.missing[:], values[self.gaps] = values[self.gaps], np.nan
        return values

    def statistics(self, state, values):
        values = values.copy()
        values[self.gaps] = state.missing
        errors = values - self.drifting_part(state) - self.design(values) @ state.coefficients
        shocks = lfilter([1], [1, *state.ma], errors) / self.shock_sd(state)
        parts = [[shocks @ shocks, shocks[1:] @ shocks[:-1], shocks[0], shocks[-1]]]
        parts.append(shocks[self.gaps[:-1]])
        if len(self.processes) > 1:
            steps = np.diff(state.walks, axis=0).T ** 2 * np.exp(-state.log_variances[1:, 1:])
            parts += [steps.sum(axis=1), steps[:, -1]]
        if len(state.scales):
            parts.append([state.dof[0] * np.sum((1 / state.scales - 1) ** 2)])
        for (kind, *_), path, law in zip(
            self.processes, state.log_variances, state.sv_parameters, strict=True
        ):
            if kind != "constant":
                centre, persistence = law[:2] if kind == "stochastic" else (0.0, 1.0)
                steps = path[1:] - centre - persistence * (path[:-1] - centre)
                parts.append([steps @ steps / law[2], path[0] - centre])
        for name, value in self.bound.layout.draw(state).items():
            dated = "date" in self.bound.dims[name]
            parts.append(np.ravel(value[[0, self.dates // 2 - 1, -1]] if dated else value))
        return np.concatenate(parts)
