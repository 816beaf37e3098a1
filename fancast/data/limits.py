"""The sizes beyond which input is taken for a mistake. docs/data.md lists them."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fancast.errors import InputError, require_count

MOST_COLUMNS = 300
LONGEST_HORIZON = 2000
USUAL_DRAWS = 1000  #: what each chain of a fit keeps, unless it is given a number
MOST_DRAWS = 1_000_000  #: in each chain, and as many sweeps of warm-up
MOST_CHAINS = 256
LARGEST_THIN = 10_000
MOST_PATHS = 10_000_000
MOST_CONDITIONS = 1000
MOST_CONDITIONING = 200_000_000  #: conditions times steps times paths


def require_few_columns(data: pd.DataFrame) -> None:
    """Refuse more columns than a model may be given."""
    if data.shape[1] > MOST_COLUMNS:
        raise InputError(
            f"The data have {data.shape[1]:,} columns, and a model takes at most {MOST_COLUMNS}. "
            "Select the ones to be modelled."
        )


def require_schedule(
    draws: object,
    tune: object,
    chains: object,
    thin: object,
    first: Callable[[dict[str, Any]], None] | None = None,
) -> dict[str, Any]:
    """The length of a run, by argument. `thin` may be None.

    `first` may refuse the counts before the limits do, where it can give better advice.
    """
    counts = {
        "draws": require_count("draws", draws),
        "tune": require_count("tune", tune, 0),
        "chains": require_count("chains", chains),
        "thin": None if thin is None else require_count("thin", thin),
    }
    if first is not None:
        first(counts)
    for name, most in zip(counts, (MOST_DRAWS, MOST_DRAWS, MOST_CHAINS, LARGEST_THIN), strict=True):
        require_count(name, counts[name] or 0, 0, most)
    return counts


def require_paths(draws: int, paths_per_draw: object) -> int:
    """Return `paths_per_draw`, unless it makes too many paths from `draws` posterior draws."""
    each = require_count("paths_per_draw", paths_per_draw)
    if draws * each > MOST_PATHS:
        raise InputError(
            f"{draws:,} draws with paths_per_draw={each:,} make {draws * each:,} paths, and a "
            f"forecast has at most {MOST_PATHS:,}. Use fewer of either."
        )
    return each


def require_few_conditions(conditions: int, steps: int, paths: int) -> None:
    """Refuse a conditional forecast that would take hours."""
    if conditions > MOST_CONDITIONS or conditions * steps * paths > MOST_CONDITIONING:
        raise InputError(
            f"{conditions:,} conditions on {steps:,} steps of {paths:,} paths are too many. The "
            f"limits are {MOST_CONDITIONS:,} conditions, and {MOST_CONDITIONING:,} for the product "
            "of the three. Use fewer conditions, a shorter horizon or fewer paths."
        )
