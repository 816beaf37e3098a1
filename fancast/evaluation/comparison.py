"""One table of leave-one-date-out cross-validation for several fits."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fancast.errors import InputError, require_choice, warn
from fancast.evaluation.alignment import require_fits, require_same_sample
from fancast.models.base.fit import Fit
from fancast.models.masv.analysis import MASVFit


def compare(fits: Mapping[str, Fit], method: str = "stacking") -> pd.DataFrame:
    """Rank fits by how well each predicts a date from all the other dates.

    The score is the sum over dates of log p(y[t] | y at every other date), by Pareto-smoothed
    importance sampling (Vehtari, Gelman and Gabry 2017). It measures fit, not forecasting skill.

    Parameters
    ----------
    fits : dict
        Two or more fits by name, whose likelihoods cover the same values on the same dates. A fit
        without a ``log_likelihood`` group is given one.
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}
        How `arviz.compare` computes the weights.

    Returns
    -------
    DataFrame
        The table of `arviz.compare`, unrounded and best first, with two more columns:
        ``unreliable_dates`` counts the dates whose Pareto k is too high, and ``worst_date`` is the
        date with the highest.
    """
    import arviz_stats

    require_fits("compare", fits)
    require_choice("method", method, ("stacking", "BB-pseudo-BMA", "pseudo-BMA"))
    require_same_sample(fits, levels=False)
    if len({isinstance(fit, MASVFit) for fit in fits.values()}) > 1:
        warn(
            "An MASV's score uses all that later dates reveal about a date, and a VAR's holds its "
            "lags fixed, which favours the MASV. Compare these families on their forecasts."
        )
    for fit in fits.values():
        if "log_likelihood" not in fit.idata.children:
            fit.add_log_likelihood()
    scores = {}
    for name, fit in fits.items():
        with warnings.catch_warnings():  # the table counts these dates
            warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
            scores[name] = arviz_stats.loo(fit.idata, pointwise=True, reff=_efficiency(fit))
    table = arviz_stats.compare(scores, method=method, round_to="none")
    shapes = {name: score.pareto_k.to_series() for name, score in scores.items()}
    return table.assign(
        unreliable_dates=[int((shapes[name] > scores[name].good_k).sum()) for name in table.index],
        worst_date=[shapes[name].idxmax() for name in table.index],
    )


def _efficiency(fit: Fit) -> float:
    """The likelihood's ESS per draw. ArviZ would take it from every element of the posterior."""
    from arviz_stats.base import array_stats

    logs = np.asarray(fit.idata["log_likelihood/y"])
    chains, draws, dates = logs.shape
    if chains * draws < 100:
        raise InputError(f"compare needs 100 or more draws in each fit, not {chains * draws}.")
    logs = logs[..., :: max(1, dates // 50)]
    sizes = array_stats.ess(np.exp(logs - logs.max(axis=(0, 1))), 0, 1, method="mean")
    return min(float(np.nanmean(sizes)) / (chains * draws), 1.0)
