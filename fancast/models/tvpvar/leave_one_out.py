"""The density of each date given the others, for cross-validation. Lags keep their values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.inference.blocks import Block, Statistics
from fancast.inference.states.leave_one_out import leave_out_dates
from fancast.inference.volatility.own_scale import integrated_densities, neighbours
from fancast.models.components.gaps import Gaps
from fancast.models.tvpvar.problem import ConstantPrior, DriftingPrior, Problem
from fancast.models.tvpvar.sampler.coefficients import orthogonal_regression
from fancast.models.tvpvar.sampler.state import Chain

_UNSEEN = 1e8  #: times its variance, at which a date says nothing of a missing value


class LeftOut(NamedTuple):
    """One draw's predictions of each date's orthogonal errors: see `integrated_densities`."""

    errors: Array
    covariance: Array
    variance: Array
    laws: Array
    mixing: Array  #: (T, n, n): B

    def log_density(self) -> Array:
        """(T,)."""
        return integrated_densities(*self[:4])

    def draw(self, rng: np.random.Generator) -> Array:
        """New values less the observed ones, (T, n)."""
        scale, dof, centre, sd = np.moveaxis(self.laws, -1, 0)
        fresh = np.where(sd > 0, np.exp(rng.normal(centre, sd)), scale)
        fresh = np.divide(dof, rng.chisquare(np.maximum(dof, 1)), out=fresh, where=dof > 0)
        added = np.where(np.isfinite(self.variance), self.variance, 0.0) * (fresh - scale)
        root = np.linalg.cholesky(self.covariance + added[..., None] * np.eye(added.shape[1]))
        shocks = root @ rng.standard_normal((*added.shape, 1)) - self.errors[..., None]
        return np.linalg.solve(self.mixing, shocks)[..., 0]


def _of_observed(mixing: Array, variance: Array, seen: Array) -> tuple[Array, Array]:
    """B and h by date, orthogonalising only the errors that were seen. The rest get h = inf."""
    mixing, variance = np.broadcast_to(mixing, (*seen.shape, seen.shape[1])).copy(), variance.copy()
    for t in np.flatnonzero(~seen.all(axis=1)):
        impact = (np.linalg.inv(mixing[t]) * np.sqrt(variance[t]))[seen[t]]
        factor = np.linalg.cholesky(impact @ impact.T)
        mixing[t], variance[t] = np.eye(seen.shape[1]), np.inf
        mixing[t][np.ix_(seen[t], seen[t])] = np.linalg.inv(factor / np.diag(factor))
        variance[t, seen[t]] = np.diag(factor) ** 2
    return mixing, variance


def _own_laws(prior: ConstantPrior | DriftingPrior, draw: dict[str, Array]) -> Array:
    path = draw["log_variance"]
    if "outlier_scale" in draw:
        parts = draw["outlier_scale"], draw["degrees_of_freedom"], 0.0, 0.0
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
    if isinstance(prior, DriftingPrior):
        walk = prior.log_variance
        return neighbours(path, walk.mean, 1.0, draw["volatility_covariance"], walk.covariance)
    step = np.diag(draw["volatility_variance"])
    first = step + prior.log_variance_variance * np.eye(len(step))
    return neighbours(path, prior.log_variance_mean, 1.0, step, first)


def left_out(
    problem: Problem,
    prior: ConstantPrior | DriftingPrior,
    gaps: Gaps,
    posterior: xr.Dataset,
    edited: frozenset[str],
) -> Iterator[LeftOut]:
    """For each draw in turn. The coefficients are integrated out with no barrier.

    A date that is only partly observed keeps its drawn variances.
    """
    arrays, first = {str(name): posterior[name].values for name in posterior}, problem.first
    seen = gaps.known.iloc[-posterior.sizes["date"] :].notna().to_numpy()
    held = ~seen.all(axis=1) | (not edited.isdisjoint(("log_variance", "outlier_scale")))
    for at in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
        draw = {name: values[at] for name, values in arrays.items()}
        problem, laws = problem.on(gaps.filled(draw)) if gaps else problem, _own_laws(prior, draw)
        variance = np.exp(draw["log_variance"]) * laws[..., 0]
        mixing, variance = _of_observed(draw["contemporaneous"], variance, seen)
        laws[held] = 1.0, 0.0, 0.0, 0.0
        if "coefficients" in edited:
            fitted = (draw["coefficients"] @ problem.regressors[first:, :, None])[..., 0]
            errors = np.einsum("tij,tj->ti", mixing, problem.response[first:] - fitted)
            moments = errors, np.where(seen, variance, 1.0)[..., None] * np.eye(seen.shape[1])
        else:
            rows, spread = (np.concatenate([part[:first], part]) for part in (mixing, variance))
            regression = orthogonal_regression(problem, rows, spread.T.copy())
            errors, covariance = leave_out_dates(regression, draw["drift_covariance"].copy())
            moments = errors[first:], covariance[first:]
        yield LeftOut(*moments, variance / laws[..., 0], laws, mixing)


def leaving_out(blocks: list[Block], row: int) -> list[Block]:
    """`blocks` for the posterior in which one row of the response, but no lag, is unknown."""

    def redraw(rng: np.random.Generator, chain: Chain) -> None:
        problem, state = chain.problem, chain.covariance
        shocks = rng.normal(0, np.sqrt(chain.scales[:, row] * np.exp(state.log_variance[:, row])))
        response = problem.response.copy()
        response[row] = chain.coefficients[row].reshape(len(shocks), -1) @ problem.regressors[row]
        response[row] += np.linalg.solve(
            state.contemporaneous[row % len(state.contemporaneous)], shocks
        )
        chain.problem = problem._replace(response=response)

    def with_redraw(block: Block) -> Block:
        def update(rng: np.random.Generator, chain: Chain) -> Statistics | None:
            scales = chain.scales[:, row].copy()
            chain.scales[:, row] *= _UNSEEN if "missing" in block.moves else 1.0
            statistics = block.update(rng, chain)
            if "missing" in block.moves:
                chain.scales[:, row] = scales
            redraw(rng, chain)
            return statistics

        return block._replace(update=update)

    return [with_redraw(block) for block in blocks]
