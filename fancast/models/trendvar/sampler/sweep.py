"""The blocks of the trend VAR's sampler, and their order."""

from functools import partial

import numpy as np

from fancast.inference.blocks import Block, Statistics
from fancast.inference.states.constrained import FIXED
from fancast.models.trendvar.problem import CROSS, OWN, Problem
from fancast.models.trendvar.sampler import (
    coefficients,
    collapsed,
    covariance,
    groups,
    mode_jumps,
    months,
    outliers,
    skew,
    smooth_outliers,
    trends,
    unknowns,
)
from fancast.models.trendvar.sampler.state import Chain

_LEVELS = ("trend", "initial_trend", "anchor_bias")
_UNKNOWNS = ("missing", "shadow")
_VOLATILITY = ("log_variance", "volatility_persistence", "volatility_sd", "covariance")
#: The chances that a sweep makes each of the costlier moves, and that it tries a site.
_JUMP_SHARE, _SMOOTH_SHARE, _SHADOW_SHARE, _GROUP_SHARE = 0.25, 0.3, 0.5, 0.5
_MOST_JUMPS = 3  #: in a sweep
_TIGHTNESS = ("tightness", "cross_tightness")
_COLLAPSED = (
    "coefficients",
    *_TIGHTNESS,
    "trend",
    "initial_trend",
    "trend_sd",
    "missing",
    *_VOLATILITY,
)


def blocks(problem: Problem) -> list[Block]:
    """One sweep."""
    redrawn = _with_months(problem) or _UNKNOWNS * bool(problem.holes)
    rescale = Block("rescaling", _rescale, ("coefficients", "cross_tightness"))
    one_off = Block("outliers", _outliers, ("outlier", "outlier_carry", *redrawn))
    mode_jump = Block(
        "outliers or volatility", _mode_jumps, (*one_off.moves, "log_variance", "volatility_sd")
    )
    smooth = Block("outliers with their trends", _smooth, ("outlier", "outlier_carry", *_LEVELS))
    together = Block("trends together", _together, ("trend", "initial_trend"))
    unknown = Block("missing and shadow values", _unknowns, _UNKNOWNS)
    shadow = Block(
        "trends with their shadow values", _shadow, ("trend", "initial_trend", *_UNKNOWNS)
    )
    group = Block("parameters with their paths", _group, _COLLAPSED)
    effects = Block("effects with their months", _effects, ("coefficients", *_UNKNOWNS))
    return [
        *[one_off] * problem.has_outliers,
        *[mode_jump] * bool(problem.has_outliers),
        *[smooth] * bool(problem.has_outliers and _lasting(problem)),
        Block("trends", _walks, ("trend", "initial_trend", "trend_sd", "anchor_noise")),
        *[together] * (len(problem.values) > 1),
        Block("levels", _levels, _LEVELS),
        *[unknown] * problem.has_unknowns,
        *[shadow] * bool(np.isfinite(problem.upper).any()),
        *[effects] * bool(problem.months and len(problem.outside)),
        *[group] * bool(problem.months),
        Block("coefficients", _coefficients, ("coefficients",)),
        Block("tightness", _tightness, _TIGHTNESS),
        *[rescale] * (len(problem.values) > 1 and not problem.months),
        *[Block("skew", _skew, ("skew",))] * problem.has_skew,
        Block("covariance", _covariance, ("covariance",)),
        Block("volatility", _volatility, _VOLATILITY),
        *[Block("risk", _risk, ("risk",))] * (problem.risk is not None),
    ]


def parts(problem: Problem) -> list[Block]:
    """With a block for the outliers alone, which NUTS would move badly if their carry is edited.

    There is one for the months alone too.
    """
    moves = "outlier", *_with_months(problem)
    alone = Block("outliers, given their carry", partial(_outliers, carries=False), moves)
    latent = Block("months", _months, _UNKNOWNS)
    return [*[alone] * problem.has_outliers, *[latent] * bool(problem.months), *blocks(problem)]


def _with_months(problem: Problem) -> tuple[str, ...]:
    """Both names, so that an edit which loses the block of the unknowns hands them all to NUTS."""
    return _UNKNOWNS if problem.months else ()


