"""One table of cross-validation for several fits."""

import html
import sys
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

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
from fancast.evaluation.comparison.future import future_scores
from fancast.evaluation.comparison.left_out import left_out_scores
from fancast.evaluation.comparison.scores import Scores
from fancast.models.contract.gibbs import LeavesOut
from fancast.models.results.fit import Fit

_EDIT = "Make the edit with model.edit, which a refit can repeat."


class Comparison(pd.DataFrame):
    """A table that shows ``attrs["method"]`` above itself."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def __repr__(self) -> str:
        return f"{self.attrs.get('method', '')}\n{super().__repr__()}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.attrs.get('method', ''))}</p>{self.to_html()}"


def compare(
    fits: Mapping[str, Fit],
    method: str = "stacking",
    *,
    by: str = "auto",
    refits: int = 10,
    start: object = None,
    variables: str | Sequence[str] | None = None,
    draws: int = 500,
    seed: int | None = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank fits by how well each predicts dates that it has not seen.

    Parameters
    ----------
    fits : dict
        Two or more fits by name.
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}
        How `arviz.compare` computes the weights.
    by : {"auto", "loo", "future"}
        "loo" leaves out one date at a time, by Pareto-smoothed importance sampling (Vehtari, Gelman
        and Gabry 2017). "future" sums log p(y[t] | y before t), and refits each model as often as
        it must. "auto" takes the first, which is quick, only where it can be trusted.
    refits : int
        For "loo" among `MASV` fits: at most how many unreliable dates of each to score by refits.
    start : date, optional
        For "future": the first date to score. By default, half way through the shared dates.
    variables : str or list of str, optional
        For "future": what to score. By default, all that every fit models. Each model still sees
        the past of all its own.
    draws : int
        For "future": of each refit.
    seed : int
        Of the refits.
    progress : bool
        Whether to say when a model is being refitted.

    Returns
    -------
    DataFrame
        The table of `arviz.compare`, unrounded and best first. ``se`` and ``dse`` include the Monte
        Carlo error, ``mcse``. It also has ``refits``, ``unreliable_dates`` (those whose score rests
        on very few draws) and ``worst_date``. ``attrs["method"]`` says which method was used and
        why, and ``attrs["scores"]`` has the scores, by fit and then by date.
    """
    require_fits("compare", fits)
    require_choice("method", method, ("stacking", "BB-pseudo-BMA", "pseudo-BMA"))
    require_choice("by", by, ("auto", "loo", "future"))
    refits, draws = require_count("refits", refits, 0), require_count("draws", draws, 50)
    rng = np.random.default_rng(require_seed(seed))
    windowed = start is not None or variables is not None
    if by == "loo" and (windowed or draws != 500):
        raise InputError('start, variables and draws apply only with by="future".')
    if by == "future" and refits != 10:
        warn('refits has no effect with by="future", which refits as often as it must.')
    may_refit = by == "auto" and all(map(_refittable, fits.values()))
    why = "as asked" if by == "future" or windowed else _against_loo(fits) if may_refit else ""
    told = "".join(
        f" {name!r} is given each date's actual {', '.join(fit.bound.exogenous)}."
        for name, fit in fits.items()
        if fit.bound.exogenous
    )
    if not why:
        results, line = _by_loo(fits, by == "loo", refits, rng)
        poor = [name for name, each in results.items() if each.unreliable_dates]
        if not (poor and may_refit):
            return _table(results, method, line + told)
        why = f"because leave-one-out is unreliable for {poor[0]!r}"
    for fit in fits.values():
        if not _refittable(fit):
            fit._require_unedited("A refit", _EDIT)
    cells, results = _shared_cells(fits, start, variables), {}
    line = f"Leave-future-out, one step ahead from {cells.index[0]} to {cells.index[-1]}, {why}."
    for name, fit in fits.items():
        if progress:
            print(f"Refitting {name!r} to leave out the future", file=sys.stderr)
        try:
            results[name] = future_scores(fit, cells, draws, rng)
        except InputError as error:
            raise InputError(f"{name!r} cannot be scored. {error}") from None
    return _table(results, method, line + told)


def _refittable(fit: Fit) -> bool:
    return fit.identification is None and (fit.model._changes_graph or not fit._edits.touched)


def _exact(fits: Mapping[str, Fit]) -> bool:
    return all(isinstance(fit.bound, LeavesOut) for fit in fits.values())


def _against_loo(fits: Mapping[str, Fit]) -> str:
    """Why leaving out one date would mislead, if that is known beforehand."""
    if len({type(fit.bound) for fit in fits.values()}) > 1:
        return "because the families differ"
    for name, fit in fits.items():
        if fit.bound.has_paths and not _exact(fits):
            return f"because the paths in {name!r} have seen any one date that is left out"
    try:
        require_same_sample(fits, levels=False)
    except InputError:
        return "because the fits model different dates or values"
    return ""


def _by_loo(
    fits: Mapping[str, Fit], asked: bool, refits: int, rng: np.random.Generator
) -> tuple[dict[str, Scores], str]:
    exact = _exact(fits)
    require_same_sample(fits, levels=not exact)
    for name in (name for name, fit in fits.items() if fit.bound.given_states and not exact):
        fault = f"The likelihood of {name!r} is given paths that saw each date, which flatters it."
        if not asked:
            raise InputError(f"{fault} Only refits can avoid that. {_EDIT}")
        warn(f'{fault} Use by="future".')
    results = {name: left_out_scores(fit, exact, refits, rng) for name, fit in fits.items()}
    if asked:
        why = "as asked"
    elif exact:
        why = "which is exact in this family"
    elif any(fit.bound.has_paths for fit in fits.values()):
        why = "because a fit cannot be refitted; it flatters changing variances"
    else:
        why = "which is reliable since no unknown belongs to a date"
    given = "all the others" if exact else "those before"
    return results, f"Leave-one-out, of each date given {given}, {why}."


def _table(results: Mapping[str, Scores], method: str, line: str) -> pd.DataFrame:
    import arviz_stats
    from arviz_stats.utils import ELPDData

    scores = pd.DataFrame({name: each.values for name, each in results.items()})
    own = pd.DataFrame(results.values(), list(results)).drop(columns=["values", "p"])
    relative = scores.sub(scores.max(axis=1), axis=0)  # or the weights could underflow
    fixed: Any = {"se": 0.0, "n_samples": 0, "scale": "log", "warning": False, "good_k": None}
    fixed["n_data_points"] = len(scores)
    entries = {
        name: ELPDData(elpd=x.values.sum(), p=x.p, elpd_i=xr.DataArray(relative[name]), **fixed)
        for name, x in results.items()
    }
    table = Comparison(arviz_stats.compare(entries, method=method, round_to="none").join(own))
    error, best = table["mcse"], table["rank"] == 0
    table["se"] = np.hypot(scores.std(ddof=0)[table.index] * len(scores) ** 0.5, error)
    table["dse"] = np.sqrt(table["dse"] ** 2 + error**2 + error.iloc[0] ** 2).mask(best, 0.0)
    table["p_worse"] = ndtr(-table["elpd_diff"] / table["dse"].mask(best))
    if len(poor := table.index[table["unreliable_dates"] > 0]):
        line += f" Some scores rest on very few draws, as at {table.at[poor[0], 'worst_date']}."
    table.attrs = {"method": line, "scores": scores.to_dict()}
    return table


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
