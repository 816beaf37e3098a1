"""The conjugate VAR bound to data: its chain, its labels, and its forecasts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from fancast.compiling.kernels import Array
from fancast.data.lags import regressor_names
from fancast.errors import InputError
from fancast.forecasting.derived import Piecewise
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.blocks import Block, run_blocks
from fancast.inference.chains import single_threaded
from fancast.models.components.gaps import Gaps
from fancast.models.conjugate.evidence import ConjugateVARIntegrand
from fancast.models.conjugate.hyperprior import DECAY, SCALE
from fancast.models.conjugate.leave_one_out import LeftOut
from fancast.models.conjugate.pandemic import multiples
from fancast.models.conjugate.problem import PriorRoot, Problem
from fancast.models.conjugate.sampler import sweep
from fancast.models.conjugate.sampler.conditional import lower_factor, solved
from fancast.models.conjugate.sampler.linear import Coefficients
from fancast.models.conjugate.sampler.proposal import Proposal
from fancast.models.conjugate.sampler.rotation import Rotation, is_lasting, rotate
from fancast.models.conjugate.sampler.state import Chain
from fancast.models.conjugate.simulation import Seeded
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.constant_var import ConstantVAR, Read
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.sampling import Condensable

#: With more coefficients than this, a fit keeps a `SEED` in place of each draw's `PARAMETERS`.
MOST_STORED = 5000
SEED = "parameter_seed"
#: Three digits are left at this condition number. Near 1e16, the processor's rounding decides
#: whether a Cholesky factorisation fails.
WORST_CONDITION = 1e13


class BoundConjugateVAR(ConstantVAR, Condensable):
    """See `BoundModel`."""

    integrand = ConjugateVARIntegrand
    tune = 300

    def __init__(self, data: pd.DataFrame, problem: Problem, exog: Sequence[str]) -> None:
        self.data, self.problem, self.exog = data, problem, tuple(exog)
        self.observed = data.drop(columns=list(exog)).iloc[problem.lags :]
        variables, hyperprior = list(self.observed.columns), problem.hyperprior
        self.gaps = Gaps(data[variables])
        self.lags, self.weights, self.shocks = problem.lags, problem.weights, variables
        #: Proposals in a sweep: one more where they are cheap, and where fewer are accepted.
        self.tries = (problem.mean.size <= MOST_STORED) + 1 + bool(hyperprior.scales)
        self.coords = {
            "date": self.observed.index,
            "series": variables,
            "other_series": variables,
            "equation": variables,
            "regressor": [*regressor_names(variables, problem.lags), *exog],
            **self.gaps.coords,
        }
        self.dims = {
            **dict.fromkeys(hyperprior.places, ()),
            "coefficients": ("equation", "regressor"),
            "covariance": ("series", "other_series"),
            **self.gaps.dims,
        }
        if hyperprior.scales:
            first = self.observed.index[problem.elapsed >= 0][: hyperprior.scales]
            self.coords["pandemic_date"] = first.rename("pandemic_date")
            self.dims[SCALE] = ("pandemic_date",)

    def condensed(self) -> BoundModel:
        if self.problem.mean.size <= MOST_STORED:
            return self
        condensed = _Condensed(self.data, self.problem, self.exog)
        condensed.preparation = self.preparation
        return condensed

    def graph(self) -> Graph:
        from fancast.models.conjugate.graph import build_graph

        return build_graph(self.problem, self.gaps, self.observed, self.dims, self.graph_coords())

    @cached_property
    def _lasting(self) -> Rotation | None:
        with single_threaded():
            return rotate(self.problem, self.problem.series) if is_lasting(self.problem) else None

    @cached_property
    def proposal(self) -> Proposal | None:
        """For the hyperparameters, if any is free."""
        with single_threaded():
            return sweep.proposal_for(self.bare_chain()) if self.problem.hyperprior.size else None

    def bare_chain(self) -> Chain:
        """One at the centre of the prior, which costs nothing to make."""
        problem = self.problem
        centre = problem.hyperprior.centre(), np.eye(len(problem.scale)), 0 * problem.mean
        return Chain(problem, self._lasting, problem.series.copy(), *centre)

    @cached_property
    def condition_number(self) -> float:
        """`Conditional.condition_number` at the likeliest hyperparameters, so free of any seed."""
        try:
            chain = self.bare_chain()
            if self.proposal:
                chain.move(self.proposal.centre)
            return chain.conditional.condition_number()
        except np.linalg.LinAlgError:
            return np.inf

    def start(self, rng: np.random.Generator, tune: int) -> Chain:
        if self.condition_number > WORST_CONDITION:
            raise InputError(
                "The prior's dummy observations are so precise, for its tightness, that they are "
                f"singular to rounding: their condition number is above {WORST_CONDITION:.0e}. "
                "Raise sum_of_coefficients or single_unit_root."
            )
        chain = self.bare_chain()
        if proposal := self.proposal:
            step = proposal.narrow.root @ rng.standard_normal(len(chain.position))
            chain.move(proposal.centre + 1.5 * step)
            if not sweep.is_possible(chain):
                chain.move(proposal.centre)
        run_blocks(sweep.given_hyperparameters(self.problem), rng, chain)
        return chain

    @cached_property
    def _blocks(self) -> list[Block]:
        return sweep.blocks(self.problem, self.proposal, self.tries)

    def blocks(self) -> list[Block]:
        return self._blocks

    def parts(self) -> list[Block]:
        return sweep.parts(self.problem, self.proposal, self.tries)

    def linear_states(self) -> Coefficients:
        return Coefficients(self.problem)

    def completed(self, chain: Chain) -> Array:
        return self.problem.scale * chain.series

    def hyperparameters(self, chain: Chain) -> dict[str, Array]:
        """Those that are free."""
        hyperprior = self.problem.hyperprior
        values = hyperprior.values(chain.position)
        return {name: values[name] for name in hyperprior.places}

    def coefficients(self, deviations: Array) -> Array:
        """In the user's units."""
        return self.problem.scale[:, None] * (self.problem.mean + deviations) / self.problem.sizes

    def covariance(self, impact: Array) -> Array:
        """In the user's units."""
        impact = self.problem.scale[:, None] * impact
        return impact @ impact.T

    def parameters(self, chain: Chain) -> dict[str, Array]:
        return self.hyperparameters(chain) | {
            "coefficients": self.coefficients(chain.deviations),
            "covariance": self.covariance(chain.impact),
        }

    def free_values(self, chain: Chain) -> dict[str, Array]:
        hyperprior, count = self.problem.hyperprior, len(chain.impact)
        root = PriorRoot(self.problem, hyperprior.values(chain.position))
        whiten = solved(chain.impact, np.eye(count))
        bartlett = lower_factor(whiten.T @ whiten)
        return {
            **hyperprior.point(chain.position),
            "coefficient_offsets": root.whitened(whiten @ chain.deviations),
            "precision_diagonal_log__": 2 * np.log(bartlett.diagonal()),
            "precision_lower": bartlett[np.tril_indices(count, -1)],
        }

    def _place(self, chain: Chain, values: Mapping[str, Array]) -> None:
        """Set a chain's hyperparameters and missing values."""
        series = self.gaps.filled(values) / self.problem.scale if self.gaps else None
        chain.move(self.problem.hyperprior.position(values), series)

    def restore(self, chain: Chain, values: Mapping[str, Array]) -> None:
        problem, scale = self.problem, self.problem.scale[:, None]
        self._place(chain, values)
        chain.deviations = values["coefficients"] * problem.sizes / scale - problem.mean
        chain.impact = np.linalg.cholesky(values["covariance"]) / scale

    def placed(self, posterior: xr.Dataset) -> Iterator[Chain]:
        """`restored`, without the coefficients and covariance. Draws that repeat share algebra."""
        chain = self.bare_chain()
        arrays = {
            name: posterior[name].values for name in self.dims if name not in sweep.PARAMETERS
        }
        for at in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
            self._place(chain, {name: values[at] for name, values in arrays.items()})
            yield chain

    def initial_values(self) -> dict[str, Array]:
        chain = self.start(np.random.default_rng(0), 0)
        point = self.point(chain)
        values = {name: value for name, value in point.items() if not name.endswith("__")}
        diagonal = np.exp(point["precision_diagonal_log__"])
        return values | self.hyperparameters(chain) | {"precision_diagonal": diagonal}

    def monitored(self, posterior: xr.Dataset) -> xr.Dataset:
        """What follows from a seed is independent given the rest, and needs no check."""
        if SEED not in posterior:
            return posterior
        rest = posterior.drop_vars(sweep.PARAMETERS)
        return rest.drop_vars(SEED) if len(rest) > 1 else rest

    def terms(self, read: Read, outside: pd.DataFrame) -> tuple[Array, Array]:
        coefficients, last = read("coefficients"), 1 + int(self.problem.lagged.sum())
        intercept = coefficients[..., None, :, 0]
        if self.exog:
            regressors = outside[list(self.exog)].to_numpy()[self.lags :]
            intercept = intercept + regressors @ coefficients[..., last:].mT
        return intercept, coefficients[..., 1:last]

    def multiples(self, read: Read, dates: pd.PeriodIndex) -> Array:
        """Those of any pandemic."""
        hyperprior = self.problem.hyperprior
        if not hyperprior.scales:
            return np.ones(1)
        decay = read(DECAY)[..., None] if hyperprior.beta else hyperprior.fixed[DECAY]
        elapsed = self.problem.elapsed[-1] + dates.asi8 - self.observed.index[-1].ordinal
        return multiples({SCALE: read(SCALE), DECAY: decay}, hyperprior.scales, elapsed)

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        """A large system's explosive paths go unmarked, since its draws are too many to test."""
        if not self._in_pieces(request):
            return super().dynamics(request)
        if SEED in request.posterior:
            return Seeded(self, request, SEED)
        return Piecewise(request.samples, partial(self._piece, request))

    @property
    def _integrable(self) -> bool:
        return self.edited.isdisjoint(sweep.PARAMETERS)

    def log_likelihood(self, posterior: xr.Dataset) -> Array:
        """With the coefficients and covariance integrated out, unless an edit bears on them."""
        if not self._integrable:
            return super().log_likelihood(posterior)
        left_out, last, rows = LeftOut(self.observed.notna().to_numpy()), None, list[Array]()
        for chain in self.placed(posterior):
            rows.append(rows[-1] if chain.conditional is last else left_out.log_densities(chain))
            last = chain.conditional
        return np.reshape(rows, (posterior.sizes["chain"], posterior.sizes["draw"], -1))

    def left_out_draws(self, rng: np.random.Generator, posterior: xr.Dataset) -> Array | None:
        if not self._integrable:
            return None
        left_out = LeftOut(self.observed.notna().to_numpy())
        rows = [left_out.draw(rng, chain) for chain in self.placed(posterior)]
        return np.reshape(rows, (posterior.sizes["chain"], -1, *self.observed.shape))

    def advice(self, posterior: xr.Dataset, statistics: xr.Dataset) -> list[str]:
        rate = statistics.get("hyperparameter_acceptance")
        if rate is None or rate.mean() > 0.2:
            return []
        return [
            "Few proposals for the hyperparameters are accepted. They may have two peaks, or "
            "depend on many missing values: plot their draws, or fix one by setting its sd to 0."
        ]


class _Condensed(BoundConjugateVAR):
    """Samples only what is small. `regenerated.py` computes the rest of a draw from its seed."""

    bulky = True

    def __init__(self, data: pd.DataFrame, problem: Problem, exog: Sequence[str]) -> None:
        super().__init__(data, problem, exog)
        self.dims = {k: v for k, v in self.dims.items() if k not in sweep.PARAMETERS} | {SEED: ()}
        needed = [block for block in self._blocks if self.gaps or block.moves != sweep.PARAMETERS]
        self._blocks = [*needed, Block("seed", sweep.draw_seed, (SEED,))]

    def parameters(self, chain: Chain) -> dict[str, Array]:
        return self.hyperparameters(chain) | {SEED: np.array(chain.seed)}