def _outliers(rng: np.random.Generator, chain: Chain, carries: bool = True) -> None:
    """Unknown values are integrated out: one after an outlier would hold it and its carry still."""
    problem = chain.problem
    bases = problem.bases if carries else problem.months
    given = rng, problem.outliers, chain.cycle(), chain.outliers, carries
    seen = [i for i in range(len(chain.values)) if i not in bases]
    outliers.update_outliers(*given, np.array(seen, np.int64), FIXED)
    for i, basis in bases.items():
        outliers.update_series(*given, i, basis, chain.values)


def _mode_jumps(rng: np.random.Generator, chain: Chain) -> None:
    problem = chain.problem
    for at in rng.permutation(len(chain.sites))[:_MOST_JUMPS]:
        site = chain.sites[at]
        if site.series not in problem.months and rng.random() > _JUMP_SHARE:
            continue
        basis = problem.bases.get(site.series, FIXED)
        own = site.series % len(chain.sv_parameters)
        volatility = chain.log_variance[own], chain.sv_parameters[own], problem.covariance.ar1
        state = chain.cycle(), chain.outliers, site, basis, chain.values, volatility
        mode_jumps.mode_jump(rng, problem.outliers, *state, chain.scaling)


def _unshared(problem: Problem, wanted: np.ndarray) -> list[int]:
    """Those of the `wanted` series whose walks no other series shares."""
    alone = np.count_nonzero(problem.trends.loadings, axis=0) == 1
    return np.flatnonzero(alone & wanted).tolist()


def _lasting(problem: Problem) -> list[int]:
    """The series with a trend of their own, and outliers that may look like steps in it."""
    lasting = (problem.outliers.carry_limit > 0) & problem.outliers.size.any(axis=1)
    return [i for i in _unshared(problem, lasting) if i not in problem.months]


def _smooth(rng: np.random.Generator, chain: Chain) -> None:
    if rng.random() > _SMOOTH_SHARE:
        return
    problem, cycle = chain.problem, chain.cycle()
    for i in _lasting(problem):
        state = cycle, chain.outliers, i, problem.trends, chain.trends
        smooth_outliers.update_with_walk(rng, problem.outliers, *state)


def _walks(rng: np.random.Generator, chain: Chain) -> Statistics:
    accepted = trends.update_walks(rng, chain.problem.trends, chain.cycle(), chain.trends)
    return {"trend_acceptance": accepted}


def _together(rng: np.random.Generator, chain: Chain) -> None:
    prior, cycle = chain.problem.trends, chain.cycle()
    directions = trends.joint_directions(prior, cycle, chain.trends.step_sd)
    noise = rng.standard_normal(chain.trends.walks.shape)
    trends.draw_together(prior, cycle, chain.trends, directions, noise)


def _levels(rng: np.random.Generator, chain: Chain) -> None:
    noise = rng.standard_normal(len(chain.values) + len(chain.trends.bias))
    trends.draw_levels(chain.problem.trends, chain.cycle(), chain.trends, noise)


def _unknowns(rng: np.random.Generator, chain: Chain) -> None:
    unknowns.update_unknowns(rng, chain.problem.upper, chain.cycle(), chain.values)


def _shadow(rng: np.random.Generator, chain: Chain) -> None:
    if rng.random() > _SHADOW_SHARE:
        return
    prior, upper = chain.problem.trends, chain.problem.upper
    for i in _unshared(chain.problem, np.isfinite(upper).any(axis=1)):
        trends.move_with_shadow(
            rng, prior, chain.cycle(), chain.trends, i, upper[i], chain.values[i]
        )


def _months(rng: np.random.Generator, chain: Chain) -> None:
    cycle = chain.cycle()
    for i, basis in chain.problem.months.items():
        months.draw_months(cycle, i, basis, chain.values, rng.standard_normal(len(basis.rows)))


