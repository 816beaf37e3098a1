"""Primiceri (2005), Figure 1, beside the posterior that the R package bvarsv gives."""

from pathlib import Path

import pandas as pd

import fancast as fc
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, reference_file, whole_files


def main() -> None:
    options = parser(__doc__, "primiceri_2005")
    options.add_argument("--reference", type=Path, help="bvarsv_residual_sd.csv, to compare with")
    arguments = options.parse_args()
    folder = data_folder(arguments, whole_files("us_primiceri.csv"))
    if arguments.reference is not None:
        reference_file(arguments.reference, folder, "bvarsv_residual_sd.csv")
    fit = fc.preset("Primiceri").fit(fc.read(folder / "us_primiceri.csv"), seed=1)
    print(fit)
    save_figure(fc.plot_innovations(fit), arguments.out / "figure_1.png")
    responses = fit.impulse_responses(20, "tbi", date="1981Q3")
    save_figure(fc.plot_impulse_responses(responses), arguments.out / "policy_shock_1981Q3.png")
    if arguments.reference is None:
        return
    ours = fit.innovation_sd().mean(("chain", "draw")).to_pandas()
    theirs = fc.read(arguments.reference)[ours.columns]
    both = pd.concat({"fancast": ours, "bvarsv": theirs}, axis=1).swaplevel(axis=1)
    shown = both.sort_index(axis=1).loc[["1965Q1", "1975Q1", "1981Q1", "1996Q1"]]
    report_table("Posterior mean of the residual sd", shown, arguments.out / "residual_sd.csv")
    gaps = (100 * (ours / theirs - 1)).agg(["min", "median", "max"])
    report_table("Ours less bvarsv's, % over all dates", gaps, arguments.out / "gaps.csv", 1)


if __name__ == "__main__":
    main()
