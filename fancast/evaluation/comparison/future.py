"""One-step leave-future-out scores, with refits only where importance sampling fails.

A fit's forecast paths are linear Gaussian systems, so each gives the exact density of the next
date, given those before. Their product weights the paths by the dates that have since been seen.
When the weights grow too uneven the model is refitted (Bürkner, Gabry and Vehtari 2020).
A model that simulates its own paths takes those densities from its graph or, failing that, is
refitted at every date and scored by a kernel estimate.
"""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from fancast.compiling.kernels import Array
from fancast.data.memory import blocks
from fancast.errors import InputError, NotPointwiseError, collecting_warnings
from fancast.evaluation.comparison.scores import Scores, jackknife_variance, log_means
from fancast.evaluation.scoring.kernel import kernel_log_score
from fancast.forecasting.dynamics import Dynamics
from fancast.inference.chains import single_threaded
from fancast.models.components.floors import floor_table, floors_known
from fancast.models.contract.bound import BoundModel
from fancast.models.prediction.simulation import project
from fancast.models.preparation.data_checks import NamedDates
from fancast.models.results.fit import Fit

LARGEST_K = 0.7
_PATHS_PER_DRAW, _TUNE = 8, 300
_LEAST_SHARE = 0.04  #: of the paths, as an effective number, from which a date is still predicted
FEWEST_PATHS = 10  #: effective ones behind a score that is not counted as unreliable
_MOST_CELLS, _MOST_STEPS = 60, 24
_SURVEY_STEPS = 4  #: a model with surveys is refitted this often, since only a refit reads them


def sequential_densities(
    rng: np.random.Generator,
    dynamics: Dynamics,
    paths: int,
    values: Array,
    floors: Array,
    order: Array,
) -> Array:
    """Each value's log density on each path, (path, step, n), given the values before it.

    `values` and `floors` are (step, n), and `order` is that of the series within a step. A missing
    value gets 0. One at its floor gets its probability, and later ones are given a draw of it.
    """
    cells = [(t, i) for t in range(len(values)) for i in order if not np.isnan(values[t, i])]
    weights, result = np.zeros((len(cells), *values.shape)), np.zeros((paths, *values.shape))
    for at, cell in enumerate(cells):
        weights[at][cell] = 1.0
    means = dynamics.paths(np.zeros((paths, len(values), dynamics.shock_count)))
    each = len(cells) * len(values) * dynamics.shock_count
    for rows in blocks(paths if cells else 0, each):
        loadings = dynamics.part(rows).loadings(weights)
        # A factor from the loadings keeps its precision where an explosive covariance would not.
        root = np.linalg.qr(loadings.reshape(*loadings.shape[:2], -1).mT, "r")
        shocks = np.zeros((len(means[rows]), len(cells)))
        for at, (t, i) in enumerate(cells):
            mean, sd = means[rows, t, i] + np.vecdot(root[..., at], shocks), root[:, at, at]
            shock = (max(values[t, i], floors[t, i]) - mean) / abs(sd)
            if values[t, i] <= floors[t, i]:
                density = log_ndtr(shock)
                shock = ndtri_exp(density - rng.standard_exponential(len(shock)))
            else:
                density = -0.5 * (shock**2 + np.log(2 * np.pi * sd**2))
            result[rows, t, i], shocks[:, at] = density, shock * np.sign(sd)
    return np.nan_to_num(result, nan=-np.inf, neginf=-np.inf)


def _effective(logs: Array) -> float:
    return float(np.exp(2 * logsumexp(logs) - logsumexp(2 * logs)))


def _trusted(logs: Array) -> bool:
    from arviz_stats.base import array_stats

    share = _effective(logs) / len(logs)
    return share > 0.9 or (share > _LEAST_SHARE and array_stats.psislw(-logs)[1] <= LARGEST_K)


