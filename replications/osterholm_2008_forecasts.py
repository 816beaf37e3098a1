"""Österholm (2008), Table 1: RMSEs of Swedish forecasts for 2000 to 2004.

We have no wage series, and unemployment starts in 1983. The paper does not print its steady-state
priors, so the mean-adjusted model takes Villani's (2009), and a wide one for unemployment.

The paper's mean-adjusted RMSEs of the interest rate repeat its naive RMSEs of growth digit for
digit, so they are probably a misprint. The Riksbank's are from the paper alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import fancast as fc
from fancast.models.svar.presets import REGIME, VILLANI_INTERVALS
from replications.common import parser, report_table
from replications.files import data_folder
from replications.osterholm_2008 import NEEDS, QUARTERLY_RATES, osterholm_data

TARGETS = {"inflation": fc.var("pi"), "growth": fc.var("dy").rolling_sum(4), "rate": fc.var("i")}
HORIZONS = [1, 4, 8]
PRINTED = pd.DataFrame(
    {
        "VAR": [0.549, 1.221, 1.165, 0.678, 2.804, 2.356, 0.519, 1.604, 2.612],
        "Naive": [0.549, 1.246, 1.503, 0.379, 1.972, 1.669, 0.264, 0.746, 1.294],
        "Riksbank": [0.501, 0.939, 1.241, *[np.nan] * 6],
        "Mean-adjusted": [0.518, 0.690, 1.454, 0.493, 1.810, 1.484, 0.379, 1.972, 1.669],
    },
    pd.MultiIndex.from_product([TARGETS, HORIZONS], names=["variable", "horizon"]),
)


def mean_adjusted(model: fc.StructuralVAR) -> fc.StructuralVAR:
    """The model in Villani's form. Here growth is per quarter, and q is 100 times its log."""
    units = {name: 0.25 for name in QUARTERLY_RATES if name.startswith("dy")} | {"q": 100}
    levels, shifts = (
        {
            name: tuple(units.get(name, 1) * np.array(pair[at]))
            for name, pair in VILLANI_INTERVALS.items()
        }
        for at in (0, 1)
    )
    return replace(model, exog=(), steady_state=levels, shifts={REGIME: shifts})


def main() -> None:
    arguments = parser(__doc__, "osterholm_2008_forecasts").parse_args()
    folder = data_folder(arguments, NEEDS)
    model = fc.preset("Osterholm-no-wages")
    record = fc.backtest(
        {"VAR": model, "Naive": fc.RandomWalk(), "Mean-adjusted": mean_adjusted(model)},
        osterholm_data(folder).dropna(),
        start="1999Q4",
        horizons=HORIZONS,
        seed=1,
        expressions=TARGETS,
        draws=500,
        tune=200,
        chains=1,
    )
    print(__doc__)
    fits = record.fits[record.fits["model"] != "Naive"]
    print(
        f"The forecasts of {(~fits['converged']).sum()} of {len(fits)} refits fall short of "
        f"convergence. The worst R-hat is {fits['r_hat'].max():.3f}."
    )
    ours = record.summary()["rmsfe"].unstack("model").loc[PRINTED.index, record.models]
    table = pd.concat({"paper": PRINTED, "fancast": ours}, axis=1)
    report_table("Table 1", table, arguments.out / "table_1.csv")
    errors = record.relative("Naive", errors=True).max().max()
    print(f"The Monte Carlo error of a ratio to the naive RMSE is at most {errors:.3f}.")


if __name__ == "__main__":
    main()
