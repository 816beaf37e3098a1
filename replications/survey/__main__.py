"""Forecast each round of the US Survey of Professional Forecasters, and score the result.

python -m replications.survey FOLDER --rounds 1992Q1:2011Q4 --out DIR
"""

import argparse
from functools import partial

import pandas as pd

import fancast as fc
from replications.common import in_parallel, parser, report_table
from replications.files import data_folder
from replications.survey.rounds import forecast_round
from replications.survey.scoring import ratios, scores
from replications.survey.sources import NEEDS, known_at


def _rounds(text: str) -> pd.PeriodIndex:
    first, _, last = text.partition(":")
    try:
        if len(rounds := pd.period_range(first, last or first, freq="Q")):
            return rounds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a range of rounds, such as 1992Q1:2011Q4")


def main() -> None:
    command = parser(__doc__, "survey")
    command.add_argument("--rounds", type=_rounds, default="1992Q1:2011Q4")
    command.add_argument("--workers", type=int)
    arguments = command.parse_args()
    folder, rounds, out = data_folder(arguments, NEEDS), arguments.rounds, arguments.out
    try:
        for when in rounds[[0, -1]]:
            known_at(folder, when)
        out.mkdir(parents=True, exist_ok=True)
        done = in_parallel(partial(forecast_round, folder), rounds, arguments.workers)
    except (fc.InputError, OSError) as error:
        command.error(str(error))
    draws = pd.concat(done, ignore_index=True)
    draws.to_parquet(out / "draws.parquet", index=False)
    print(f"Wrote {out / 'draws.parquet'}.")
    if (scored := scores(folder, draws)).empty:
        print("None of these rounds has a histogram and an outturn, so none is scored.")
        return
    scored.to_csv(out / "scores.csv", index=False)
    title = f"Mean score over the survey's, in {scored['round'].nunique()} rounds"
    report_table(title, ratios(scored).T, out / "ratios.csv")


if __name__ == "__main__":
    main()
