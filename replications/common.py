"""What the replication scripts share."""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fancast.inference.chains import available_cores
from fancast.inference.progress import track


def parser(description: str, name: str) -> argparse.ArgumentParser:
    """The arguments of every script: a data folder, and where to write."""
    result = argparse.ArgumentParser(description=description)
    without = "without it, the script downloads its series or lists the files that it needs"
    result.add_argument("data", type=Path, nargs="?", help=f"a folder of data files; {without}")
    result.add_argument("--out", type=Path, default=Path("replications/output") / name)
    return result


def save_figure(axes: Any, path: Path) -> None:
    """Save and close the figure that holds `axes`."""
    figure = np.ravel(axes)[0].figure
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    plt.close(figure)


def report_table(title: str, table: pd.DataFrame, path: Path, digits: int = 3) -> None:
    """Print a table, and save it as CSV."""
    print(f"\n{title}\n{table.round(digits).to_string()}")
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path)


def in_parallel[T](work: Callable[[Any], T], jobs: Sequence[Any], workers: int | None) -> list[T]:
    """`work` on each job, in order. The first runs here, so that kernels are compiled once."""
    results, rest = [work(jobs[0])], jobs[1:]
    with ProcessPoolExecutor(workers or available_cores()) as pool:
        done = map(work, rest) if workers == 1 else pool.map(work, rest)
        return [*results, *(next(done) for _ in track(rest, "Rounds", True))]
