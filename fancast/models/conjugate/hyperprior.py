"""The hyperparameters: their priors, and the unbounded coordinates in which they are sampled."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from fancast.compiling.kernels import Array
from fancast.inference.evidence.priors import Prior, log_gamma, log_odds_beta
from fancast.models.conjugate.prior import SHRINKAGES, ConjugateVARPrior

#: Hyperparameters by name, as numbers or as a graph's variables. One that is left out is absent.
type Values = Mapping[str, Any]

SCALE, DECAY = "pandemic_scale", "pandemic_decay"
_log_gamma = cache(log_gamma)  # a `Hyperprior` must pickle, and so cannot keep these functions


def gamma_from(mode: float, sd: float) -> tuple[float, float]:
    """The shape and rate of the gamma distribution with this mode and standard deviation."""
    rate = (mode + math.hypot(mode, 2 * sd)) / (2 * sd**2)
    return 1 + mode * rate, rate


def beta_from(mode: float, sd: float) -> tuple[float, float]:
    """The two shapes of the beta distribution with this mode and standard deviation."""

    def excess(size: float) -> float:
        return (1 + mode * size) * (1 + (1 - mode) * size) / ((2 + size) ** 2 * (3 + size)) - sd**2

    size = brentq(excess, 0, sd**-2)
    return 1 + mode * size, 1 + (1 - mode) * size


class Hyperprior:
    """The prior of the hyperparameters, with `scales` free multiples for a pandemic's first dates.

    A *position* has the log of each free shrinkage, the log odds of the decay, and the log of each
    multiple less 1. These are also PyMC's value variables. Each multiple is Pareto, with density
    1 / s^2 above 1.
    """

    def __init__(self, prior: ConjugateVARPrior, scales: int) -> None:
        self.scales = scales
        self.fixed: dict[str, float] = {}
        self.gammas: dict[str, tuple[float, float]] = {}  #: shape and rate
        self.beta: tuple[float, float] | None = None
        #: The name of each free hyperparameter's value variable, and where it lies in a position.
        self.places: dict[str, tuple[str, int | slice]] = {}
        for name in (*SHRINKAGES, *[DECAY] * bool(scales)):
            mode, sd = getattr(prior, name), getattr(prior, f"{name}_sd")
            if mode is not None and not sd:
                self.fixed[name] = mode
            elif name == DECAY:
                self.beta = beta_from(mode, sd)
                self.places[name] = f"{name}_logodds__", len(self.places)
            elif mode is not None:
                self.gammas[name] = gamma_from(mode, sd)
                self.places[name] = f"{name}_log__", len(self.places)
        self.size = len(self.places) + scales
        if scales:
            self.places[SCALE] = f"{SCALE}_interval__", slice(len(self.places), None)

    def values(self, position: Array) -> dict[str, Any]:
        """Every hyperparameter, free or fixed."""
        values = self.fixed | {name: np.exp(position[at]) for name, (_, at) in self.places.items()}
        if self.scales:
            values[SCALE] += 1
        if self.beta:
            values[DECAY] = expit(position[self.places[DECAY][1]])
        return values

    def position(self, values: Values) -> Array:
        """The inverse of `values`."""
        position = np.empty(self.size)
        for name, (_, at) in self.places.items():
            value = values[name]
            position[at] = logit(value) if name == DECAY else np.log(value - (name == SCALE))
        return position

    def point(self, position: Array) -> dict[str, Array]:
        """A position as the graph's value variables."""
        return {variable: position[at] for variable, at in self.places.values()}

    def priors(self) -> dict[str, Prior]:
        """Of each value variable."""
        priors = {name: _log_gamma(*parameters) for name, parameters in self.gammas.items()}
        if self.beta:
            priors[DECAY] = log_odds_beta(*self.beta)
        if self.scales:  # one over a Pareto multiple is uniform
            priors[SCALE] = log_odds_beta(1, 1)
        return {variable: priors[name] for name, (variable, _) in self.places.items()}

    def log_density(self, position: Array) -> float:
        """Of a position."""
        point = self.point(position)
        return float(sum(prior(point[name]).sum() for name, prior in self.priors().items()))

    def centre(self) -> Array:
        """The position of highest prior density."""
        odds = [self.beta[0] / self.beta[1]] if self.beta else []
        return np.log([*(a / b for a, b in self.gammas.values()), *odds, *[1.0] * self.scales])
