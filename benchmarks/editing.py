"""Two edits of UC-MA, sampled by our blocks with PyMC's NUTS, and by nutpie alone.

python -m benchmarks.editing DATA_FOLDER
"""

import logging
from functools import partial

import numpy as np

from benchmarks.cases import OPTIONS, rate
from benchmarks.measure import lowest_ess, nutpie_seconds
from replications.common import parser
from replications.edited_graphs import SURVEY_NEEDS, UC_MA, half_normal, survey
from replications.files import data_folder


def main() -> None:
    options, edits = parser(__doc__, "edited_graphs"), (half_normal, survey)
    options.add_argument("--only", choices=[edit.__name__ for edit in edits])
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--without-nutpie", action="store_true")
    arguments = options.parse_args()
    folder = data_folder(arguments, SURVEY_NEEDS)
    seeds = range(1, arguments.seeds + 1)
    logging.disable(logging.ERROR)
    print("Lowest ESS per CPU second, for each seed")
    for edit in edits:
        if arguments.only not in (None, edit.__name__):
            continue
        data, graph = edit(folder)
        ours = np.array([rate(UC_MA, data, seed, graph=graph).per_second for seed in seeds])
        print(f"{edit.__name__}: {ours.round()}, median {np.median(ours):.0f}", flush=True)
        if arguments.without_nutpie:
            continue
        theirs = []
        for seed in seeds:
            job = partial(UC_MA.fit, data, 1000, seed=seed, sampler="nuts", graph=graph, **OPTIONS)
            fit, seconds = nutpie_seconds(job)
            theirs.append(lowest_ess(fit) / seconds)
        print(
            f"  nutpie: {np.round(theirs, 1)}; ours is {(ours / theirs).round(1)} times that, "
            f"median {np.median(ours / theirs):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
