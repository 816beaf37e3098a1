"""What a conjugate VAR asks of its data: refusals, and warnings that suit series in levels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.data.traits import rise
from fancast.errors import InputError
from fancast.forecasting.checks import quoted
from fancast.models.components.autoregressions import SPARE_DATES
from fancast.models.conjugate.bound import BoundConjugateVAR
from fancast.models.conjugate.pandemic import FREE_DATES
from fancast.models.conjugate.problem import SUMS

_FEWEST_DATES = 40  #: for judging the form of a series


def require_sound_pandemic(
    dates: pd.PeriodIndex, elapsed: Array, weights: Array, lags: int, exog: int
) -> None:
    """Refuse a pandemic whose multiples cannot be estimated, or that leaves the prior no scale."""
    before, needed = int(np.sum(elapsed < 0)), 2 * lags + 1 + exog + SPARE_DATES
    if before < needed:
        raise InputError(
            f"The pandemic begins in {dates[0] - int(elapsed[0])}, and the data have {before} rows "
            f"before it. The prior takes its scale from those, and needs {needed}. Start the data "
            "earlier, or leave out pandemic=."
        )
    for date in dates[np.isin(elapsed, range(FREE_DATES)) & (weights != 1)]:
        raise InputError(
            f"{date} is in outliers=, and pandemic= estimates the size of its errors. Leave it out "
            "of outliers=."
        )


def _rises(series: pd.Series) -> bool:
    return rise(series) > 0.9


def form_warnings(bound: BoundConjugateVAR) -> Iterator[str]:
    """Warn of trends that start from 0."""
    problem, known = bound.problem, bound.gaps.known
    usual = known.iloc[: problem.lags + int(np.sum(problem.elapsed < 0))]
    columns = [series.dropna() for _, series in usual.items()]
    rebased = []
    for at, series in enumerate(columns):
        start = problem.sums[at, 1 + at]
        if len(series) < _FEWEST_DATES:
            continue
        span = np.ptp(series) / problem.scale[at]  # like `start`, in residual sds
        if SUMS in problem.dummies and abs(start) < 5 < span / 10 and _rises(series):
            rebased.append(series.name)
    if rebased:
        yield (
            f"The trend in {quoted(rebased)} starts from about 0, where the sum-of-coefficients "
            "prior has no hold on it. Add a constant, as by taking the log of an index that starts "
            "at 100 and not at 1."
        )
