"""The error-correction equations and their diagnostics (the paper's Table 2)."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.models.vecm.problem import Problem

_KEY = "Standard errors in brackets. Significant at 10%: *, at 5%: **."


@dataclass(frozen=True, eq=False, repr=False)
class EquationTable:
    """Least-squares equations given the relations, with a column for each variable's change.

    A forcing variable's equation has no relations and no current changes, so those cells are NaN.

    Attributes
    ----------
    coefficients, standard_errors, p_values : DataFrame
        A row for each relation, regressor and current change in a forcing variable.
    statistics : DataFrame
        Adjusted R-squared, the residual sd, and four chi-squared statistics, with their degrees of
        freedom: Godfrey's for serial correlation, Ramsey's for functional form (on squared fitted
        values), Jarque and Bera's for normality, and Koenker's for heteroscedasticity (on squared
        fitted values).
    diagnostic_p_values : DataFrame
        For those four.
    """

    coefficients: pd.DataFrame
    standard_errors: pd.DataFrame
    p_values: pd.DataFrame
    statistics: pd.DataFrame
    diagnostic_p_values: pd.DataFrame

    def formatted(self) -> pd.DataFrame:
        """The whole table as text."""

        def starred(values: pd.DataFrame, p_values: pd.DataFrame) -> pd.DataFrame:
            stars = p_values.reindex(values.index).map(lambda p: "*" * (int(p < 0.1) + (p < 0.05)))
            return values.map("{:.3g}".format) + stars

        errors = self.standard_errors.map(" ({:.2g})".format)
        cells = starred(self.coefficients, self.p_values) + errors
        below = starred(self.statistics, self.diagnostic_p_values)
        return pd.concat([cells.where(self.coefficients.notna(), ""), below])

    def __repr__(self) -> str:
        return f"{self.formatted().to_string()}\n{_KEY}"

    def _repr_html_(self) -> str:
        return f"{self.formatted().to_html(border=0)}<p>{html.escape(_KEY)}</p>"


def _multiplier(errors: Array, *regressors: Array) -> float:
    """T R^2 from regressing `errors` on `regressors`."""
    matrix = np.column_stack(regressors)
    norms = np.linalg.norm(matrix, axis=0)
    matrix = matrix / np.where(norms > 0, norms, 1.0)
    left = errors - matrix @ np.linalg.lstsq(matrix, errors)[0]
    return float(len(errors) * (1 - (left @ left) / (errors @ errors)))


def _equation(response: Array, regressors: pd.DataFrame, order: int) -> tuple[pd.Series, ...]:
    """One column of each part of an `EquationTable`."""
    matrix, (dates, size) = regressors.to_numpy(), regressors.shape
    norms = np.linalg.norm(matrix, axis=0)
    solver = np.linalg.pinv(matrix / norms) / norms[:, None]
    slopes = solver @ response
    fitted = matrix @ slopes
    errors = response - fitted
    variance = errors @ errors / (dates - size)
    sd = np.sqrt(variance * (solver**2).sum(axis=1))
    lagged = [np.r_[np.zeros(lag), errors[:-lag]] for lag in range(1, order + 1)]
    squares = errors**2 - np.mean(errors**2)
    tests = {
        f"serial correlation ({order})": _multiplier(errors, matrix, *lagged),
        "functional form (1)": _multiplier(errors, matrix, fitted**2),
        "normality (2)": stats.jarque_bera(errors).statistic,
        "heteroscedasticity (1)": _multiplier(squares, np.ones(dates), fitted**2),
    }
    fit = {"adjusted R2": 1 - variance / response.var(ddof=1), "sigma": np.sqrt(variance)}
    p_values = 2 * stats.t.sf(np.abs(slopes / sd), dates - size)
    return (
        *(pd.Series(values, regressors.columns) for values in (slopes, sd, p_values)),
        pd.Series(fit | tests),
        pd.Series(stats.chi2.sf(list(tests.values()), [order, 1, 2, 1]), list(tests)),
    )


def equation_table(
    problem: Problem, cointegration: pd.DataFrame, first: int, order: int
) -> EquationTable:
    """The table for the rows from `first` on, testing for serial correlation up to `order`."""
    changes, regressors, levels = (values[first:] for values in problem.columns)
    responses = pd.DataFrame(changes, columns=problem.variables)
    forcing = problem.ordered[: problem.layout.forcing]
    marginal = pd.DataFrame(regressors, columns=problem.regressors)
    relations = pd.DataFrame(levels @ cointegration.to_numpy().T, columns=cointegration.index)
    conditional = pd.concat(
        [relations.add_prefix("relation "), marginal, responses[forcing].add_prefix("d.")], axis=1
    )
    if order >= (spare := len(changes) - conditional.shape[1]):
        raise InputError(f"order must be below the {spare} degrees of freedom, not {order}.")
    columns = {
        f"d.{name}": _equation(
            responses[name].to_numpy(), marginal if name in forcing else conditional, order
        )
        for name in [*problem.endogenous, *forcing]
    }
    parts = zip(*columns.values(), strict=True)
    return EquationTable(*(pd.concat(part, axis=1, keys=list(columns)) for part in parts))
