"""How long a fit runs if it is given no `draws`: until it has converged, within a budget.

A chain always keeps as many draws, and a longer run spaces them further apart. Each decision
depends on the draws alone, and never on a clock or the number of cores.
"""

import math
import sys
from collections.abc import Callable

from fancast.data.limits import LARGEST_THIN, USUAL_DRAWS
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.sampling import Chains
from fancast.models.results.diagnosis import LARGEST_R_HAT, SMALLEST_ESS, Diagnosis
from fancast.models.results.fit import Fit

#: The budget, as a multiple of the first round. It is less where a round is slow.
_BUDGET, _SLOW_BUDGET = 32, 4
#: To stop early takes more than to pass, or runs would tend to end on a lucky estimate.
_ENOUGH = 1.25 * SMALLEST_ESS
#: At the smallest ESS, R-hat is above its limit about half the time. So a round aims for this.
_AIM = 2 * SMALLEST_ESS
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 4
#: Chains stop if even the whole budget would give less than this, at their rate so far.
_HOPELESS = SMALLEST_ESS / 4


def largest_thin(bound: BoundModel, sampler: str, first: int) -> int:
    """The budget, in sweeps for each kept draw."""
    times = _SLOW_BUDGET if bound.bulky or sampler == "nuts" else _BUDGET
    return min(times * first, LARGEST_THIN)


def next_thin(diagnosis: Diagnosis, first: int, thin: int, largest: int) -> int:
    """How far apart the draws should be after another round, or `thin` if there is to be none."""
    r_hat, ess = diagnosis.table["r_hat"].max(), diagnosis.table["ess_bulk"].min()
    if not (r_hat > LARGEST_R_HAT or ess < _ENOUGH):
        return thin
    if thin >= _MOST_GROWTH * first and ess * largest / thin < _HOPELESS:
        return thin
    growth = min(max(_AIM / ess, _LEAST_GROWTH), _MOST_GROWTH)
    return min(math.ceil(growth * thin), largest)


def until_converged[F: Fit](chains: Chains, fitted: Callable[[], F], largest: int) -> F:
    """Lengthen `chains` by rounds. `fitted` makes a fit of their draws so far."""
    first = chains.schedule.thin
    while True:
        fit, thin = fitted(), chains.schedule.thin
        longer = next_thin(fit.diagnose(), first, thin, largest)
        if longer == thin or not chains.has_room(USUAL_DRAWS, longer):
            return fit
        if chains.run.progress:
            table = fit.diagnose().table
            print(
                f"R-hat is {table['r_hat'].max():.3f} and ESS {table['ess_bulk'].min():,.0f}. "
                f"Each chain runs on to {USUAL_DRAWS * longer:,} sweeps, of at most "
                f"{USUAL_DRAWS * largest:,}.",
                file=sys.stderr,
            )
        del fit  # which holds the draws that are about to be replaced
        chains.lengthen(USUAL_DRAWS, longer)
