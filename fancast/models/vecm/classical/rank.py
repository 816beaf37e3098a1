"""Choosing a VECM's lags and rank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.errors import InputError, require_choice, require_count, require_seed, warn
from fancast.inference.chains import single_threaded
from fancast.models.vecm.classical.bootstrap import (
    MOST_REPLICATES,
    SHOCKS,
    artificial_samples,
    make_regime,
    require_estimable,
)
from fancast.models.vecm.likelihood import canonical, least_squares, log_likelihood
from fancast.models.vecm.model import VECM
from fancast.models.vecm.problem import Parameters, Problem
from fancast.models.vecm.simulation import transition_matrices

LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class RankTest:
    """The result of `johansen`. Entry r of each array belongs to the null of r relations.

    Attributes
    ----------
    eigenvalues, trace, max_eigenvalue : array
    vectors : DataFrame (term, relation)
        The eigenvectors, each scaled so that its first entry is 1.
    adjustment : DataFrame (equation, relation)
        The adjustments to them.
    table : DataFrame
        The statistics by rank, with bootstrap 5% critical values and p-values.
    """

    eigenvalues: Array
    trace: Array
    max_eigenvalue: Array
    vectors: pd.DataFrame
    adjustment: pd.DataFrame
    table: pd.DataFrame

    @property
    def rank(self) -> int:
        """The lowest rank that the trace test does not reject at the 5% level."""
        if "trace_p_value" not in self.table:
            raise InputError("Choosing a rank needs critical values. Leave replicates= above 0.")
        return int(np.argmax([*(self.table["trace_p_value"] > LEVEL), True]))

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3f}".format, border=0)


def _statistics(eigenvalues: Array, dates: int) -> dict[str, Array]:
    each = -dates * np.log1p(-eigenvalues)
    return {"trace": each[..., ::-1].cumsum(axis=-1)[..., ::-1], "max_eigenvalue": each}


def _null_eigenvalues(
    rng: np.random.Generator, problem: Problem, vectors: Array, replicates: int, shocks: str
) -> Array:
    """The eigenvalues of samples from the model estimated with just these `vectors`."""
    rows, layout, rank = problem.rows, problem.layout, vectors.shape[1]
    system = least_squares(rows.T @ rows, layout, vectors, len(rows), True)
    slopes, adjustment = np.split(system.coefficients, [layout.regressors], axis=1)
    matrix = transition_matrices(problem, Parameters(vectors.T, adjustment, slopes, system.impact))
    if (root := np.abs(np.linalg.eigvals(matrix)).max(initial=0)) > 1:
        warn(
            f"The model estimated with rank {rank} is explosive, with a root of {root:.3f}, so the "
            "critical values for that rank are unreliable. Look for an I(2) series or a break."
        )
    samples = artificial_samples(rng, problem, [make_regime(problem, system)], replicates, shocks)
    with single_threaded():
        eigenvalues = np.concatenate([canonical(batch[0], layout)[0] for batch in samples])
    require_estimable(eigenvalues)
    return eigenvalues[:, : len(problem.endogenous)]


def johansen(
    data: pd.DataFrame,
    lags: int = 2,
    deterministic: str = "constant",
    seasonal: bool = False,
    exog: Sequence[str] = (),
    forcing: Sequence[str] = (),
    *,
    replicates: int = 999,
    shocks: str = "residuals",
    seed: int | None = None,
) -> RankTest:
    """Johansen's (1991) tests of the number of long-run relations.

    With eigenvalues lambda and T dates, the trace statistic for rank r is
    -T sum over i > r of ln(1 - lambda[i]), and the maximum-eigenvalue statistic is its first term.
    With `forcing` variables the system is conditional on them (Pesaran, Shin and Smith 2000).

    Tabulated critical values do not allow for forcing or exogenous columns, so all are
    bootstrapped, from the model estimated under each null (Cavaliere, Rahbek and Taylor 2012).

    Parameters
    ----------
    data : DataFrame
    lags, deterministic, seasonal, exog, forcing
        As for `VECM`.
    replicates : int
        Bootstrap samples for each rank. 0 gives the statistics alone.
    shocks : {"residuals", "pooled", "normal"}
        See `VECMEstimate.forecast`.
    seed : int, optional

    Returns
    -------
    RankTest
    """
    require_choice("shocks", shocks, SHOCKS)
    count = require_count("replicates", replicates, 0, MOST_REPLICATES)
    rng = np.random.default_rng(require_seed(seed))
    model = VECM(lags, None, 1, deterministic, seasonal, exog, forcing)._as_given()
    problem = model._problem(model._classical_data(data))
    problem.require_regular(0)
    moments, dates, most = problem.rows.T @ problem.rows, len(problem.rows), len(problem.endogenous)
    eigenvalues, vectors = (part[..., :most] for part in canonical(moments, problem.layout))
    vectors = vectors / (problem.level_map[0] @ vectors)
    system = least_squares(moments, problem.layout, vectors, dates, False)

    observed = _statistics(eigenvalues, dates)
    rows = []
    for rank in range(most):
        row = {"eigenvalue": eigenvalues[rank]}
        null = _null_eigenvalues(rng, problem, vectors[:, :rank], count, shocks) if count else None
        for name, values in observed.items():
            row[name] = values[rank]
            if null is not None:
                simulated = _statistics(null, dates)[name][:, rank]
                row[f"{name}_critical"] = np.quantile(simulated, 1 - LEVEL)
                row[f"{name}_p_value"] = (1 + np.sum(simulated >= values[rank])) / (1 + count)
        rows.append(row)
    names = pd.Index([str(number) for number in range(1, most + 1)], name="relation")
    adjustment = problem.scale @ system.coefficients[:, problem.layout.regressors :]
    return RankTest(
        eigenvalues,
        observed["trace"],
        observed["max_eigenvalue"],
        pd.DataFrame(problem.level_map @ vectors, pd.Index(problem.terms, name="term"), names),
        pd.DataFrame(adjustment, pd.Index(problem.variables, name="equation"), names),
        pd.DataFrame(rows).rename_axis("rank"),
    )


def select_lags(
    data: pd.DataFrame,
    max_lags: int = 4,
    deterministic: str = "constant",
    seasonal: bool = False,
    exog: Sequence[str] = (),
    forcing: Sequence[str] = (),
) -> pd.DataFrame:
    """Akaike's and Schwarz's criteria for 1 to `max_lags` lags in levels. Lower is better.

    Each model has the highest possible rank, and all use the same T dates. With m coefficients,
    AIC = -2 log likelihood + 2 m, and SBC = -2 log likelihood + m ln T. The other arguments are as
    for `VECM`.

    Returns
    -------
    DataFrame
        ``aic`` and ``sbc`` by number of lags, so that ``.idxmin()`` gives each one's choice.
    """
    most = require_count("max_lags", max_lags)
    model, table = VECM(most, None, 1, deterministic, seasonal, exog, forcing)._as_given(), {}
    frame = model._classical_data(data)
    for lags in range(most, 0, -1):
        problem = replace(model, lags=lags)._problem(frame.iloc[most - lags :])
        problem.require_regular(0)
        rows, layout, rank = problem.rows, problem.layout, len(problem.endogenous)
        vectors = canonical(rows.T @ rows, layout)[1][:, :rank]
        deviance = -2 * log_likelihood(problem, rows, vectors)
        size = layout.variables * layout.regressors + rank * layout.terms
        table[lags] = {"aic": deviance + 2 * size, "sbc": deviance + size * np.log(len(rows))}
    return pd.DataFrame(table).T.sort_index().rename_axis("lags")
