"""Two edits of UC-MA, sampled by our blocks with PyMC's NUTS, and by nutpie alone.

python -m benchmarks.editing DATA_FOLDER
"""

import logging
from functools import partial

import numpy as np

from benchmarks.cases import OPTIONS, rate
from benchmarks.measure import lowest_ess, nutpie_seconds
from replications.common import parser
from replications.edited_graphs import UC_MA, half_normal, survey

SEEDS = (1, 2, 3)


def main() -> None:
    options, edits = parser(__doc__, "edited_graphs"), (half_normal, survey)
    options.add_argument("--only", choices=[edit.__name__ for edit in edits])
    arguments = options.parse_args()
    logging.disable(logging.ERROR)
    print("Lowest ESS per CPU second, for each seed")
    for edit in edits:
        if arguments.only not in (None, edit.__name__):
            continue
        data, graph = edit(arguments.data)
        ours, theirs = np.array([rate(UC_MA, data, seed, graph=graph)[0] for seed in SEEDS]), []
        for seed in SEEDS:
            job = partial(UC_MA.fit, data, seed=seed, sampler="nuts", graph=graph, **OPTIONS)
            fit, seconds = nutpie_seconds(job)
            theirs.append(lowest_ess(fit) / seconds)
        print(
            f"{edit.__name__}: {ours.round()}; nutpie {np.round(theirs, 1)}; ours is "
            f"{(ours / theirs).round(1)} times that",
            flush=True,
        )


if __name__ == "__main__":
    main()
