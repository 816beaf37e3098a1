"""Finished refits on disk, so that an interrupted backtest resumes."""

import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from fancast.errors import InputError
from fancast.evaluation.backtesting.refit import Outcome
from fancast.evaluation.scoring.prediction import Prediction
from fancast.saving.files import FilePath, replacing


class Store:
    """A folder with one file for each `Refit.key`. It is a cache: any file may be deleted."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder).expanduser()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(f"Cannot write to the store {folder}: {error.strerror}.") from error

    def read(self, key: str) -> Outcome | None:
        """The stored outcome, or None if it is absent or damaged."""
        try:
            with (self.folder / f"{key}.npz").open("rb") as file, np.load(file) as arrays:
                report = json.loads(arrays["report"].item())
                return Outcome(Prediction.from_arrays(arrays), report | {"resumed": True})
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, key: str, outcome: Outcome) -> None:
        """Keep a successful outcome. A failed one is tried again next time."""
        if outcome.prediction is not None:
            with replacing(self.folder / f"{key}.npz") as path:
                np.savez(path, report=json.dumps(outcome.report), **outcome.prediction.to_arrays())