def _effects(rng: np.random.Generator, chain: Chain) -> None:
    cycle, sd = chain.cycle(), chain.problem.coefficients.sd[:, -len(chain.problem.outside) :]
    for i, basis in chain.problem.months.items():
        noise = rng.standard_normal(len(sd[i]) + len(basis.rows))
        months.draw_effects(cycle, i, basis, sd[i].copy(), chain.values, noise)


def _group(rng: np.random.Generator, chain: Chain) -> Statistics:
    assert chain.group is not None
    if not chain.group[1].active and rng.random() > _GROUP_SHARE:
        return {"collapsed_acceptance": chain.group_chance}
    given = collapsed.Given(
        chain.cycle(), chain.scaling, chain.parameters(), chain.problem.trends, chain.trends
    )
    chain.group_chance = groups.move(rng, *chain.group, given, chain.problem.months, chain.values)
    return {"collapsed_acceptance": chain.group_chance}


def _coefficients(rng: np.random.Generator, chain: Chain) -> Statistics:
    """Draws in a random order are reversible without the barrier, so they propose under it."""
    prior, cycle, sets = chain.problem.coefficients, chain.cycle(), chain.grouping.groups
    (count, size), sd, accepted = prior.mean.shape, prior.sd_given(chain.tightness), 0
    draw = coefficients.draw_equations
    if chain.problem.common:
        shared = np.where(prior.kinds[0] == OWN, sd[1], sd[0])
        values, vectors = coefficients.shared_spectrum(cycle, shared)
        draw = partial(
            coefficients.draw_equations_together, shared_sd=shared, values=values, vectors=vectors
        )
        size += cycle.lags
    order = rng.permutation(count)
    for at in range(sets):
        equations = order[at * count // sets : (at + 1) * count // sets]
        old = cycle.coefficients.copy(), cycle.errors.copy()
        draw(cycle, prior.mean, sd, equations, rng.standard_normal((len(equations), size)))
        if chain.problem.admits(cycle.coefficients):
            accepted += 1
        else:
            cycle.coefficients[:], cycle.errors[:] = old
    chain.grouping.update(accepted / sets)
    return {"barrier_acceptance": accepted / sets}


def _tightness(rng: np.random.Generator, chain: Chain) -> None:
    prior = chain.problem.coefficients
    coefficients.update_tightness(rng, prior, chain.coefficients, chain.tightness)


def _rescale(rng: np.random.Generator, chain: Chain) -> None:
    cycle = chain.cycle()._replace(coefficients=chain.coefficients.copy())
    new = coefficients.rescale(
        rng, chain.problem.coefficients, cycle, chain.tightness[CROSS], CROSS
    )
    if chain.problem.admits(cycle.coefficients):
        chain.coefficients, chain.tightness[CROSS] = cycle.coefficients, new


def _skew(rng: np.random.Generator, chain: Chain) -> None:
    sd = chain.problem.errors.skew_sd
    skew.draw_skew(chain.cycle(), chain.scaling, sd, rng.standard_normal(len(sd)))


def _risk(rng: np.random.Generator, chain: Chain) -> None:
    """The whole log variance stays as it is, and so does the likelihood."""
    assert chain.problem.risk is not None
    whole = chain.log_variance + chain.scaling.offset
    memory, sd = np.exp(chain.sv_parameters.T)[..., None]
    paths, noise = whole - chain.problem.errors.level, rng.standard_normal(len(whole))
    chain.set_risk(chain.problem.risk.draw(paths, np.exp(-1 / memory), sd**2, noise))
    chain.log_variance[:] = whole - chain.scaling.offset


def _covariance(rng: np.random.Generator, chain: Chain) -> None:
    covariance.update_precision(rng, chain.problem.covariance, chain.cycle(), chain.scaling)


def _volatility(rng: np.random.Generator, chain: Chain) -> Statistics:
    prior, state = chain.problem.covariance, (chain.log_variance, chain.sv_parameters)
    rounds = 1 if chain.group else covariance.ROUNDS  # a group moves the slowest paths too
    accepted = covariance.update_volatility(
        rng, prior, chain.cycle(), chain.scaling, *state, rounds
    )
    return {"volatility_acceptance": accepted}
