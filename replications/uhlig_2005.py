"""Uhlig (2005): responses to a monetary policy shock that is defined by signs alone.

Beside them are those of the paper's own algorithm, written out here in a few lines.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import invwishart

import fancast as fc
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, whole_files

NAMES = {
    "y": "GDP",
    "yd": "deflator",
    "p": "commodities",
    "rt": "total reserves",
    "rnb": "non-borrowed",
    "i": "funds rate",
}
SIGNS = {"deflator": "-", "commodities": "-", "non-borrowed": "-", "funds rate": "+"}
LAGS, MONTHS, LEVELS = 12, 6, (0.16, 0.5, 0.84)


def flat_var(constant: bool) -> fc.ConjugateVAR:
    """12 lags, with a prior so loose that the posterior is centred on least squares."""
    prior = fc.ConjugateVARPrior(
        tightness=100,
        tightness_sd=0,
        sum_of_coefficients=None,
        single_unit_root=None,
        constant_variance=1e12 if constant else 1e-10,
    )
    return fc.ConjugateVAR(LAGS, prior)._as_given()


def uhlig_data(folder: Path) -> pd.DataFrame:
    return fc.read(folder / "us_uhlig2005.csv").rename(columns=NAMES)[list(NAMES.values())]


def identified(data: pd.DataFrame, draws: int, seed: int) -> fc.Fit:
    fit = flat_var(constant=False).fit(data, draws, 0, 4, seed, sampler="direct", check=False)
    return fit.identify({"policy": SIGNS}, range(MONTHS), seed)


def papers_algorithm(data: pd.DataFrame, horizon: int, draws: int, seed: int) -> np.ndarray:
    """(accepted, step, variable): normal-Wishart draws, each with one uniform impulse."""
    rng, values, count = np.random.default_rng(seed), data.to_numpy(), data.shape[1]
    past = np.hstack([values[LAGS - lag : -lag] for lag in range(1, LAGS + 1)])
    estimate = np.linalg.lstsq(past, values[LAGS:])[0]
    errors, spread = values[LAGS:] - past @ estimate, np.linalg.inv(np.linalg.qr(past, mode="r"))
    roots = np.linalg.cholesky(invwishart.rvs(len(errors), errors.T @ errors, draws, rng))
    slopes = estimate + spread @ rng.normal(size=(draws, *estimate.shape)) @ roots.mT
    impulses = rng.normal(size=(draws, count))
    paths = np.zeros((draws, LAGS + horizon + 1, count))
    paths[:, LAGS] = np.vecdot(roots, impulses[:, None]) / np.linalg.norm(impulses, axis=1)[:, None]
    for at in range(LAGS + 1, paths.shape[1]):
        paths[:, at] = (paths[:, at - 1 : at - LAGS - 1 : -1].reshape(draws, 1, -1) @ slopes)[:, 0]
    paths = paths[:, LAGS:] * np.sign(
        paths[:, LAGS, data.columns.get_loc("funds rate"), None, None]
    )
    wanted = np.array([{"+": 1, "-": -1}.get(SIGNS.get(name, ""), 0) for name in data])
    return paths[(paths[:, :MONTHS] * wanted >= 0).all(axis=(1, 2))]


def main() -> None:
    arguments = parser(__doc__, "uhlig_2005").parse_args()
    folder = data_folder(arguments, whole_files("us_uhlig2005.csv"))
    data, steps = uhlig_data(folder), [0, 12, 24, 60]
    named = identified(data, 2500, seed=1)
    print(named.identification)
    responses = named.impulse_responses(60)
    save_figure(fc.plot_impulse_responses(responses), arguments.out / "responses.png")
    shares = named.variance_decomposition(60)
    axes = fc.plot_variance_decomposition(shares, shocks="policy")
    save_figure(axes, arguments.out / "variance_shares.png")
    theirs = np.concatenate([papers_algorithm(data, 60, 10_000, seed) for seed in range(8)])
    ours = fc.bands(responses.squeeze("shock"), LEVELS).sel(step=steps)
    plain = ours.copy(data=np.moveaxis(np.quantile(theirs[:, steps], LEVELS, axis=0), 0, -1))
    tables = {
        name: each.transpose("series", ...).to_series().unstack(sort=False)
        for name, each in (("fancast", ours), ("paper's algorithm", plain))
    }
    report_table("Responses, %", pd.concat(tables, axis=1), arguments.out / "responses.csv", 2)
    falls = (responses.sel(series="GDP", step=steps) < 0).mean(("chain", "draw", "shock"))
    report_table(
        "Probability that GDP falls", falls.to_pandas().to_frame("p"), arguments.out / "gdp.csv"
    )


if __name__ == "__main__":
    main()
