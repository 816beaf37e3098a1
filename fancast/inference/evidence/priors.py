"""Log densities of priors, in the unconstrained coordinates that PyMC gives their variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, ndtr

from fancast.compiling.kernels import Array

type Prior = Callable[[Array], Any]  #: of each element


def normal(mean: Any = 0.0, sd: Any = 1.0) -> Prior:
    """Also that of a log-normal's log."""
    constant = np.log(sd * np.sqrt(2 * np.pi))
    return lambda x: -0.5 * ((x - mean) / sd) ** 2 - constant


def log_gamma(shape: Any, rate: Any) -> Prior:
    """Of a gamma's log."""
    constant = shape * np.log(rate) - gammaln(shape)
    return lambda x: constant + shape * x - rate * np.exp(x)


def log_inverse_gamma(shape: Any, scale: Any) -> Prior:
    """Of an inverse-gamma's log."""
    density = log_gamma(shape, scale)
    return lambda x: density(-x)


def bartlett(name: str, size: int, dof: float) -> dict[str, Prior]:
    """Of the coordinates in `numerics.wishart`, with the logs of the squares of the diagonal."""
    diagonal = log_gamma((dof - np.arange(size)) / 2, 0.5)
    return {f"{name}_diagonal_log__": diagonal, **({f"{name}_lower": normal()} if size > 1 else {})}


def bartlett_coordinates(name: str, point: dict[str, Array]) -> Array:
    """Those of `numerics.wishart`, from the variables of `bartlett`."""
    return np.append(point[f"{name}_diagonal_log__"] / 2, point.get(f"{name}_lower", ()))


def cut_normal(mean: float, sd: float) -> Prior:
    """Of 2 artanh x, for a normal x cut to (-1, 1)."""
    density, mass = normal(mean, sd), ndtr((1 - mean) / sd) - ndtr((-1 - mean) / sd)
    return lambda u: density(np.tanh(u / 2)) - np.log(2 * mass * np.cosh(u / 2) ** 2)


def log_odds_beta(first: float, second: float) -> Prior:
    """Of a beta's log odds."""
    constant = betaln(first, second)
    return lambda u: first * u - (first + second) * np.logaddexp(0, u) - constant
