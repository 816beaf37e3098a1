"""One round's draws. They depend on no other round that is run with it."""

from pathlib import Path

import numpy as np
import pandas as pd

from replications.survey.model_entry import model_entry
from replications.survey.sources import known_at
from replications.survey.survey_entry import survey_entry

ENTRIES = {"model": model_entry, "survey": survey_entry}


def forecast_round(folder: Path, when: pd.Period) -> pd.DataFrame:
    """The rows of draws.parquet."""
    known, tables = known_at(folder, when), []
    for entry, recipe in ENTRIES.items():
        for name, draws in recipe(known, np.random.default_rng([when.year, when.quarter])).items():
            labels = {"entry": entry, "round": str(when), "variable": name}
            for year, values in enumerate(draws.T, when.year):
                tables.append(pd.DataFrame(labels | {"target_year": year, "value": values}))
    return pd.concat(tables)
