"""The contest's scores, on the bins of the survey's own histograms."""

from pathlib import Path

import numpy as np
import pandas as pd

from fancast.evaluation.scoring.histograms import ranked_probability_score, shares_below
from replications.survey.sources import outturn

VARIABLES = {"PRGDP": "growth", "PRPGDP": "inflation", "PRUNEMP": "unemp"}
CELL = ["round", "variable", "target_year"]


def scores(folder: Path, draws: pd.DataFrame) -> pd.DataFrame:
    """Each entry's score and the histogram's, for every forecast that has one and an outturn."""
    table = pd.read_csv(folder / "spf_histograms.csv").rename(columns={"date": "round"})
    table = table.assign(variable=table["variable"].map(VARIABLES)).sort_values("upper")
    histograms, rows = dict(iter(table.groupby(CELL))), []
    for (entry, *cell), values in draws.groupby(["entry", *CELL])["value"]:
        when, name, year = cell
        bins = histograms.get(tuple(cell))
        if bins is None or np.isnan(outcome := outturn(folder, name, year)):
            continue
        edges = bins["upper"].to_numpy()[:-1]
        theirs = bins["prob"].cumsum().to_numpy()[:-1] / bins["prob"].sum()
        ours = shares_below(values.to_numpy(), edges)
        both = [ranked_probability_score(below, edges, outcome) for below in (ours, theirs)]
        rows.append([entry, *cell, year - pd.Period(when).year, outcome, *both])
    return pd.DataFrame(rows, columns=["entry", *CELL, "ahead", "outturn", "score", "histogram"])


def ratios(scored: pd.DataFrame) -> pd.DataFrame:
    """Our mean score over the histograms', by entry, with geometric means of those."""
    means = scored.groupby(["entry", "variable", "ahead"])[["score", "histogram"]].mean()
    table = (means["score"] / means["histogram"]).unstack(["variable", "ahead"])
    logs = np.log(table)
    table.columns = [f"{name}, {('this', 'next')[ahead]} year" for name, ahead in table.columns]
    table["growth and inflation"] = np.exp(logs[["growth", "inflation"]].mean(axis=1))
    table["headline"] = np.exp(logs.mean(axis=1))
    return table
