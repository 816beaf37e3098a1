"""A backtest's scores, and the tables and tests made from them."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.errors import InputError, collecting_warnings, require_choice, warn
from fancast.evaluation.backtesting.learning import LESSON_KEYS, weights_from_crps
from fancast.evaluation.backtesting.sharing import left_out, shared_rows
from fancast.evaluation.scoring import accuracy
from fancast.forecasting.pools import optimal_weights
from fancast.forecasting.weighted import as_probabilities
from fancast.saving.files import FilePath
from fancast.saving.netcdf import dates_as_periods, dates_as_text, write_tree

#: For each measure: the table it comes from, what it is grouped by, and its loss (lower is better).
_MEASURES: dict[str, tuple[str, str, Callable[[pd.DataFrame], pd.Series]]] = {
    "rmsfe": ("scores", "variable", lambda rows: rows["error"] ** 2),
    "log_score": ("scores", "variable", lambda rows: -rows["log_score"]),
    "crps": ("scores", "variable", lambda rows: rows["crps"]),
    "energy": ("joint", "variables", lambda rows: rows["energy"]),
    "brier": ("events", "event", lambda rows: rows["brier"]),
    "rps": ("histograms", "variable", lambda rows: rows["rps"]),
}
HISTOGRAM_COLUMNS = ["model", "origin", "horizon", "date", "variable", "outturn", "rps", "known"]
QUANTILE_COLUMNS = [*HISTOGRAM_COLUMNS[:6], "level", "quantile", "loss", "known"]


def _by(rows: pd.DataFrame, keys: list[str], summary: Callable[..., Any]) -> pd.DataFrame:
    """One row of `summary(rows)` for each group, with the groups in their first order."""
    if rows.empty:
        raise InputError(
            "The backtest has no scores of that kind. Events need events=, and the ranked "
            "probability score an entry of fc.PublishedHistograms."
        )
    ranks = rows[keys].apply(lambda key: key if key.name == "horizon" else pd.factorize(key)[0])
    ordered = rows.loc[ranks.sort_values(keys, kind="stable").index]
    groups = {key: summary(part) for key, part in ordered.groupby(keys, sort=False)}
    return pd.DataFrame(groups).T.rename_axis(keys)


def _kernel_entries(rows: pd.DataFrame) -> list[str]:
    """The entries that have a log score from a kernel estimate."""
    return list(rows.loc[rows["kernel"].eq(True), "model"].unique())


def _overlap(rows: pd.DataFrame) -> int:
    forecasts = rows.drop_duplicates("origin")
    return accuracy.overlap(forecasts["known"], forecasts["date"])


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The result of `backtest`. Each attribute is a tidy table.

    The tables hold every score. The methods compare entries only at the origins that all of them
    share, for each variable and horizon. `select` leaves out an entry that has few.

    Attributes
    ----------
    scores
        By model, origin, horizon and variable: the ``date`` forecast, its ``outturn``, the
        predictive ``mean``, ``error`` (outturn less mean), ``log_score`` (higher is better),
        ``crps``, ``pit``, and the Monte Carlo errors ``mean_se`` and ``log_score_se``.
        ``kernel`` marks a log score that is estimated from paths, which have no exact density.
        ``known`` is the variable's last date that had been published at the origin.
    joint
        All of a model's variables together: the ``energy`` score and, at step 1, the log score.
    events
        Each event's ``probability``, ``outcome`` and ``brier`` score.
    weights
        Each pool's weights at each origin; and by ``horizon``, which is NaN if they serve all.
    fits
        Each refit's convergence, time and warnings, or why it ``failed``. ``problems`` has the
        kinds that `Forecast.check` found, and ``check`` its words. ``r_hat`` and ``ess`` are the
        worst among what is scored, and ``draws`` is the length that each chain reached.
        ``unstable`` is the share of paths with a root above one, which is common in levels.
        ``given`` names the variables whose assumed paths it took.
    histograms
        Wherever a histogram was published, each entry's ranked probability score on its bins.
    quantiles
        For each ``level`` that was asked for, the predictive ``quantile`` and its pinball ``loss``.
    """

    scores: pd.DataFrame
    joint: pd.DataFrame
    events: pd.DataFrame
    weights: pd.DataFrame
    fits: pd.DataFrame
    histograms: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=HISTOGRAM_COLUMNS)
    )
    quantiles: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=QUANTILE_COLUMNS))

    @property
    def models(self) -> list[str]:
        """The entries that have any score."""
        tables = (self.scores, self.events, self.histograms)
        return list(dict.fromkeys(name for table in tables for name in table["model"]))

    def select(self, models: str | Sequence[str]) -> Self:
        """The record of these entries alone, which are then compared at the origins they share."""
        names = [models] if isinstance(models, str) else list(models)
        for name in names:
            require_choice("Each model", name, self.models)
        tables = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{k: rows[rows["model"].isin(names)] for k, rows in tables.items()})

    def _marginal(self) -> pd.DataFrame:
        """`scores`, with ``rps`` and the entries that have only that if there are histograms."""
        if self.histograms.empty:
            return self.scores
        table = pd.concat([self.scores, self.histograms]) if len(self.scores) else self.histograms
        table = table.groupby(HISTOGRAM_COLUMNS[:5], sort=False, as_index=False).first()
        return table.reindex(columns=[*self.scores.columns, "rps"])

    def _compared(self, table: str, subject: str) -> pd.DataFrame:
        """The rows that decide which of a table's origins are shared."""
        return self._marginal() if subject == "variable" else getattr(self, table)

    def _shared(self, table: str = "scores", subject: str = "variable") -> pd.DataFrame:
        """A table's rows at the origins that all entries share."""
        return shared_rows(getattr(self, table), subject, self._compared(table, subject))

    def summary(
        self, coverage: Sequence[float] = (0.5, 0.9), *, shared: bool = True
    ) -> pd.DataFrame:
        """Mean scores by variable, horizon and model, and how often each central interval held.

        ``count`` is the number of origins. With ``shared=False`` each entry has all of its own, and
        the rows cannot be compared. If any log score is a kernel estimate, ``kernel`` says which.
        """
        require_choice("shared", shared, (True, False))
        shares, table = as_probabilities("coverage", coverage), self._marginal()
        table = shared_rows(table, "variable") if shared else table

        def summarise(rows: pd.DataFrame) -> dict[str, float]:
            distance = (rows["pit"].dropna() - 0.5).abs()
            return {
                "count": len(rows),
                "bias": rows["error"].mean(skipna=False),
                "rmsfe": (rows["error"] ** 2).mean(skipna=False) ** 0.5,
                "log_score": rows["log_score"].mean(skipna=False),
                "crps": rows["crps"].mean(skipna=False),
                **({"rps": rows["rps"].mean()} if "rps" in rows else {}),
                **{f"inside_{100 * share:g}": (distance <= share / 2).mean() for share in shares},
            }

        keys = ["variable", "horizon", "model"]
        summary = _by(table, keys, summarise).astype({"count": int})
        if _kernel_entries(table):
            summary["kernel"] = table["kernel"].eq(True).groupby([table[k] for k in keys]).any()
        return summary

    def _against(self, benchmark: str, measure: str) -> tuple[pd.DataFrame, list[str]]:
        """Each row's ``loss`` beside the benchmark's, at the shared origins; and the group keys."""
        require_choice("measure", measure, _MEASURES)
        require_choice("benchmark", benchmark, self.models)
        table, subject, loss = _MEASURES[measure]
        rows = self._shared(table, subject).assign(loss=loss)
        if measure == "log_score" and (names := _kernel_entries(rows)):
            warn(
                f"Log scores of {', '.join(map(repr, names))} are kernel estimates, which are "
                'rough far in a tail; see record.scores["kernel"]. The CRPS needs no such estimate.'
            )
        theirs = rows[rows["model"] == benchmark]
        paired = rows.merge(theirs, on=["origin", "horizon", subject], suffixes=("", "_benchmark"))
        return paired, [subject, "model", "horizon"]

    def relative(
        self, benchmark: str, measure: str = "rmsfe", errors: bool = False
    ) -> pd.DataFrame:
        """Each model against `benchmark` on the origins that all share, with horizons across.

        For "rmsfe", "crps", "rps", "energy" and "brier" it is a ratio, and below 1 is better. For
        "log_score" it is the summed difference, and above 0 is better. With `errors`, the table
        holds the Monte Carlo errors of those entries instead, for "rmsfe" and "log_score".
        If that leaves out any origin, a warning says how many remain.
        """
        if errors:
            require_choice("With errors=True, measure", measure, ("rmsfe", "log_score"))

        def compare(rows: pd.DataFrame) -> dict[str, float]:
            ours, theirs = (rows[name].sum(skipna=False) for name in ("loss", "loss_benchmark"))
            sides = [] if rows["model"].iloc[0] == benchmark or not errors else ["", "_benchmark"]
            if measure == "log_score":
                variance = sum((rows[f"log_score_se{side}"] ** 2).sum() for side in sides)
                return {"value": theirs - ours, "error": variance**0.5}
            ratio = (ours / theirs) ** (0.5 if measure == "rmsfe" else 1)
            variance = sum(  # of the log of the ratio, by the delta method
                ((rows[f"error{side}"] * rows[f"mean_se{side}"]) ** 2).sum()
                / rows[f"loss{side}"].sum() ** 2
                for side in sides
            )
            return {"value": ratio, "error": ratio * variance**0.5}

        column = _by(*self._against(benchmark, measure), compare)["error" if errors else "value"]
        table, subject, _ = _MEASURES[measure]
        if note := left_out(self._compared(table, subject), subject):
            warn(f"{note} To leave an entry out, use record.select(names).")
        return column.unstack("horizon").reindex(column.index.droplevel("horizon").unique())

    def diebold_mariano(self, benchmark: str, measure: str = "rmsfe") -> pd.DataFrame:
        """`fancast.diebold_mariano` for each model. Negative favours it over `benchmark`."""
        paired, keys = self._against(benchmark, measure)
        return _by(
            paired[paired["model"] != benchmark],
            keys,
            lambda rows: accuracy.diebold_mariano(
                rows["loss"], rows["loss_benchmark"], _overlap(rows)
            ),
        )

    def pit_tests(self) -> pd.DataFrame:
        """`fancast.pit_test` for each variable, model and horizon."""
        keys = ["variable", "model", "horizon"]
        scores = self._shared().dropna(subset="pit")
        return _by(scores, keys, lambda rows: accuracy.pit_test(rows["pit"], _overlap(rows)))

    def hit_tables(self, threshold: float = 0.5, together: bool = False) -> pd.DataFrame:
        """The mean Brier score and `fancast.hit_table` of each event, or of all `together`."""

        def tabulate(rows: pd.DataFrame) -> dict[str, float]:
            rows = rows.sort_values(["event", "origin"])
            horizon = max(_overlap(part) for _, part in rows.groupby("event"))
            table = accuracy.hit_table(rows["probability"], rows["outcome"], threshold, horizon)
            return {"brier": rows["brier"].mean(), **table, "count": len(rows)}

        events = shared_rows(self.events, "event", together=together)
        return _by(events, [*([] if together else ["event"]), "model", "horizon"], tabulate)

    def bayes_factors(
        self, benchmark: str | None = None, variable: str | None = None
    ) -> pd.DataFrame:
        """Exact leave-future-out comparison, from one-step log scores at the origins all share.

        Parameters
        ----------
        benchmark : str, optional
            By default, the best model.
        variable : str, optional
            Compare densities of this one alone. By default, the joint density of all.

        Returns
        -------
        DataFrame
            ``elpd``, the summed log score, with its Monte Carlo error ``elpd_se``; ``log10`` of the
            predictive Bayes factor against the benchmark, with its Monte Carlo error ``log10_se``;
            and ``log10_sampling_se``, how much it would vary over other runs of history.
            If any log score is a kernel estimate, ``kernel`` says whose.
        """
        rows = self.joint if variable is None else self._variable(variable)
        rows = rows[rows["horizon"].eq(1) & (variable is None or rows["pit"].notna())]
        if variable is None and (rows["variables"].nunique() > 1):
            raise InputError(
                "The models forecast different variables. Compare one, with variable=."
            )
        wide = rows.pivot(index="origin", columns="model", values=["log_score", "log_score_se"])
        if (wide := wide.dropna()).empty:
            raise InputError(
                "No origin has a one-step log score from every model. Include 1 in horizons, and "
                "name a variable= if some targets are combinations of the others."
            )
        scores, variances = wide["log_score"], (wide["log_score_se"] ** 2).sum()
        benchmark = scores.sum().idxmax() if benchmark is None else benchmark
        require_choice("benchmark", benchmark, scores.columns)
        gains = scores.sub(scores[benchmark], axis=0) / np.log(10)
        noise = np.sqrt(variances + variances[benchmark]) * (scores.columns != benchmark)
        horizon = _overlap(rows[rows["origin"].isin(scores.index)])
        widening = gains.apply(lambda gain: accuracy.inflation_of_variance(gain.values, horizon))
        table = {
            "count": len(scores),
            "elpd": scores.sum(),
            "elpd_se": variances**0.5,
            "log10": gains.sum(),
            "log10_se": noise / np.log(10),
            "log10_sampling_se": gains.std() * (len(gains) * widening) ** 0.5,
        }
        if names := _kernel_entries(rows[rows["origin"].isin(scores.index)]):
            table["kernel"] = scores.columns.isin(names)
        return pd.DataFrame(table).sort_values("elpd", ascending=False)

    def _variable(self, variable: str | None) -> pd.DataFrame:
        """The scores of one variable, which need not be named if it is the only one."""
        names = list(self.scores["variable"].unique())
        if variable is not None or len(names) != 1:
            require_choice("variable", variable, names)
        return self.scores[self.scores["variable"] == (variable or names[0])]

    def pool_weights(
        self,
        members: Sequence[str],
        horizon: int = 1,
        variable: str | None = None,
        *,
        kind: str = "shrunk",
    ) -> pd.Series:
        """The weights that a `Pool` learns from the whole record, for `fancast.pool` today.

        They are for one `horizon`. `kind` is "shrunk" or "optimal", as in `Pool`. Only the outturns
        that every member forecast count.
        """
        require_choice("kind", kind, ("optimal", "shrunk"))
        rows = self.scores if variable is None else self._variable(variable)
        require_choice("horizon", horizon, rows["horizon"].unique().tolist())
        rows = rows[rows["horizon"].eq(horizon) & rows["crps"].notna()]
        score = "log_score" if kind == "optimal" else "crps"
        wide = rows.pivot(index=LESSON_KEYS, columns="model", values=score)
        for member in members:
            require_choice("Each member", member, wide.columns)
        wide = wide[list(members)]
        if kind == "shrunk" and (wide := wide.dropna()).empty:
            raise InputError(f"No outturn at horizon {horizon} has a score from every member.")
        weights = optimal_weights(wide) if kind == "optimal" else weights_from_crps(wide)
        return pd.Series(weights, list(members), name="weight")

    def save(self, path: FilePath) -> None:
        """Write the tables to a NetCDF file, which `fancast.load` opens."""
        groups = {each.name: _to_dataset(getattr(self, each.name)) for each in fields(self)}
        write_tree(xr.DataTree.from_dict(groups), path, "record")

    @classmethod
    def _from_tree(cls, tree: xr.DataTree) -> Self:
        names = [each.name for each in fields(cls) if each.name in tree]
        tables = {name: _to_table(tree[name].to_dataset()) for name in names}
        for table in tables.values():
            if "date" in table and "known" not in table:  # earlier releases noted no lags
                table["known"] = table["origin"]
            if "log_score" in table and "kernel" not in table:  # nor made kernel estimates
                table["kernel"] = False
        return cls(**tables)

    def __repr__(self) -> str:
        failed, unconverged = (
            self.fits["failed"].sum(),
            (~self.fits["converged"].astype(bool)).sum(),
        )
        lines = [
            f"Backtest: {len(self.fits):,} refits, of which {failed:,} failed and "
            f"{unconverged - failed:,} fell short of convergence"
        ]
        if alarms := self.fits.get("problems", pd.Series()).astype(bool).sum():
            lines[0] += f"; {alarms:,} forecasts failed their checks"
        if len(self.scores) or len(self.histograms):
            lines.append(left_out(self._marginal(), "variable"))
            with contextlib.suppress(InputError), collecting_warnings():  # no origin is shared
                lines.append(self.summary().to_string(float_format="{:.3f}".format, max_rows=60))
        return "\n".join(filter(None, lines))


def _to_dataset(table: pd.DataFrame) -> xr.Dataset:
    """Each column along a dimension of its own, which makes a column of dates an index."""
    columns = {
        name: pd.PeriodIndex(column)
        if isinstance(column.dtype, pd.PeriodDtype)
        else np.array(column.tolist())
        for name, column in table.items()
    }
    return dates_as_text(xr.Dataset(coords=columns, attrs={"columns": list(table.columns)}))


def _to_table(dataset: xr.Dataset) -> pd.DataFrame:
    indexes = dates_as_periods(dataset).indexes
    rows = zip(*(indexes[name] for name in dataset.attrs["columns"]), strict=True)
    return pd.DataFrame(list(rows), columns=dataset.attrs["columns"])
