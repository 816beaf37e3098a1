"""Comparisons of samplers whose tolerances come from Monte Carlo error."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

#: The chance that a correct sampler fails one comparison, over all its statistics together.
FALSE_ALARM = 1e-3
RANKS = 20  #: in simulation-based calibration, so that the extreme draws bound a 90% interval
#: Enough to notice, four times in five, that one statistic of 250 is 20% too narrow or 0.3 sd off.
DATA_SETS = 600


def mean_and_error(draws):
    """The mean of (chain, draw, statistic) values and its standard error."""
    error = array_stats.mcse(draws, chain_axis=0, draw_axis=1, method="mean")
    return draws.mean(axis=(0, 1)), error


def z_scores(first, second):
    """Differences in location and spread between two (chain, draw, statistic) samples.

    Each statistic is first mapped to its pooled rank, so heavy tails do no harm.
    """
    shapes = [sample.shape for sample in (first, second)]
    pooled = np.concatenate([sample.reshape(-1, sample.shape[-1]) for sample in (first, second)])
    centred = stats.rankdata(pooled, axis=0) / len(pooled) - 0.5
    moments = np.hstack([centred, centred**2])
    parts = np.split(moments, [shapes[0][0] * shapes[0][1]])
    (mean_1, error_1), (mean_2, error_2) = (
        mean_and_error(part.reshape(*shape[:2], -1))
        for part, shape in zip(parts, shapes, strict=True)
    )
    return (mean_1 - mean_2) / np.hypot(error_1, error_2)


def critical_value(count):
    """The Bonferroni bound for `count` z-scores."""
    return stats.norm.isf(FALSE_ALARM / (2 * count))


def assert_small(scores):
    scores = np.abs(np.ravel(scores))
    assert np.isfinite(scores).all()
    assert scores.max() < critical_value(len(scores)), (
        f"z = {scores.max():.2f} for statistic {scores.argmax()} of {len(scores)}"
    )


def assert_same_distribution(first, second):
    assert_small(z_scores(first, second))


def flatten(posterior):
    """Every free element of a posterior Dataset, as (chain, draw, statistic)."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    values = np.concatenate([array.values.reshape(shape) for array in posterior.values()], axis=-1)
    return values[..., np.ptp(values, axis=(0, 1)) > 1e-10]


def geweke_scores(rng, draw_prior, draw_data, transition, statistics, chains, length):
    """Geweke's (2004) joint-distribution test, as z-scores for `assert_small`.

    A chain that alternates ``draw_data(rng, state)`` with ``transition(rng, state, data)`` keeps
    the joint distribution of state and data if the transition is right. Every chain starts from an
    exact draw, ``draw_prior(rng)``, so the chain means are independent and unbiased however slowly
    the sampler mixes. They are compared with independent draws, in location and in spread.
    ``transition`` returns the new state; ``statistics(state, data)`` returns a vector.
    """

    def independent():
        state = draw_prior(rng)
        return statistics(state, draw_data(rng, state))

    def chain():
        state = draw_prior(rng)
        for _ in range(length):
            data = draw_data(rng, state)
            state = transition(rng, state, data)
            yield statistics(state, data)

    scale = np.sort([independent() for _ in range(500)], axis=0).T

    def moments(rows):
        ranks = [np.searchsorted(*pair) for pair in zip(scale, np.transpose(rows), strict=True)]
        centred = np.transpose(ranks) / 500 - 0.5
        return np.hstack([centred, centred**2])

    exact = moments([independent() for _ in range(10 * chains)])
    means = np.array([moments(list(chain())).mean(axis=0) for _ in range(chains)])
    error = np.sqrt(exact.var(axis=0) / len(exact) + means.var(axis=0, ddof=1) / chains)
    return (means.mean(axis=0) - exact.mean(axis=0)) / error


def rank_p_values(ranks):
    """Tests that ranks, (data set, statistic), are uniform: in mean, in spread, and chi-squared.

    The first two have the power against a bias and a wrong width. The last sees any other shape.
    """
    levels, tests = np.arange(RANKS) - (RANKS - 1) / 2, []
    for moment in (levels, levels**2):
        scores = (moment[ranks].mean(axis=0) - moment.mean()) / moment.std() * len(ranks) ** 0.5
        tests.append(2 * stats.norm.sf(np.abs(scores)))
    counts = [np.bincount(row, minlength=RANKS) for row in np.transpose(ranks)]
    return np.array([*tests, stats.chisquare(counts, axis=1).pvalue])


def assert_calibrated(label, rng, draw_prior, draw_data, posterior, statistics):
    """Simulation-based calibration (Talts and others 2018), which also prints one line of results.

    ``posterior(rng, data)`` runs a chain from its usual start and warm-up, and yields `RANKS` - 1
    states far enough apart to be nearly independent. The rank of the true state's statistics among
    theirs is then uniform. The other arguments are those of `geweke_scores`.
    """
    ranks = []
    for _ in range(DATA_SETS):
        state = draw_prior(rng)
        data = draw_data(rng, state)
        truth = np.array(statistics(state, data))
        draws = np.array([statistics(each, data) for each in posterior(rng, data)])
        assert len(draws) == RANKS - 1
        ranks.append((draws < truth).sum(axis=0) + rng.integers((draws == truth).sum(axis=0) + 1))
    ranks = np.array(ranks)
    values, covered = rank_p_values(ranks), np.mean((ranks > 0) & (ranks < RANKS - 1))
    test, statistic = np.unravel_index(values.argmin(), values.shape)
    print(
        f"\n{label}: {ranks.shape[1]} statistics, 90% intervals cover {covered:.1%}, smallest p "
        f"{values.min():.1g} for the {('mean', 'spread', 'shape')[test]} of statistic {statistic} "
        f"(fails below {FALSE_ALARM / values.size:.0e})"
    )
    assert values.min() > FALSE_ALARM / values.size
