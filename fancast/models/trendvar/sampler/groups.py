"""Which parameters of a mixed-frequency model move together in `collapsed`."""

import numpy as np

from fancast.inference.moves.guides import Guide
from fancast.inference.states.constrained import FIXED
from fancast.models.trendvar.problem import Problem
from fancast.models.trendvar.sampler.collapsed import Group

_SMOOTH = 0.5  #: the smoothness from which a series' trend and cycle are hard to tell apart
#: With more series, a group leaves out the others' parameters, and then trends have no group.
_MOST_WITH_PARTNERS, _MOST_WITH_TRENDS = 6, 12
_MOST_OWN_LAGS = 6


def make_groups(problem: Problem, tune: int) -> list[tuple[Group, Guide]]:
    """One for each quarterly series' months and, if there are any, for each smooth trend."""
    count, dates = problem.outliers.size.shape
    smooth = np.flatnonzero(problem.scales.smoothness > _SMOOTH)
    walks = smooth if problem.months and count <= _MOST_WITH_TRENDS else ()
    paths = [(i, np.eye(count)[i], basis) for i, basis in problem.months.items()]
    paths += [(int(i), problem.trends.loadings[:, i].copy(), FIXED) for i in walks]
    prior, groups = problem.coefficients, []
    usual = prior.sd_given(np.exp(prior.tightness[:, 0]))
    for i, direction, basis in paths:
        partners = [j for j in range(count) if j != i and count <= _MOST_WITH_PARTNERS]
        lags = _MOST_OWN_LAGS if i in smooth else 2
        cells = [(i, lag * count + i) for lag in range(min(lags, problem.lags))]
        cells += [(i, j) if basis is FIXED else (j, i) for j in partners]
        volatile, walk = not problem.common, basis is FIXED
        mean = [*(prior.mean[cell] for cell in cells), *np.zeros(1 + len(partners))]
        mean += [0.0, problem.covariance.law[1, 0]] * volatile + [problem.trends.step[i, 0]] * walk
        sd = [*(usual[cell] for cell in cells), *np.ones(len(mean) - len(cells))]
        group = Group(i, np.array(cells), np.array(partners, np.int64), direction, volatile, basis)
        groups.append((group, Guide(np.array(mean), np.minimum(sd, dates**-0.5), tune)))
    return groups