def _stretch(fit: Fit, dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """As many of `dates` as one refit may serve."""
    bound, outliers = fit.bound, fit._settled_model._expectations().outliers
    if any(edit.recipe for edit in fit.model.edits):  # which may say something else at each origin
        return dates[:1]
    count = bound.observed.shape[1]
    surveys = bound.data.shape[1] > count + len(bound.exogenous)
    dates = dates[: min(max(1, _MOST_CELLS // count), _SURVEY_STEPS if surveys else _MOST_STEPS)]
    if isinstance(outliers, NamedDates):  # a forecast does not know that they count for less
        for at in np.flatnonzero(outliers.weights(bound.observed.loc[dates]) != 1)[:1]:
            return dates[: at + 1]
    return dates


def _last_row_moved(fit: Fit) -> BoundModel:
    """Its model with other last values of the columns that a forecast neither has nor is given."""
    data = fit.bound.data.copy()
    for name in data.columns.difference([*fit.bound.observed, *fit.bound.exogenous]):
        furthest = (data[name] - data[name].iloc[-1]).abs().idxmax()
        data.loc[data.index[-1], name] = data.loc[furthest, name]
    bound = fit._settled_model.bind(data)
    bound.preparation = fit.bound.preparation
    return bound


def _graph_densities(fit: Fit, early: Fit, steps: int) -> Array | None:
    """The log density of the dates after `early`, (draw, step, 1), from the graph of all dates.

    None unless that graph has the same unknowns with the same meaning, as it has not if it
    standardises its data. None too if it reads another column at the date that it predicts.
    """
    if fit.bound.free_shapes != early.bound.free_shapes:
        return None
    try:
        whole, own = (each.bound.log_likelihood(early.posterior)[0] for each in (fit, early))
    except NotPointwiseError:
        return None
    moved = _last_row_moved(fit).log_likelihood(early.posterior.isel(draw=[0]))[0]
    if not (np.allclose(whole[:, : own.shape[1]], own) and np.allclose(whole[:1], moved)):
        return None
    return (whole + fit.bound.log_jacobian)[:, own.shape[1] :][:, :steps, None]


def _reweighted(densities: Array, scored: list[int] | slice) -> list[tuple[float, float, float]]:
    """For as many steps as can be trusted: the score, its support, and the variance it adds."""
    weights, rows, replicates, variance = np.zeros(len(densities)), [], np.zeros(1), 0.0
    for step, density in enumerate(densities.swapaxes(0, 1)):
        after = weights + density[:, scored].sum(axis=1)
        if step and not (_trusted(weights) and _effective(after) >= FEWEST_PATHS):
            break
        replicates = replicates + log_means(after) - log_means(weights)
        added = jackknife_variance(replicates) - variance
        rows.append((logsumexp(after) - logsumexp(weights), _effective(after), added))
        weights = weights + density.sum(axis=1)
        variance += added
    return rows


def future_scores(fit: Fit, cells: pd.DataFrame, draws: int, rng: np.random.Generator) -> Scores:
    """log p(`cells` at each date | all of the model's data before it), in the user's units.

    Each refit prepares its data afresh.
    """
    observed, data, dates, refits = fit.bound.observed, fit.data, cells.index, 0
    rows: list[tuple[float, float, float]] = []
    columns = list(observed.columns)
    scored = [columns.index(name) for name in cells]
    order = np.array([*scored, *(at for at in range(len(columns)) if at not in scored)])
    scored_all, thin = len(scored) == len(columns), max(1, fit.bound.thin // 2)
    while len(rows) < len(dates):
        ahead, (fit_seed, seed) = _stretch(fit, dates[len(rows) :]), rng.integers(2**32, size=2)
        origin, refits = ahead[0] - 1, refits + 1
        options = {"sampler": "direct", "check": False, "progress": False, "log_likelihood": False}
        try:
            with collecting_warnings():  # the fit itself gave them
                floors = floors_known(fit.bound.floors, origin)  # so that all censor alike
                model = fit.model._with(floors=floors, quarterly=False)
                rate, past = fit.idata.attrs.get("target_accept"), fit._given.loc[:origin]
                early = model.fit(
                    past, draws, _TUNE, 1, int(fit_seed), thin=thin, target_accept=rate, **options
                )
        except InputError as error:
            raise InputError(
                f"Its refit to {origin} failed; if that is too early, raise start=. {error}"
            ) from None
        exog = data.loc[ahead, list(fit.bound.exogenous)] if fit.bound.exogenous else None
        wanted = len(ahead), int(seed), "all", exog, _PATHS_PER_DRAW
        projection = project(early.bound, early.posterior, *wanted)
        request, dynamics = projection.request, projection.undone
        bounds = floor_table(fit.bound.floors, ahead, columns).to_numpy()
        known = data.loc[ahead, columns].where(observed.loc[ahead].notna()).to_numpy(copy=True)
        logs = np.log(np.maximum(known[:, projection.logged], np.finfo(float).tiny))
        jacobian = np.zeros(known.shape)  # from the density of a log to that of its level
        known[:, projection.logged], jacobian[:, projection.logged] = logs, -np.nan_to_num(logs)
        with single_threaded(), np.errstate(all="ignore"):
            if projection.dynamics.gaussian:
                found = sequential_densities(rng, dynamics, request.samples, known, bounds, order)
                rows += _reweighted(found + jacobian, scored)
            elif scored_all and (whole := _graph_densities(fit, early, len(ahead))) is not None:
                rows += _reweighted(whole, slice(None))
            else:
                paths, equal = dynamics.paths(projection.shocks)[:, 0], np.ones(request.samples)
                target = known[0, scored], bounds[0, scored]
                score, variance = kernel_log_score(paths[:, scored], equal, *target)
                if np.isnan(score):
                    raise InputError("Its paths are not spread continuously, so have no density.")
                rows.append((score + jacobian[0, scored].sum(), 1 / variance, variance))
    table = pd.DataFrame(rows, dates.astype(str), ["score", "support", "variance"])
    mcse, seen = table["variance"].sum() ** 0.5, table[cells.notna().any(axis=1).to_numpy()]
    unreliable = int((seen["support"] < FEWEST_PATHS).sum())
    return Scores(seen["score"], mcse, refits, unreliable, seen["support"].idxmin())
