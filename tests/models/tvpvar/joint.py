"""The joint distribution of a small drifting VAR and its data, simulated without the sampler."""

import copy
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import fancast as fc
from fancast.data.lags import lag_matrix

lower = cache(np.tril_indices)


def radii(path, count, skip=1):
    lags = path.reshape(len(path), count, -1)[:, :, skip:]
    companion = np.tile(np.eye(lags.shape[2], k=-count), (len(path), 1, 1))
    companion[:, :count] = lags
    return np.abs(np.linalg.eigvals(companion)).max(axis=1)


def step_covariance(rng, dof, scale, form):
    if form == "full":
        return np.atleast_2d(stats.invwishart.rvs(dof, scale, random_state=rng))
    size, conditional = len(scale), 1 / np.diag(np.linalg.inv(scale))
    if form == "shrinkage":
        return np.diag(conditional * rng.standard_cauchy(size) ** 2)
    return np.diag(conditional / rng.chisquare(dof - size + 1, size))


def walk(rng, dates, mean, covariance, dof, scale, form="full"):
    drift = step_covariance(rng, dof, scale, form)
    steps = rng.normal(size=(dates, len(mean)))
    start = mean + np.linalg.cholesky(covariance) @ steps[0]
    return np.vstack([start, steps[1:] @ np.linalg.cholesky(drift).T]).cumsum(axis=0), drift


