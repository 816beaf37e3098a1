"""Distributions in which a value below its floor counts as at the floor."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from fancast.forecasting.dynamics import Array
from fancast.forecasting.judgement.two_piece import TwoPieceNormal


def _nearer_tail(each: TwoPieceNormal, floor: Array | float) -> tuple[Array, Array, Array]:
    """The floor's distance from the mode in sds, and that side's sd and doubled probability."""
    sd, mass = each._side(floor < each.mode)
    return np.abs(floor - each.mode) / sd, sd, mass


def log_mass(each: TwoPieceNormal, floor: Array | float) -> Array:
    """The log probability of being at or below `floor`, which holds far into the tail."""
    distance, _, mass = _nearer_tail(each, floor)
    tail = np.log(mass) + log_ndtr(-distance)
    return np.where(floor < each.mode, tail, np.log1p(-np.exp(tail)))


def floored_mean(each: TwoPieceNormal, floor: float) -> Array:
    """The mean of the greater of a value and `floor`."""
    distance, sd, mass = _nearer_tail(each, floor)
    beyond = np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance)
    return np.where(floor < each.mode, each.mean(), floor) + mass * sd * beyond
