"""Would a backtest's refits be quicker if each started from the origin before's last draw?

Each family is refitted at consecutive origins in three ways: from its usual start with the usual
warm-up, from that start with a tenth of it, and from its neighbour's state with a tenth. The
measure is the lowest ESS among the scored means and spreads, for each CPU second of the refit.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import fancast as fc
from fancast.evaluation.backtesting.extension import diagnose_scored
from fancast.evaluation.scoring.prediction import predict
from fancast.inference.chains import Schedule, run_directly, single_threaded
from fancast.models.contract.bound import BoundModel
from fancast.models.results.labelling import to_datatree

TUNE = 300
WAYS = {"usual": (False, TUNE), "short": (False, TUNE // 10), "neighbour": (True, TUNE // 10)}


class Starting:
    """A sampler whose chains start from the last draws of an earlier posterior, if there is one."""

    def __init__(self, bound: BoundModel, earlier: xr.Dataset | None) -> None:
        self.bound, self.earlier, self.chain = bound, earlier, 0
        self.sweep, self.draw, self.point = bound.sweep, bound.draw, bound.point

    def start(self, rng: np.random.Generator, tune: int) -> Any:
        bound, state = self.bound, self.bound.start(rng, tune)
        if self.earlier is not None:
            last, self.chain = self.earlier.isel(chain=self.chain, draw=-1), self.chain + 1
            if "date" in last.dims:  # paths stay where they were for the new date
                last = last.reindex(date=bound.coords["date"], method="ffill")
            draw = {name: np.array(last[name], float) for name in bound.dims}
            bound.restore(state, draw | bound.draw_unnamed(rng, draw))
        return state


def refit(model: Any, data: pd.DataFrame, schedule: Schedule, earlier: Any) -> tuple[Any, dict]:
    """The posterior, and how long it took to reach what precision."""
    began, bound = time.process_time(), model._as_given()._bind_published(data)
    sampler = Starting(bound, earlier)
    samples = run_directly(sampler, schedule._replace(thin=bound.thin), len(data))
    fit = model._wrap(to_datatree(bound, samples, {}))
    forecast = fit.forecast(4, 1, check=False)
    targets = {name: fc.var(name) for name in forecast.variables}
    table = diagnose_scored(predict(forecast, targets, {}, [1, 4]), fit).table
    seconds, ess = time.process_time() - began, table["ess_bulk"].min()
    return fit.posterior, {"seconds": seconds, "ess": ess, "r_hat": table["r_hat"].max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--origins", type=int, default=8)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--chains", type=int, default=1)
    arguments = parser.parse_args()
    data = fc.datasets.us_macro().loc[:"2005Q4"]
    cases = {
        "MASV": (fc.preset("UCSV-MA"), data[["inflation"]]),
        "StructuralVAR": (fc.preset("BVAR"), data),
        "VECM": (fc.VECM(rank=1), data),
        "TrendVAR": (fc.TrendVAR(), data),
        "TVPVAR": (fc.TVPVAR(), data),
    }
    for family, (model, frame) in cases.items():
        first, rows = len(frame) - arguments.origins, []
        usual = Schedule(arguments.draws, TUNE, arguments.chains, 1)
        earlier, _ = refit(model, frame.iloc[:first], usual, None)  # which also compiles
        for end in range(first + 1, len(frame) + 1):
            for way, (warm, tune) in WAYS.items():
                wanted = usual._replace(tune=tune), earlier if warm else None
                posterior, row = refit(model, frame.iloc[:end], *wanted)
                earlier = posterior if warm else earlier
                rows.append({"way": way, "speed": row["ess"] / row["seconds"], **row})
        ways = pd.DataFrame(rows).groupby("way", sort=False)
        table = ways.mean().assign(speed_se=ways["speed"].sem(), r_hat=ways["r_hat"].max())
        print(f"{family}\n{table.round(3)}\n", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), single_threaded():
        main()
