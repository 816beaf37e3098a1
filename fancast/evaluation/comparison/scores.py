"""A fit's cross-validation scores, and their Monte Carlo error."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from fancast.compiling.kernels import Array

_BATCHES = 20


class Scores(NamedTuple):
    """The log density of each date, and then columns of the table of `compare`."""

    values: pd.Series
    mcse: float  #: of their sum
    refits: int
    unreliable_dates: int
    worst_date: str
    p: float = np.nan


def log_means(logs: Array) -> Array:
    """log mean exp over the first axis, without each batch of consecutive draws in turn."""
    batches = np.array_split(logs, _BATCHES)
    means = np.array([logsumexp(batch, axis=0, b=1 / len(batch)) for batch in batches])
    others = (np.delete(means, at, axis=0) for at in range(_BATCHES))
    return np.array([logsumexp(rest, axis=0, b=1 / len(rest)) for rest in others])


def jackknife_variance(replicates: Array) -> float:
    """That of a function of `log_means` (Künsch 1989).

    It allows for autocorrelation and, unlike the delta method, grows without limit when one draw
    has nearly all the weight.
    """
    return float((len(replicates) - 1) * np.var(replicates))
