"""The VECM bound to data: how its blocks make a chain, and how the chain is labelled."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.blocks import Block
from fancast.inference.moves.adaptation import Adaptation
from fancast.models.contract.bound import Graph, in_blocks
from fancast.models.contract.constant_var import ConstantVAR, Read
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.vecm.evidence import VECMIntegrand
from fancast.models.vecm.likelihood import search, working_spans
from fancast.models.vecm.prior import WorkingPrior
from fancast.models.vecm.problem import DIMS, Columns, Parameters, Problem, System
from fancast.models.vecm.regression import (
    concentrate,
    reduced_form,
    relation_factor,
    residual_squares,
)
from fancast.models.vecm.relations import Restrictions
from fancast.models.vecm.sampler.conditionals import draw_short_run, random_basis
from fancast.models.vecm.sampler.coordinates import FreeCoefficients, FreeSpace, marginal_likelihood
from fancast.models.vecm.sampler.missing_values import completed_moments, make_sample
from fancast.models.vecm.sampler.state import Chain
from fancast.models.vecm.sampler.sweep import blocks
from fancast.models.vecm.simulation import explosive, levels_form, read_parameters, stacked

LONG_GAP = 8  #: dates in a row that one series lacks, from which the sweep may mix slowly


class BoundVECM(ConstantVAR, GibbsSampled):
    """See `BoundModel`."""

    integrand = VECMIntegrand
    tune = 500
    thin = 2

    def __init__(self, problem: Problem, restrictions: Restrictions, prior: WorkingPrior) -> None:
        self.problem, self.restrictions, self.prior = problem, restrictions, prior
        self.data, self.observed, self.gaps = problem.data, problem.observed, problem.gaps
        self.exog, self.shocks = problem.exog, problem.ordered
        self.lags, self.weights = problem.lags, problem.weights
        position = np.array([problem.ordered.index(name) for name in problem.variables])
        cells = np.column_stack([self.gaps.cells[:, 0], position[self.gaps.cells[:, 1]]])
        self.sample = make_sample(problem.rows, problem.weights, cells, prior.precision)
        self.dof = prior.dof + np.count_nonzero(problem.weights)
        labels = {"date": self.observed.index, **problem.labels(restrictions), **self.gaps.coords}
        self.coords = {name: values for name, values in labels.items() if len(values)}
        self.dims = {name: dims for name, dims in DIMS.items() if set(dims) <= set(self.coords)}
        self.dims |= self.gaps.dims

    @cached_property
    def moments(self) -> Array:
        """The posterior moments. With gaps, a guess at them, only to start and to tune a chain.

        The guess draws straight lines across gaps. It stops where some series does, since a flat
        line from there on would break the relations.
        """
        problem = self.problem
        if not self.gaps:
            return self.sample.settled
        weights = problem.weights * self.observed.bfill().notna().all(axis=1).to_numpy()
        rows = problem.standardise(problem.split(self.gaps.start)) * weights[:, None]
        share = np.count_nonzero(weights) / np.count_nonzero(problem.weights)
        return rows.T @ rows / share + np.diag(self.prior.precision)

    @cached_property
    def coordinates(self) -> FreeCoefficients | FreeSpace:
        """The long-run block's target, for `moments`."""
        problem, restrictions, prior = self.problem, self.restrictions, self.prior
        layout, guess = problem.layout, prior.centre
        likelihood = marginal_likelihood(self.moments, layout, self.dof[-1])
        if restrictions.whole_space and restrictions.rank < layout.terms:
            return FreeSpace(*likelihood, self.moments, layout, restrictions.rank)
        if prior.loadings.size:
            best = search(self.moments, layout, working_spans(problem, restrictions))[0]
            anchored = problem.level_map[restrictions.anchors] @ best * restrictions.anchor_weights
            guess = best / np.diag(anchored)
        return FreeCoefficients(*likelihood, prior.centre, prior.loadings, guess)

    def graph(self) -> Graph:
        from fancast.models.vecm.graph import build_graph

        return build_graph(
            self.problem, self.restrictions, self.prior, self.graph_coords(), self.dims
        )

    def start(self, rng: np.random.Generator, tune: int) -> Chain:
        long_run = self.coordinates.dispersed(rng)
        vectors, layout = self.coordinates.vectors(long_run), self.problem.layout
        system = System(vectors, *draw_short_run(rng, self.moments, layout, vectors, self.dof))
        tuning = Adaptation(self.coordinates.scale, tune, target=0.9)
        values = self.problem.working_values(self.gaps.start)
        return Chain(long_run, system, tuning, values, self.moments, self.coordinates)

    def blocks(self) -> list[Block]:
        return blocks(self.sample, self.problem.layout, self.dof)

    def completed(self, state: Chain) -> Array:
        return self.problem.user_values(state.values)

    def parameters(self, state: Chain) -> dict[str, Array]:
        return self.problem.parameters(state.system, self.restrictions)._asdict()

    def free_values(self, state: Chain) -> dict[str, Array]:
        return self._graph_values(state.long_run, state.system)

    def restore(self, state: Chain, values: Mapping[str, Array]) -> None:
        problem, none = self.problem, np.zeros((len(self.problem.variables), 0))
        state.long_run = np.array(values.get("long_run", ()), float)
        named = Parameters(*(values.get(name, none) for name in Parameters._fields))
        vectors = self.coordinates.vectors(state.long_run)
        state.system = problem.system(named, self.restrictions, vectors)
        if self.gaps:
            state.values = problem.working_values(self.gaps.filled(values))
            state.see(self.sample, problem.layout, self.dof)

    def unnamed(self, state: Chain) -> dict[str, Array]:
        return {"long_run": state.long_run} if len(state.long_run) else {}

    def draw_unnamed(self, rng: np.random.Generator, draw: Mapping[str, Array]) -> dict[str, Array]:
        """Written relations determine it. Otherwise any basis of their span is as likely."""
        if not len(self.coordinates.scale):
            return {}
        vectors, prior = self.problem.working_vectors(draw["cointegration"].T), self.prior
        if isinstance(self.coordinates, FreeSpace):
            return {"long_run": random_basis(rng, vectors, len(vectors)).ravel()}
        loadings = prior.loadings.reshape(vectors.size, -1)
        return {"long_run": np.linalg.lstsq(loadings, (vectors - prior.centre).ravel())[0]}

    def _graph_values(self, long_run: Array, system: System) -> dict[str, Array]:
        (vectors, coefficients, impact), layout = system, self.problem.layout
        size, forcing, root = layout.regressors, layout.forcing, np.sqrt(self.prior.precision)
        whiten = np.linalg.inv(impact)
        standardised = whiten @ coefficients
        corrections = standardised[forcing:, size:] @ np.linalg.cholesky(vectors.T @ vectors)
        values = {
            "long_run": long_run,
            "variance_log__": 2 * np.log(np.diag(impact)),
            "corrections": corrections * root[size + forcing],
            "slopes": standardised[:, :size] * root[:size],
            "contemporaneous": -whiten[np.tri(len(impact), k=-1, dtype=bool)] * root[-1],
        }
        return {name: value for name, value in values.items() if value.size}

    def _expected(self, vectors: Array, moments: Array) -> System:
        """Each regression's coefficients and variance at their posterior means given `vectors`."""
        layout, vectors = self.problem.layout, np.ascontiguousarray(vectors)
        factor = relation_factor(moments, layout, vectors)
        variances = residual_squares(factor, layout) / (self.dof - 2)
        noise = np.zeros((layout.variables, len(factor)))
        return System(vectors, *reduced_form(factor, layout, variances, noise))

    def initial_values(self) -> dict[str, Array]:
        mode = self.coordinates.mode
        system = self._expected(self.coordinates.vectors(mode), self.moments)
        values = self._graph_values(mode, system) | self.gaps.point(self.gaps.start)
        del values["variance_log__"]
        return values

    def _mean_moments(self, posterior: xr.Dataset) -> Array:
        """The posterior moments, averaged over the draws of any missing values."""
        if not self.gaps:
            return self.moments
        problem, count = self.problem, posterior.sizes["chain"] * posterior.sizes["draw"]
        total = np.zeros_like(self.sample.settled)
        for part in in_blocks(posterior, 3 * self.observed.size):
            for values in np.concatenate(problem.working_values(self.gaps.completed(part))):
                total += completed_moments(self.sample, problem.layout, values)
        return total / count

    def _central(self, posterior: xr.Dataset) -> Parameters:
        """One set of parameters to stand for the posterior, with a leading axis of length 1.

        The mean of alpha beta' has too high a rank, and beta may have no mean. So this takes the
        draw of beta whose span is nearest, on average, to the others', and the mean of everything
        else given it. Distance is by the correlation of the relations over the sample.
        """
        if self.edited:
            return self._typical_draw(posterior)
        problem, moments = self.problem, self._mean_moments(posterior)
        vectors = problem.working_vectors(stacked(posterior).cointegration.mT)
        bases = np.linalg.qr(concentrate(moments, problem.layout)[0].T @ vectors)[0]
        closeness = ((bases @ bases.mT).mean(axis=0) @ bases * bases).sum(axis=(1, 2))
        chosen = vectors[closeness.argmax()]
        central = problem.parameters(self._expected(chosen, moments), self.restrictions)
        return Parameters(*(value[None] for value in central))

    def _typical_draw(self, posterior: xr.Dataset) -> Parameters:
        """For an edited graph, whose means have no formula: the draw that fits most as they do."""
        draws, problem = stacked(posterior), self.problem
        recent = Columns(*(part[-40:] for part in problem.split(self.gaps.start)))
        errors = problem.residuals(draws, recent) @ problem.unscale
        at = np.argmin(np.sum((errors - errors.mean(axis=0)) ** 2, axis=(1, 2)))
        chosen = Parameters(*(value[[at]] for value in draws))
        return chosen._replace(impact=draws.impact.mean(axis=0, keepdims=True))

    def central(self, request: ForecastRequest) -> Read:
        return self._central(request.posterior)._asdict().__getitem__

    def terms(self, read: Read, outside: pd.DataFrame) -> tuple[Array, Array]:
        dates = outside.index[self.lags :]
        first = self.data.index.searchsorted(dates[0])
        known = self.problem.known(dates, outside.iloc[self.lags :], first)
        return levels_form(self.problem, read_parameters(read, self.dims), *known)

    def impact(self, read: Read) -> Array:
        return read("impact")

    def explosive(self, read: Read, lags: Array) -> NDArray[np.bool_]:
        return explosive(self.problem, read_parameters(read, self.dims))

    def _in_pieces(self, request: ForecastRequest) -> bool:
        """Never, since every forecast counts its explosive paths."""
        return False

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        note = (
            "Some parameter draws have an explosive root. They are kept, so at long horizons "
            "quantiles are steadier than means."
        )
        return replace(super().dynamics(request), unstable_note=note)

    @property
    def unit_roots(self) -> int:
        return len(self.problem.variables) - self.restrictions.rank

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """alpha beta' too. Without written relations, alpha and beta alone mean nothing."""
        product = xr.dot(posterior["adjustment"], posterior["cointegration"], dim="relation")
        arbitrary = ["adjustment", "cointegration"] if self.restrictions.whole_space else []
        return posterior.drop_vars(arbitrary).assign(long_run_matrix=product)

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        causes = []
        for name, absent in self.observed.isna().items():
            if (longest := absent.groupby((~absent).cumsum()).sum().max()) >= LONG_GAP:
                causes.append(
                    f"{name!r} is missing for {longest} dates in a row, where the model can use it "
                    "to explain the rest in several ways. Shorten the sample, or drop that column."
                )
        if self.prior.loadings.size:
            causes.append(
                "A free coefficient is barely identified if little adjusts to its relation: check "
                "the rank with fc.johansen, or give it a prior with VECMPrior(coefficients=...)."
            )
        return causes