class Joint:
    """`messy` adds Student-t errors, a run of gaps, and a ragged edge that ends in an empty row.

    With a `floor` under the first series, which values are censored changes with the data. With
    no `drift`, Q has the paper's prior. `exog` counts the exogenous columns, and with a `spread`
    the scale of Q's prior is unknown.
    """

    def __init__(
        self,
        count,
        lags,
        stable,
        drifting=False,
        messy=False,
        drift=0.6,
        dates=10,
        floor=None,
        exog=0,
        spread=None,
        form="full",
    ):
        rng, each = np.random.default_rng(count), 1 + exog + count * lags
        self.skip = 1 + exog
        size, below = count * each, count * (count - 1) // 2
        mean = np.zeros((count, each))
        mean[:, 1 : self.skip] = 1.2  # which the barrier would refuse on a lag
        mean[:, self.skip : self.skip + count] = 0.6 * np.eye(count)
        root = rng.normal(size=(size, size))
        options = {"degrees_of_freedom": 6} if messy else {}
        if not drifting:
            options["contemporaneous_variance"] = 0.3
        elif below:
            options["contemporaneous_drift"] = 0.05
            options["contemporaneous_mean"] = np.linspace(-0.5, 0.3, below)
            options["contemporaneous_covariance"] = 0.1 * np.eye(below) + 0.05
        if drift is not None:
            options |= {"drift": drift, "drift_dof": size + 3}
        else:
            options["drift_dof"] = "paper"
        if spread:
            options |= {"estimate_drift": True, "drift_spread": spread}
        if form == "shrinkage":
            options.pop("drift_dof", None)
        self.prior = fc.TVPVARPrior(
            drift_form=form,
            log_variance_variance=0.3,
            volatility_shape=4,
            volatility_scale=0.3,
            coefficient_mean=mean,
            coefficient_covariance=0.1 / each * (np.eye(size) + root @ root.T / size) / 2,
            residual_variance=np.linspace(0.5, 1.5, count),
            **options,
        )
        covariance, errors = (
            "drifting" if drifting else "constant",
            "student" if messy else "normal",
        )
        self.floors = {} if floor is None else {"0": floor}
        names = [f"x{at}" for at in range(exog)]
        self.model = fc.TVPVAR(lags, 0, stable, covariance, self.prior, errors, self.floors, names)
        self.count, self.lags, self.drifting, self.messy = count, lags, drifting, messy
        self.first = int(not drifting)
        rows = lags + dates + 5 * messy
        self.rows = rows - lags + self.first
        self.index = pd.period_range("2000Q1", periods=rows, freq="Q")
        self.outside = pd.DataFrame(rng.normal(size=(rows, exog)), self.index, names)
        self.regressors = self.outside.to_numpy()
        self.hidden = np.zeros((rows, count), bool)
        if messy:
            self.hidden[[lags, lags + 4, lags + 5], 0] = self.hidden[-1] = True
            self.hidden[-2, -1] = True
        self.bound = self.bind(rng.normal(size=(rows, count)))
        self.template = self.bound.start(rng, 0)
        self.template.sampler.tuning.step = 0.35

    def bind(self, values):
        frame = pd.DataFrame(values, self.index).rename(columns=str)
        return self.model._as_given().bind(self.outside.join(frame.mask(self.hidden)))

    def gaps(self, values):
        """What a sweep reads of the `Gaps` of these data, without the cost of their labels."""
        gaps, censored = copy.copy(self.bound.gaps), np.zeros_like(self.hidden)
        censored[self.lags :, 0] = values[self.lags :, 0] <= self.floors["0"]
        gaps.cells = np.ascontiguousarray(np.argwhere(censored | self.hidden))
        gaps.censored = ~self.hidden[*gaps.cells.T]
        gaps.upper = np.where(gaps.censored, self.floors["0"], np.inf)
        return gaps

    def draw_prior(self, rng):
        chain, prior, count = copy.copy(self.template), self.prior, self.count
        chain.covariance = copy.copy(chain.covariance)
        mean, covariance = np.ravel(prior.coefficient_mean), np.array(prior.coefficient_covariance)
        while True:
            dof = len(mean) + 1 if prior.drift_dof in (None, "paper") else prior.drift_dof
            chain.log_scale = rng.normal(0, prior.drift_spread) if prior.estimate_drift else 0.0
            scale = np.exp(chain.log_scale) * prior.drift * covariance
            chain.coefficients, chain.drift = walk(
                rng, self.rows, mean, covariance, dof, scale, prior.drift_form
            )
            observed = chain.coefficients[self.first :]
            if not self.model.stable or radii(observed, count, self.skip).max() < 1:
                break
        draw = self._draw_drifting if self.drifting else self._draw_constant
        draw(rng, chain.covariance, np.array(prior.residual_variance))
        if self.messy:
            chain.dof = 2 + rng.gamma(2, 2, count)
            half = chain.dof[:, None] / 2
            chain.scales = half / rng.gamma(half, size=(count, self.rows))
        return chain

    def _draw_constant(self, rng, state, variances):
        state.step_variance = 0.3 / rng.gamma(4, size=self.count)
        moves = rng.normal(size=(self.count, self.rows)) * np.sqrt(state.step_variance)[:, None]
        moves[:, 0] = rng.normal(np.log(variances), np.sqrt(0.3))
        state.log_variance = moves.cumsum(axis=1)
        below = np.tril(rng.normal(0, np.sqrt(0.3 * variances[:, None] / variances)), -1)
        state.contemporaneous = (np.eye(self.count) + below)[None]

    def _draw_drifting(self, rng, state, variances):
        eye, rows = np.eye(self.count), lower(self.count, -1)[0]
        path, state.step_covariance = walk(
            rng, self.rows, np.log(variances), 0.3 * eye, 7 + self.count, 0.6 * eye
        )
        state.log_variance, state.row_drifts = path.T.copy(), []
        state.contemporaneous = np.tile(eye, (self.rows, 1, 1))
        for row in range(1, self.count):
            mean = np.array(self.prior.contemporaneous_mean)[rows == row]
            block = 0.1 * np.eye(row) + 0.05
            path, drift = walk(rng, self.rows, mean, block, row + 1, 0.05 * (row + 1) * block)
            state.contemporaneous[:, row, :row] = path
            state.row_drifts.append(drift)

    def _whiten(self, chain):
        sd = np.sqrt(chain.scales * np.exp(chain.covariance.log_variance))
        return (chain.covariance.contemporaneous / sd.T[..., None])[self.first :]

    def draw_data(self, rng, chain):
        """All the data, which also become the chain's: what is hidden is part of its state."""
        values, lags, outside = chain.values.copy(), self.lags, self.regressors
        path = chain.coefficients[self.first :].reshape(len(values) - lags, self.count, -1)
        noise = rng.normal(size=(len(path), self.count, 1))
        errors = np.linalg.solve(self._whiten(chain), noise)[..., 0]
        for t, coefficients in enumerate(path):
            regressors = np.concatenate([[1], outside[lags + t], *values[t : t + lags][::-1]])
            values[lags + t] = coefficients @ regressors + errors[t]
        chain.values, chain.problem = values.copy(), chain.problem.on(values)
        return values

    def statistics(self, chain, _):
        count, state, size = self.count, chain.covariance, len(chain.drift)
        response, regressors = lag_matrix(chain.values, self.lags)
        outside = self.regressors[self.lags :]
        regressors = np.hstack([regressors[:, :1], outside, regressors[:, 1:]])
        path = chain.coefficients[self.first :].reshape(len(response), count, -1)
        errors = response - np.einsum("tij,tj->ti", path, regressors)
        shocks = np.einsum("tij,tj->ti", self._whiten(chain), errors)
        steps = np.diff(chain.coefficients, axis=0)
        parts = [
            chain.coefficients[[0, -1], :: max(1, size // 10)],
            chain.drift[-1, :: max(1, size // 4)]
            if self.prior.drift_form == "full"
            else np.log(chain.drift.diagonal()),
            [np.trace(chain.drift), np.linalg.slogdet(chain.drift)[1]],
            np.sum(steps.T * np.linalg.solve(chain.drift, steps.T)),
            radii(chain.coefficients[[1, -1]], count, self.skip),
            state.contemporaneous[[0, -1] if self.drifting else [0]][:, *lower(count, -1)],
            state.log_variance[:, [0, -1]],
            (shocks.T @ shocks)[lower(count)],
        ]
        if self.drifting:
            moves = np.diff(state.log_variance)
            parts += [state.step_covariance[lower(count)]]
            parts += [np.sum(moves * np.linalg.solve(state.step_covariance, moves))]
            parts += [drift[-1] for drift in state.row_drifts]
        else:
            parts += [state.step_variance]
        if self.prior.estimate_drift:
            relative = np.linalg.solve(chain.drift, self.prior.coefficient_covariance)
            parts += [chain.log_scale, chain.log_scale + np.log(np.trace(relative))]
        if self.messy:
            parts += [chain.dof, chain.scales[:, [1, -1]], np.log(chain.scales[:, 1:]).sum(axis=1)]
            parts += [chain.values[self.hidden], shocks[[0, 1, 5, 6, -2, -1], -1]]
        if self.floors:
            depth = np.minimum(chain.values[self.lags :, 0] - self.floors["0"], 0)
            parts += [chain.values[[self.lags, -3, -1], 0], depth.sum(), depth[1:] @ depth[:-1]]
        return np.concatenate([np.ravel(part) for part in parts])
