"""The evidence of the UK drifting VAR, from several fits and seeds, and its reported error.

python -m replications.evidence [FOLDER]
"""

import time

import pandas as pd

import fancast as fc
from replications.common import parser, report_table
from replications.files import data_folder
from replications.uk_data import UK_NEEDS, uk_data


def main() -> None:
    options = parser(__doc__, "evidence")
    options.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    options.add_argument("--minutes", type=float, default=2.0, help="for each estimate")
    arguments, rows = options.parse_args(), {}
    folder = data_folder(arguments, UK_NEEDS)
    for seed in arguments.seeds:
        fit = fc.preset("TVP-VAR").fit(
            uk_data(folder), seed=seed, sampler="direct", log_likelihood=False
        )
        began, result = time.perf_counter(), fc.evidence(fit, minutes=arguments.minutes)
        rows[seed] = {"log": result.log, "se": result.se, "seconds": time.perf_counter() - began}
        print(seed, result, flush=True)
    table = pd.DataFrame(rows).T.rename_axis("seed")
    report_table("Log evidence", table, arguments.out / "evidence.csv", 2)
    print(f"Their sd is {table['log'].std():.2f}, and their mean error {table['se'].mean():.2f}.")


if __name__ == "__main__":
    main()
