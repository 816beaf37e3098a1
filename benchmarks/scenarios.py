"""Five scenarios on 20,000 paths, against the time of their baseline. The aim is at most two.

python -m benchmarks.scenarios
"""

import warnings
from functools import partial

import pandas as pd

import fancast as fc
from benchmarks.measure import cpu_seconds

DRAWS, PATHS, STEPS = 4000, 20_000, 12
MODELS = {"StructuralVAR": fc.StructuralVAR(4), "TrendVAR": fc.TrendVAR(4)}
SIGNS = {
    "policy": {"rate": "+", "inflation": "-", "unemployment": "+"},
    "demand": {"rate": "+", "inflation": "+", "unemployment": "-"},
}
MOVES = {
    "Weak demand": fc.Shocks({"demand": [-2, -1]}),
    "Strong demand": fc.Shocks({"demand": [1, 1, 1]}),
    "Tighter": fc.Change({"rate": [1.0] * 4}, through="policy"),
    "Inflation at 4": fc.Change({"inflation": [4.0] * 8}, relative=False),
    "Fewer jobs": fc.Change({"unemployment": [0.3, 0.6, 0.9]}),
}
BASELINES = {"plain": None, "conditioned": {"rate": [5.0] * STEPS}}


def main() -> None:
    warnings.simplefilter("ignore", fc.FancastWarning)
    data = fc.datasets.us_macro(["inflation", "unemployment", "rate"]).loc[:"2006Q4"]
    rows = {}
    for name, model in MODELS.items():
        fit = model.fit(data, DRAWS, 200, 1, seed=1, sampler="direct", thin=1, check=False)
        named = fit.identify(SIGNS, seed=1)
        for kind, given in BASELINES.items():
            forecast = partial(named.forecast, STEPS, 1, paths_per_draw=PATHS // DRAWS, given=given)
            scenarios = partial(named.scenarios, forecast(), MOVES)
            rows[name, kind] = {
                "baseline, CPU s": min(cpu_seconds(forecast)[1] for _ in range(3)),
                "scenarios, CPU s": min(cpu_seconds(scenarios)[1] for _ in range(3)),
            }
    table = pd.DataFrame(rows).T
    table["baselines"] = table["scenarios, CPU s"] / table["baseline, CPU s"]
    print(table.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
