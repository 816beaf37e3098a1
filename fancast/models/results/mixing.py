"""R-hat and effective sample sizes, as in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

These are ArviZ's figures to rounding error. ArviZ takes milliseconds for each quantity, which is
much of a small refit, so here all are done at once. Draws are finite, (quantity, chain, draw).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from fancast.compiling.kernels import Array
from fancast.data.memory import IN_CACHE, blocks

_TAILS = (1 - 0.89, 0.89)  # ArviZ 1's by default, where the paper has 5% and 95%


def _halves(draws: Array) -> Array:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """Each draw's rank among all chains, as a normal quantile. Ties share their average rank."""
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = (np.argsort(flat, axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    new = np.append(True, ordered[1:] != ordered[:-1])
    new[::size] = True
    starts = np.flatnonzero(new)
    ties = np.diff(starts, append=len(ordered))
    quantiles = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))  # by half ranks
    scores = np.empty(draws.size)
    scores[order] = np.repeat(quantiles[2 * (starts % size) + ties - 1], ties)
    return scores.reshape(draws.shape)


def _r_hat(draws: Array) -> Array:
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _effective_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence of the sums of pairs of autocorrelations."""
    count, chains, length = draws.shape
    means, padded = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(draws - means[..., None], padded)
    power = (waves.real**2 + waves.imag**2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, :length] / length
    variance = covariances[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlations = 1 - (covariances[:, :1] * length / (length - 1) - covariances) / variance
    correlations[:, 0] = 1.0
    used = 2 * max(1, (length - 1) // 2)
    pairs = correlations[:, 0:used:2] + correlations[:, 1:used:2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    kept[:, -1] = False
    rows, end = np.arange(count), kept.sum(axis=1)
    last = correlations[rows, 2 * end]
    last = np.where((last > 0) | (pairs[rows, end] >= 0), last, 0.0)
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=kept) - 1 + last
    size = chains * length
    return np.where(variance[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)


def _block(draws: Array) -> list[Array]:
    count, chains, length = draws.shape
    halves = _halves(draws)
    scores = _normal_scores(halves)
    bulk = _effective_size(scores)
    cuts = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    tail = np.minimum(*(_effective_size((halves <= cut).astype(float)) for cut in cuts))
    if chains == 1:
        if length < 8:
            return [np.full(count, np.nan), bulk, tail]
        halves = _halves(draws[..., : length // 2 * 2].reshape(count, 2, -1))
        scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    return [np.fmax(_r_hat(scores), _r_hat(folded)), bulk, tail]


def mixing(draws: Array) -> Array:
    """Rank-normalised R-hat, bulk ESS and tail ESS, (3, quantity), from four or more draws.

    For R-hat, a single chain counts as two: it is compared with itself, half against half.
    """
    parts = blocks(len(draws), 3 * draws[0].size, IN_CACHE)
    with np.errstate(all="ignore"):
        return np.hstack([_block(np.array(draws[part], float, order="C")) for part in parts])
