"""Scoring each origin's predictions as they arrive, so that only their scores are kept."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from fancast.compiling.kernels import Array
from fancast.evaluation.backtesting.benchmarks import Pool
from fancast.evaluation.backtesting.learning import Learner
from fancast.evaluation.backtesting.outturns import Floors, Outturns
from fancast.evaluation.backtesting.published import Histogram, at_floor
from fancast.evaluation.backtesting.record import HISTOGRAM_COLUMNS, QUANTILE_COLUMNS, Record
from fancast.evaluation.scoring.histograms import ranked_probability_score, shares_below
from fancast.evaluation.scoring.prediction import Prediction, mix, target_floors
from fancast.evaluation.scoring.scores import (
    SCORES,
    energy_score,
    joint_log_score,
    marginal_scores,
    tie_break,
)
from fancast.forecasting.expressions import Event, Expression
from fancast.forecasting.weighted import weighted_quantiles

_WHEN = ["model", "origin", "horizon", "date"]
_FITS = {
    "failed": False,
    "converged": True,
    "r_hat": np.nan,
    "ess": np.nan,
    "divergences": 0,
    "unstable": 0.0,
    "seconds": np.nan,
    "resumed": False,
    "note": "",
    "problems": "",
    "check": "",
    "draws": 0,
    "given": "",
}
_COLUMNS = {
    "scores": [*_WHEN, "variable", *SCORES, "known"],
    "joint": [*_WHEN, "variables", "energy", "log_score", "log_score_se", "kernel", "known"],
    "events": [*_WHEN, "event", "probability", "outcome", "brier", "known"],
    "weights": ["model", "origin", "member", "weight", "horizon"],
    "fits": ["model", "origin", *_FITS],
    "histograms": HISTOGRAM_COLUMNS,
    "quantiles": QUANTILE_COLUMNS,
}


class ScoreTables:
    """The rows of a `Record`, origin by origin."""

    def __init__(
        self,
        outturns: Outturns,
        targets: Mapping[str, Expression],
        events: Mapping[str, Event],
        entries: Mapping[str, Any],
        levels: Array,
    ) -> None:
        self.outturns, self.targets, self.events = outturns, targets, events
        self.entries, self.levels = entries, levels
        self.pools = {
            name: Learner(entry, outturns, targets)
            for name, entry in entries.items()
            if isinstance(entry, Pool)
        }
        self.rows: dict[str, list[list[Any]]] = {name: [] for name in _COLUMNS}
        self.advised: set[tuple[str, str]] = set()  # each entry's kinds of warning so far
        self.known: dict[str, pd.Period] = {}  #: each target's last published date at this origin

    def report(self, name: str, origin: pd.Period, failed: bool, report: Mapping[str, Any]) -> None:
        """Note how a refit went."""
        row = _FITS | ({"failed": True, "converged": False} if failed else {}) | dict(report)
        notes = [str(row["note"]), *(self._brief(name, note) for note in report.get("notes", ()))]
        row["note"] = " ".join(filter(None, notes))
        row["check"] = " ".join(self._brief(name, text) for text in report.get("findings", ()))
        self.rows["fits"].append([name, origin, *(row[column] for column in _FITS)])

    def _brief(self, name: str, warning: str) -> str:
        """A warning whole the first time that an entry gives it, and then without its remedy."""
        finding = re.split(r"(?<=\.) (?=[A-Z])", warning, maxsplit=1)[0]
        kind = name, re.sub(r"[-\d.,%]+", "", finding)[:30]
        first = kind not in self.advised
        self.advised.add(kind)
        return warning if first else finding

    def add(
        self, origin: pd.Period, predictions: Mapping[str, Prediction], floors: Mapping[str, float]
    ) -> None:
        """Score one origin, every entry at the same `floors`. A pool needs all of its members."""
        dates, censoring = self.outturns.dates(origin), frozenset(floors.items())
        bounds = target_floors(list(self.targets.values()), self.outturns.scale.floors(floors))
        least = dict(zip(self.targets, bounds, strict=True))
        entries = {
            name: each.floored(np.array([least[target] for target in each.targets]))
            for name, each in predictions.items()
        }
        quantities = self.outturns.of(self.targets, origin, censoring)
        happened = self.outturns.of(self.events, origin, censoring)
        self.known = {k: self.outturns.last_known(x, origin) for k, x in self.targets.items()}
        settled = {k: self.outturns.last_known(x, origin) for k, x in self.events.items()}
        tabled = {name: entry._at(origin, dates) for name, entry in self.entries.items()}
        weighed: set[str] = set()
        for step in self.outturns.steps:
            at_step = _censored_alike(entries, step)
            self._pool(origin, step, at_step, weighed, censoring)
            when = [origin, step, dates[step]]
            outturns = {key: value for (key, at), value in quantities.items() if at == step}
            for name, prediction in at_step.items():
                self._score([name, *when], prediction, outturns)
                for event, chance in zip(prediction.events, *prediction.probabilities, strict=True):
                    outcome = happened.get((event, step), np.nan)
                    if not np.isnan(brier := (chance - outcome) ** 2):
                        self.rows["events"].append(
                            [name, *when, event, chance, bool(outcome), brier, settled[event]]
                        )
            for name, forecasts in tabled.items():
                if step in forecasts and (target := self.entries[name].variable) in outturns:
                    forecast = at_floor(forecasts[step], least[target])
                    self._score_table(name, when, forecast, at_step, outturns[target])

    def _pool(
        self,
        origin: pd.Period,
        step: int,
        entries: dict[str, Prediction],
        weighed: set[str],
        floors: Floors,
    ) -> None:
        """Add the pools to one step's `entries`. `weighed` has those whose weights are noted."""
        for name, learner in self.pools.items():
            names = learner.pool.members
            if all(member in entries for member in names):
                members, shares = [entries[each] for each in names], learner.shares(origin, step)
                entries[name] = mix(members, shares)
                learner.learn(origin, members, entries[name], floors)
                if learner.by_step or name not in weighed:
                    horizon = step if learner.by_step else np.nan
                    self.rows["weights"] += [
                        [name, origin, *pair, horizon] for pair in zip(names, shares, strict=True)
                    ]
                weighed.add(name)

    def _score(self, when: list[Any], prediction: Prediction, values: Mapping[str, float]) -> None:
        """Score a prediction of one step."""
        outturns = np.full(len(prediction.targets), np.nan)
        for column, target in enumerate(prediction.targets):
            if target in values and prediction.has(column):
                outturns[column], tie = values[target], tie_break(target, when[-1])
                scores = marginal_scores(prediction, 0, column, values[target], tie)
                self.rows["scores"].append([*when, target, *scores, self.known[target]])
                self._score_quantiles([*when, target], prediction, column, values[target])
        if not len(outturns) or np.isnan(outturns).any():
            return
        if len(outturns) == 1:
            names = "crps", "log_score", "log_score_se", "kernel"
            joint = [scores[SCORES.index(name)] for name in names]
        else:
            first = prediction.steps == [1]
            joint = [
                energy_score(prediction.values[:, 0], prediction.weights, outturns),
                *(joint_log_score(prediction, outturns) if first else (np.nan, np.nan, False)),
            ]
            if joint[-1] and not self._distinct(prediction.targets):
                joint[1:] = np.nan, np.nan, False
        known = min(self.known[target] for target in prediction.targets)
        self.rows["joint"].append([*when, ", ".join(prediction.targets), *joint, known])

    def _score_quantiles(
        self, labels: list[Any], prediction: Prediction, column: int, outturn: float
    ) -> None:
        values = prediction.values[:, :, column]
        [quantiles] = weighted_quantiles(values, prediction.weights, self.levels)
        losses = (self.levels - (outturn < quantiles)) * (outturn - quantiles)
        for row in zip(self.levels, quantiles, losses, strict=True):
            self.rows["quantiles"].append([*labels, outturn, *row, self.known[labels[-1]]])

    def _distinct(self, targets: list[str]) -> bool:
        """Whether each target can be given a variable of its own, as x and its square cannot."""
        uses = pd.DataFrame([dict.fromkeys(self.targets[name].variables, 1) for name in targets])
        return structural_rank(csr_array(uses.notna().to_numpy())) == len(targets)

    def _score_table(
        self,
        name: str,
        when: list[Any],
        forecast: float | Histogram,
        others: Mapping[str, Prediction],
        outturn: float,
    ) -> None:
        """Score a point forecast; or a histogram, and the `others` on its bins."""
        target = self.entries[name].variable
        if not isinstance(forecast, Histogram):
            scores = {"outturn": outturn, "mean": forecast, "error": outturn - forecast}
            row = dict.fromkeys(SCORES, np.nan) | scores | {"mean_se": 0.0, "kernel": False}
            self.rows["scores"].append([name, *when, target, *row.values(), self.known[target]])
            return
        cumulative = {name: forecast.cumulative}
        for other, each in others.items():
            if target in each.targets and each.has(column := each.targets.index(target)):
                values = each.values[:, 0, column]
                cumulative[other] = shares_below(values, forecast.edges, each.weights)
        for entry, shares in cumulative.items():
            score = ranked_probability_score(shares, forecast.edges, outturn)
            self.rows["histograms"].append(
                [entry, *when, target, outturn, score, self.known[target]]
            )

    def record(self) -> Record:
        """The tables, with the entries in their order."""
        rank = {name: at for at, name in enumerate(self.entries)}
        tables = {
            name: pd.DataFrame(
                sorted(self.rows[name], key=lambda row: rank[row[0]]), columns=columns
            )
            for name, columns in _COLUMNS.items()
        }
        return Record(**tables)


def _censored_alike(predictions: Mapping[str, Prediction], step: int) -> dict[str, Prediction]:
    """One step of each. A log probability cannot be set against a density, so all share floors."""
    entries = {name: each.at(step) for name, each in predictions.items() if step in each.steps}
    floors: dict[str, float] = {}
    for each in entries.values():
        for target, floor in zip(each.targets, each.floor[0], strict=True):
            floors[target] = np.maximum(floors.get(target, -np.inf), floor)
    return {name: each.censored(floors) for name, each in entries.items()}
