"""One table of cross-validation for several fits."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.dates import locate
from fancast.data.frames import require_columns
from fancast.errors import InputError, require_choice, require_count, require_seed, warn
from fancast.evaluation.comparison.alignment import (
    in_levels,
    require_fits,
    require_same_censoring,
    require_same_sample,
    require_same_values,
)
from fancast.evaluation.comparison.future import FEWEST_PATHS, future_scores
from fancast.evaluation.comparison.left_out import left_out_score, pointwise_score
from fancast.models.masv.analysis import MASVFit
from fancast.models.results.fit import Fit

type Scored = tuple[Any, dict[str, Any]]  #: ArviZ's pointwise result, and our own columns


def compare(
    fits: Mapping[str, Fit],
    method: str = "stacking",
    *,
    by: str = "loo",
    refits: int = 10,
    start: object = None,
    variables: str | Sequence[str] | None = None,
    draws: int = 500,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Rank fits by how well each predicts dates that it has not seen.

    Parameters
    ----------
    fits : dict
        Two or more fits by name.
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}
        How `arviz.compare` computes the weights.
    by : {"loo", "future"}
        "loo" sums log p(y[t] | y at every other date), by Pareto-smoothed importance sampling
        (Vehtari, Gelman and Gabry 2017). It is quick, but suits only fits of one family to the same
        values and dates. "future" sums log p(y[t] | y before t), which means the same in every
        family and measures forecasting skill. It refits each model as often as it must.
    refits : int
        For "loo": at most how many of each fit's unreliable dates to score by refitting without
        them. It applies to an unedited `MASV` or `TVPVAR`.
    start : date, optional
        For "future": the first date to score. By default, half way through the shared dates.
    variables : str or list of str, optional
        For "future": what to score. By default, all that every fit models. Each model still sees
        the past of all its own.
    draws : int
        For "future": of each refit.
    seed : int
        Of the refits.

    Returns
    -------
    DataFrame
        The table of `arviz.compare`, unrounded and best first, with three more columns:
        ``refits``, ``unreliable_dates`` (those whose score rests on very few draws) and
        ``worst_date``. ``attrs["scores"]`` has the scores, by fit and then by date.
    """
    import arviz_stats

    require_fits("compare", fits)
    require_choice("method", method, ("stacking", "BB-pseudo-BMA", "pseudo-BMA"))
    require_choice("by", by, ("loo", "future"))
    refits, draws = require_count("refits", refits, 0), require_count("draws", draws, 50)
    rng = np.random.default_rng(require_seed(seed))
    if by == "future":
        if refits != 10:
            warn('refits has no effect with by="future", which refits as often as it must.')
        results = _by_future(fits, start, variables, draws, rng)
    elif start is not None or variables is not None or draws != 500:
        raise InputError('start, variables and draws apply only with by="future".')
    else:
        results = _by_loo(fits, refits, rng)
    scores = {name: score for name, (score, _) in results.items()}
    table = arviz_stats.compare(scores, method=method, round_to="none")
    table = table.join(pd.DataFrame([own for _, own in results.values()], list(results)))
    table.attrs["scores"] = {name: s.elpd_i.to_series().to_dict() for name, s in scores.items()}
    return table


def _by_loo(fits: Mapping[str, Fit], refits: int, rng: np.random.Generator) -> dict[str, Scored]:
    require_same_sample(fits, levels=False)
    if len({isinstance(fit, MASVFit) for fit in fits.values()}) > 1:
        warn(
            "An MASV's score uses all that later dates reveal about a date, and a VAR's holds its "
            'lags fixed, which favours the MASV. Compare these families with by="future".'
        )
    elif len({type(fit) for fit in fits.values()}) > 1:
        warn(
            "Later dates reveal more about a date in a family with trends or drift than in one "
            'without. Compare different families with by="future".'
        )
    results = {}
    for name, fit in fits.items():
        score, done = left_out_score(fit, refits, rng)
        shapes = score.pareto_k.to_series()
        own = {
            "unreliable_dates": int((shapes > score.good_k).sum()),
            "worst_date": shapes.idxmax(),
        }
        results[name] = score, own | {"refits": done}
    return results


def _shared_cells(fits: Mapping[str, Fit], start: object, variables: Any) -> pd.DataFrame:
    """The values to score, in the user's units."""
    frames = {name: in_levels(fit, fit.bound.observed) for name, fit in fits.items()}
    if len({frame.index.freqstr for frame in frames.values()}) > 1:
        raise InputError("The fits have dates of different frequencies. Fit all to one.")
    cells = reduce(lambda one, other: one.align(other, "inner")[0], frames.values())
    if cells.empty:
        raise InputError("The fits share no variable, or no date. Give their columns one name.")
    if variables is not None:
        names = list(dict.fromkeys([variables] if isinstance(variables, str) else variables))
        require_columns(cells.columns, names, "the variables that every fit models")
        cells = cells[names]
    cells = cells.iloc[len(cells) // 2 if start is None else locate(cells.index, start) :]
    if cells.notna().any(axis=1).sum() < 2:
        raise InputError("There are fewer than two dates to score. Choose an earlier start=.")
    require_same_values(
        {name: frame.loc[cells.index, cells.columns] for name, frame in frames.items()}
    )
    require_same_censoring(fits, cells)
    return cells


def _by_future(
    fits: Mapping[str, Fit], start: object, variables: Any, draws: int, rng: np.random.Generator
) -> dict[str, Scored]:
    for fit in fits.values():
        fit._require_unedited("A refit", 'Compare edited fits with by="loo".')
    cells, results = _shared_cells(fits, start, variables), {}
    seen = cells.notna().any(axis=1)
    for name, fit in fits.items():
        try:
            scores, support, refits = future_scores(fit, cells.index, list(cells), draws, rng)
        except InputError as error:
            raise InputError(f"{name!r} cannot be scored. {error}") from None
        scores, support = scores[seen], support[seen]
        own = {
            "unreliable_dates": int((support < FEWEST_PATHS).sum()),
            "worst_date": str(support.idxmin()),
        }
        score = pointwise_score(scores.to_numpy(), list(scores.index.astype(str)))
        results[name] = score, own | {"refits": refits}
    return results
