"""Preparation's share of a default fit's CPU time: ``python -m benchmarks.preparation DATA``."""

import argparse
import time
from pathlib import Path

import pandas as pd

import fancast as fc
from fancast.data.frames import dated_frame


def cpu_seconds(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def share(model, data: pd.DataFrame) -> dict[str, float]:
    """Binding to prepared data is part of any fit, so it is not counted."""
    frame = dated_frame(data)
    bound = model._bind_published(frame)
    model.fit(data, 5, 5, 1, progress=False, check=False)  # which compiles
    whole = cpu_seconds(lambda: model._bind_published(frame))
    binding = cpu_seconds(lambda: bound.preparation.model.bind(bound.data))
    fit = cpu_seconds(lambda: model.fit(data, seed=1, progress=False, cores=1))
    return {"preparation": whole - binding, "fit": fit, "percent": 100 * (whole - binding) / fit}


def main() -> None:
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("data", type=Path, help="the folder that holds the data files")
    path = command.parse_args().data / "uk_quarterly.csv"
    data = fc.read(path, columns=["cpi", "gdp", "unemp", "bank_rate"]).dropna()
    rows = {
        name: share(fc.preset(name), data[["cpi"]] if name == "UC-MA" else data)
        for name in ("Trend-VAR", "UC-MA", "BVAR", "GLP", "VECM")
    }
    print(pd.DataFrame(rows).T.round(3))


if __name__ == "__main__":
    main()
