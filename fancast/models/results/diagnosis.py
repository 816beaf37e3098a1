"""Whether the chains can be trusted, and what to do if not."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.limits import LARGEST_THIN
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.editing import EditRecord
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.prediction.moments import MONITORED
from fancast.models.results.mixing import mixing

#: The thresholds of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
LARGEST_DIVERGENT_SHARE = 0.01
#: Ranking every element's draws is slow. Of a variable with over twice this many, we judge
#: those whose means over `_BATCHES` stretches of each chain differ most.
_SUSPECTS, _BATCHES = 1000, 10
_FORMATS = {
    "r_hat": "{:.3f}".format,
    "ess_bulk": "{:,.0f}".format,
    "ess_tail": "{:,.0f}".format,
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The result of `Fit.diagnose`.

    Attributes
    ----------
    table : DataFrame
        For each variable, the worst rank-normalised R-hat, bulk ESS and tail ESS among its
        elements, and which element has the lowest bulk ESS. The rows ``forecast_mean`` and
        ``forecast_spread`` are of each draw's predictive distribution, up to two years ahead.
    divergences : int
        Kept draws in which a NUTS trajectory diverged.
    acceptance : dict
        The mean acceptance rate of each kind of move.
    problems : tuple of str
        What is wrong and what to do. Empty when `ok`.
    """

    table: pd.DataFrame
    divergences: int
    acceptance: dict[str, float]
    problems: tuple[str, ...]
    _slowest: dict[str, tuple[int, ...]] = field(default_factory=dict)  #: those elements' indices

    @property
    def ok(self) -> bool:
        """Whether R-hat is at most 1.01, bulk ESS at least 400, and at most 1% of draws diverge."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """The conclusion, in words."""
        if not self.ok:
            return " ".join(["NOT converged.", *self.problems])
        return (
            f"Converged: R-hat at most {self.table['r_hat'].max():.3f}, "
            f"bulk ESS at least {self.table['ess_bulk'].min():,.0f}."
        )

    def _rates(self) -> str:
        rates = (f"{name.replace('_', ' ')}: {rate:.0%}" for name, rate in self.acceptance.items())
        return "; ".join([f"Divergences: {self.divergences}", *rates])

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(formatters=_FORMATS), self._rates(), self.verdict])

    def _repr_html_(self) -> str:
        return (
            f"{self.table.to_html(formatters=_FORMATS, border=0)}<p>{html.escape(self._rates())}"
            f"</p><p><strong>{html.escape(self.verdict)}</strong></p>"
        )


def _fixed(variable: xr.DataArray) -> np.ndarray:
    """Which elements are the same in every draw, up to rounding, as those that a model fixes."""
    values = variable.values
    return np.ptp(values, axis=(0, 1)) <= 1e-12 * np.abs(values).max(axis=(0, 1))


def frozen(bound: BoundModel, posterior: xr.Dataset, edits: EditRecord) -> list[str]:
    """The unknowns with an element that never moved, though the model does not fix it.

    What a family fixes has the same value at the start of a fresh chain. NUTS moves all or nothing.
    """
    draws = {str(k): x for k, x in posterior.items() if x.dtype.kind == "f" and x.size}
    ends = {name: x.isel(chain=[0], draw=[0, -1]) for name, x in draws.items()}
    still = {name: _fixed(x) for name, x in draws.items() if _fixed(ends[name]).any()}
    whole = [name for name in still if still[name].all()]
    if not isinstance(bound, GibbsSampled):
        return whole if len(whole) == len(draws) else []
    given = [f"{kind} {{}}" for kind in ("a new prior for", "the added variable")]
    names = [name for name in whole if any(text.format(name) in edits.changes for text in given)]
    excused = set(edits.replaced)
    if any(f"{name} fixed" in edits.changes for name in excused - set(bound.dims)):
        excused.update(edits.touched)  # some of which are computed from it
    own = [x for x in still if x in bound.dims and x not in excused and still[x].any()]
    start = bound.draw(bound.start(np.random.default_rng(0), 0)) if own else {}
    for name in own:
        if (still[name] & ~np.isclose(ends[name].values[0, 0], start[name], 1e-5, 1e-9)).any():
            names.append(name)
    return names


def _suspects(values: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Of very many elements, (element, chain, draw), those whose level or spread wanders most."""
    length = values.shape[-1] // _BATCHES
    if len(free) <= 2 * _SUSPECTS or length < 2:
        return free
    scores = []
    for chosen in np.array_split(free, len(free) // _SUSPECTS):
        part = values[chosen, :, : length * _BATCHES].reshape(len(chosen), -1, length)
        part = part - part.mean(axis=(1, 2), keepdims=True)
        scores.append([x.mean(axis=2).var(axis=1) / x.var(axis=(1, 2)) for x in (part, abs(part))])
    return free[np.unique(np.argsort(np.hstack(scores))[:, -_SUSPECTS:])]


def _summarise(variable: xr.DataArray) -> tuple[float, float, float, str, tuple[int, ...]] | None:
    """None for a variable with no free element."""
    chains, draws, *shape = variable.shape
    variable = variable if variable.dtype.kind == "f" else variable.astype(float)
    values = np.moveaxis(variable.values.reshape(chains, draws, math.prod(shape)), -1, 0)
    if not np.isfinite(values).all() or draws < 4:
        return np.nan, np.nan, np.nan, "", (0,) * len(shape)
    free = np.flatnonzero(~_fixed(variable))
    if not len(free):
        return None
    with np.errstate(all="ignore"):
        free = _suspects(values, free)
    r_hat, bulk, tail = mixing(values[free])
    worst = np.unravel_index(free[np.argmin(bulk)], shape)
    labels = (
        str(variable.get_index(dim)[at]) for dim, at in zip(variable.dims[2:], worst, strict=True)
    )
    return np.max(r_hat), np.min(bulk), np.min(tail), ", ".join(labels), tuple(map(int, worst))


def how_to_lengthen(settings: Mapping[Any, Any], factor: int) -> str:
    """The end of a sentence, for a fit with these attributes."""
    if "largest_thin" not in settings:
        return "by raising draws= or thin="
    return f"with thin={min(factor * int(settings['thin']), LARGEST_THIN)}"


def _on_forecast(table: pd.DataFrame) -> list[str]:
    """Whether chains that fall short do so for the forecast."""
    if (own := table[table.index.isin(MONITORED)]).empty:
        return []
    r_hat, ess = own["r_hat"].max(), own["ess_bulk"].min()
    result = "pass" if r_hat <= LARGEST_R_HAT and ess >= SMALLEST_ESS else "fall short"
    return [f"The forecast's own means and spreads {result}: R-hat {r_hat:.3f}, ESS {ess:,.0f}."]


def diagnose(
    monitored: xr.Dataset,
    statistics: xr.Dataset,
    advice: list[str],
    stuck: Sequence[str] = (),
    settings: Mapping[Any, Any] | None = None,
    span: float = 1,
) -> Diagnosis:
    """Judge draws with dimensions (chain, draw, ...). `advice` is added if they fall short.

    `stuck` are the unknowns that are `frozen`, which R-hat cannot show in one chain. `settings` are
    the fit's attributes. A draw that has `span` times the usual sweeps has more chances to diverge.
    """
    rows = {str(name): row for name in monitored if (row := _summarise(monitored[name]))}
    slowest, cells = {k: row[4] for k, row in rows.items()}, {k: row[:4] for k, row in rows.items()}
    table = pd.DataFrame.from_dict(cells, orient="index", columns=[*_FORMATS, "slowest"])
    problems = []
    if stuck and monitored.sizes["draw"] >= 4:
        problems.append(
            f"The sampler never moved {', '.join(stuck)}, so the draws are not of the posterior. "
            "Raise tune=, or try another sampler=."
        )
    if table.empty or table[["r_hat", "ess_bulk"]].isna().any(axis=None):
        problems.append("There are too few draws to judge, or some are not finite. Raise draws=.")
    else:
        r_hat, ess = table["r_hat"], table["ess_bulk"]
        if r_hat.max() > LARGEST_R_HAT:
            problems.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above 1.01.")
        if ess.min() < SMALLEST_ESS:
            problems.append(f"Bulk ESS is {ess.min():.0f} for {ess.idxmin()}, below 400.")
        if problems:
            factor = max(2, math.ceil(2 * SMALLEST_ESS / ess.min()))
            remedy = f"Run about {factor} times as long, {how_to_lengthen(settings or {}, factor)}."
            problems += [*_on_forecast(table), remedy]
        # No model fixes a log variance, and one chain has no other to show that it is stuck.
        if "log_variance" in monitored and _fixed(monitored["log_variance"]).any():
            problems.append("A log variance never moved. Check the data for a huge outlier.")
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    total = monitored.sizes["chain"] * monitored.sizes["draw"]
    if divergences > (1 - (1 - LARGEST_DIVERGENT_SHARE) ** max(span, 1)) * total:
        problems.append(
            f"{divergences:,} of {total:,} draws had a divergence. Raise tune= or, for NUTS on "
            "the graph, target_accept=; or tighten the prior."
        )
        if "energy" in statistics:  # which only plain NUTS records
            problems.append(
                "Plain NUTS also diverges at a restriction such as stability: use the default "
                "sampler there."
            )
    rates = sorted(str(name) for name in statistics if "accept" in str(name))
    acceptance = {name: float(statistics[name].mean()) for name in rates}
    return Diagnosis(
        table, divergences, acceptance, (*problems, *advice) if problems else (), slowest
    )
