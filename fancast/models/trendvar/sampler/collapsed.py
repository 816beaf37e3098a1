"""One series' parameters, moved together with its months or its trend integrated out.

The data fix only sums of a quarterly series' months, and only the sum of a smooth series' trend and
cycle. Given either path, the series' lags, variance and correlations can hardly move. Each round
here weighs `WIDTH` candidates for all of them, one in each SIMD lane (see `moves.ensemble`).

The precision of the errors is S + q q', where S is 0 in row and column i. Under the Wishart prior,
q[i]^2 is gamma and the rest of q is normal, whatever S is. A position holds, in order:

- some coefficients;
- the log of the series' typical error sd given the others' errors, less its `_bend`;
- q[j] / sqrt(S[j, j]) for some partners j;
- if the series has its own log variance, that path's mean, and the log sd that stretches it;
- with a trend, the log of its steps' sd.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fancast.inference.compiled import Array, kernel
from fancast.inference.moves.ensemble import choose
from fancast.inference.moves.guides import Axes, candidates
from fancast.inference.numerics.banded import finish_draw
from fancast.inference.numerics.banded_lanes import integrate_lanes
from fancast.inference.numerics.exponential import exp
from fancast.inference.numerics.lanes import WIDTH, element, load, spread, store
from fancast.inference.numerics.stability import all_stable
from fancast.inference.states.constrained import Basis, change_of, project_lanes
from fancast.inference.volatility.correlated import path_log_prior
from fancast.models.trendvar.problem import CovariancePrior, TrendPrior
from fancast.models.trendvar.sampler.cycle import Cycle
from fancast.models.trendvar.sampler.trends import Trends, anchor_misses


class Group(NamedTuple):
    """What moves together."""

    series: int
    cells: NDArray[np.int64]  #: (cell, 2): each coefficient's equation and regressor, a lag
    partners: NDArray[np.int64]
    direction: Array  #: (n,): what the path adds to each series
    volatile: bool  #: whether the series has its own log variance
    basis: Basis  #: of the months; if it is empty, the path is the series' walk


class Given(NamedTuple):
    """The priors, and the unknowns that the density depends on besides the cycle."""

    mean: Array  #: (n, k), of the coefficients
    sd: Array  #: (n, k)
    covariance: CovariancePrior
    prior: TrendPrior
    trends: Trends
    log_variance: Array
    laws: Array


@kernel
def _split(cycle: Cycle, i: int) -> tuple[Array, Array]:
    """S and q."""
    precision, count = cycle.precision, len(cycle.precision)
    column, rest = precision[i] / np.sqrt(precision[i, i]), np.zeros((count, count))
    for j in range(count):
        for k in range(count):
            if i not in (j, k):
                rest[j, k] = precision[j, k] - column[j] * column[k]
    return rest, column


@kernel
def _bend(group: Group, point: Array) -> float:
    """About how the log sd of months must change with their own lags, to keep that of quarters."""
    rest, count = 1.15, len(group.direction)
    for at in range(len(group.cells)):
        if group.cells[at, 0] == group.cells[at, 1] % count == group.series:
            rest -= point[at]
    return np.log(max(rest, 0.1)) if len(group.basis.rows) else 0.0


@kernel
def position(group: Group, cycle: Cycle, given: Given) -> Array:
    """The chain's."""
    i, cells = group.series, len(group.cells)
    (rest, column), last = _split(cycle, i), cells + 1 + len(group.partners)
    level = given.log_variance[i * group.volatile].mean()
    point = np.empty(last + 2 * group.volatile + (len(group.basis.rows) == 0))
    point[-1] = np.log(given.trends.step_sd[i])
    if group.volatile:
        point[last], point[last + 1] = level, given.laws[i, 1]
    for at in range(cells):
        point[at] = cycle.coefficients[group.cells[at, 0], group.cells[at, 1]]
    point[cells] = level / 2 - np.log(column[i]) - _bend(group, point)
    for at, j in enumerate(group.partners):
        point[cells + 1 + at] = column[j] / np.sqrt(rest[j, j])
    return point


@kernel
def _log_variance(group: Group, given: Given, point: Array) -> Array:
    """The series' path at a position."""
    path = given.log_variance[group.series * group.volatile].copy()
    if group.volatile:
        at, level = len(group.cells) + 1 + len(group.partners), path.mean()
        stretch = np.exp(point[at + 1] - given.laws[group.series, 1])
        for t in range(len(path)):
            path[t] = point[at] + stretch * (path[t] - level)
    return path


@kernel
def _volatility(group: Group, given: Given, points: Array, density: Array) -> tuple[Array, Array]:
    """Each lane's inverse volatility, (T, lane), and mean log variance. Adds their log prior."""
    i, at = group.series, len(group.cells) + 1 + len(group.partners)
    path, law = given.log_variance[i * group.volatile], given.covariance.law
    level, inverse_sd = path.mean(), np.empty((len(path), WIDTH))
    levels, stretches = np.full(WIDTH, level), np.ones(WIDTH)
    for lane in range(WIDTH * group.volatile):
        levels[lane], log_sd = points[at, lane], points[at + 1, lane]
        stretches[lane] = np.exp(log_sd - given.laws[i, 1])
        moved = _log_variance(group, given, points[:, lane].copy())
        density[lane] += path_log_prior(moved, given.laws[i, 0], log_sd) + (len(path) - 1) * log_sd
        density[lane] -= 0.5 * (((log_sd - law[1, 0]) / law[1, 1]) ** 2 + len(path) * levels[lane])
    for t in range(len(path)):
        moved = load(levels, 0) + load(stretches, 0) * spread(path[t] - level)
        store(inverse_sd, t * WIDTH, moved)
    flat = inverse_sd.ravel()
    for place in range(len(flat)):
        flat[place] = exp(-0.5 * flat[place])
    return inverse_sd, levels


@kernel
def _parameters(
    group: Group, cycle: Cycle, given: Given, points: Array, levels: Array, density: Array
) -> tuple[Array, Array]:
    """Each lane's footprint and precision. Adds their log prior and the precision's determinant."""
    (count, dates), i, cells = cycle.errors.shape, group.series, len(group.cells)
    (rest, column), (dof, scale, _) = _split(cycle, i), given.covariance
    prints, precision = np.zeros((cycle.lags + 1, count, WIDTH)), np.empty((count, count, WIDTH))
    coefficients = cycle.coefficients.copy()
    for lane in range(WIDTH):
        for at in range(cells):
            j, k = group.cells[at, 0], group.cells[at, 1]
            coefficients[j, k] = points[at, lane]
            density[lane] -= 0.5 * ((points[at, lane] - given.mean[j, k]) / given.sd[j, k]) ** 2
        log_sd = points[cells, lane] + _bend(group, points[:, lane].copy())
        column[i] = np.exp(levels[lane] / 2 - log_sd)
        for at, j in enumerate(group.partners):
            column[j] = points[cells + 1 + at, lane] * np.sqrt(rest[j, j])
        density[lane] += (dof + dates) * np.log(column[i])
        for j in range(count):
            density[lane] -= 0.5 * scale * column[j] ** 2
            prints[0, j, lane] = group.direction[j]
            for k in range(count):
                precision[j, k, lane] = rest[j, k] + column[j] * column[k]
                for lag in range(cycle.lags):
                    prints[1 + lag, j, lane] -= (
                        group.direction[k] * coefficients[j, lag * count + k]
                    )
    return prints, precision


@kernel
def _likelihood(
    group: Group,
    cycle: Cycle,
    points: Array,
    prints: Array,
    precision: Array,
    own: Array,
    density: Array,
) -> tuple[Array, Array]:
    """`cycle.quadratic` in each lane. The errors' part is added to `density`.

    `own` is the series' inverse volatility.
    """
    (count, dates), lags, cells = cycle.errors.shape, cycle.lags, group.cells
    band, pull = np.zeros((lags + dates, lags + 1, WIDTH)), np.zeros((lags + dates, WIDTH))
    steps, stride = np.empty((len(cells), WIDTH)), count * WIDTH
    for at in range(len(cells)):
        now = spread(cycle.coefficients[cells[at, 0], cells[at, 1]])
        store(steps, at * WIDTH, load(points, at * WIDTH) - now)
    # Each lag's footprint and then the errors, in units of that date's volatility.
    scaled, weighted = np.empty((lags + 2, count, WIDTH)), np.empty((count, WIDTH))
    errors, squares = (lags + 1) * stride, spread(0.0)
    each = dates * (len(cycle.inverse_sd) > 1)
    for t in range(dates):
        for j in range(count):
            store(scaled, errors + j * WIDTH, element(cycle.errors, j * dates + t))
        for at in range(len(cells)):
            place = errors + cells[at, 0] * WIDTH
            effect = load(steps, at * WIDTH) * element(cycle.regressors, cells[at, 1] * dates + t)
            store(scaled, place, load(scaled, place) - effect)
        for j in range(count):
            inverse_sd, place = element(cycle.inverse_sd, j * each + t), errors + j * WIDTH
            if j == group.series:
                inverse_sd = load(own, t * WIDTH)
            store(scaled, place, load(scaled, place) * inverse_sd)
            for place in range(j * WIDTH, errors, stride):
                store(scaled, place, load(prints, place) * inverse_sd)
        for lag in range(lags + 2):
            for j in range(count):
                total = spread(0.0)
                for k in range(count):
                    entry = load(precision, j * stride + k * WIDTH)
                    total = total + entry * load(scaled, lag * stride + k * WIDTH)
                store(weighted, j * WIDTH, total)
            row = lags + t - lag
            for other in range(lag, lags + 2):
                total = spread(0.0)
                for j in range(count):
                    entry = load(scaled, other * stride + j * WIDTH)
                    total = total + entry * load(weighted, j * WIDTH)
                if other <= lags:
                    place = (row * (lags + 1) + other - lag) * WIDTH
                    store(band, place, load(band, place) + total)
                elif lag <= lags:
                    store(pull, row * WIDTH, load(pull, row * WIDTH) + total)
                else:
                    squares = squares + total
    store(density, 0, load(density, 0) - spread(0.5) * squares)
    return band, pull


@kernel
def _add_walk(
    given: Given, i: int, log_sd: Array, band: Array, pull: Array, density: Array
) -> None:
    """Add the density of walk i and of its anchors, as a function of a change in it."""
    prior, trends, (rows, width, _) = given.prior, given.trends, band.shape
    walk, misses, held = trends.walks[i], anchor_misses(prior, trends), np.exp(-2 * log_sd)
    curvature, slope = np.zeros(rows), np.zeros(rows)
    curvature[0] = 1 / prior.start[i, 1] ** 2
    slope[0] = curvature[0] * (prior.start[i, 0] - walk[0])
    for anchor in range(len(misses)):
        loading, weight = prior.loadings[prior.anchored[anchor], i], trends.noise[anchor] ** -2.0
        for row in range(rows):
            if misses[anchor, row] == misses[anchor, row]:
                curvature[row] += weight * loading**2
                slope[row] += weight * loading * misses[anchor, row]
    squares = 0.0
    for row in range(rows):
        here, place = row * width * WIDTH, row * WIDTH
        store(band, here, load(band, here) + element(curvature, row))
        store(pull, place, load(pull, place) + element(slope, row))
        if row:
            weight, step = 1 / prior.pace[i, row] ** 2, walk[row] - walk[row - 1]
            tie, before = load(held, 0) * spread(weight), here - width * WIDTH
            store(band, before, load(band, before) + tie)
            store(band, here, load(band, here) + tie)
            store(band, here + WIDTH, load(band, here + WIDTH) - tie)
            store(pull, place - WIDTH, load(pull, place - WIDTH) + tie * spread(step))
            store(pull, place, load(pull, place) - tie * spread(step))
            squares += weight * step**2
    for lane in range(WIDTH):
        density[lane] -= (rows - 1) * log_sd[lane] + 0.5 * held[lane] * squares
        density[lane] -= 0.5 * ((log_sd[lane] - prior.step[i, 0]) / prior.step[i, 1]) ** 2


@kernel
def weigh(
    group: Group, cycle: Cycle, given: Given, points: Array
) -> tuple[Array, Array, Array, Array]:
    """The log density of each of `points`, (d, lane), with the path integrated out.

    Also each lane's precision of the errors, and its conditional of the path for `finish_draw`.
    """
    density = np.zeros(WIDTH)
    own, levels = _volatility(group, given, points, density)
    prints, precision = _parameters(group, cycle, given, points, levels, density)
    band, pull = _likelihood(group, cycle, points, prints, precision, own, density)
    if len(group.basis.rows):
        band, pull = project_lanes(group.basis, band, pull)
    else:
        _add_walk(given, group.series, points[-1], band, pull, density)
    return density + integrate_lanes(band, pull), precision, band, pull


@kernel
def _stable(group: Group, cycle: Cycle, point: Array) -> bool:
    count = len(cycle.coefficients)
    lags = cycle.coefficients[:, : count * cycle.lags].copy()
    for at in range(len(group.cells)):
        lags[group.cells[at, 0], group.cells[at, 1]] = point[at]
    return all_stable(lags.reshape(1, count, -1), 0)


@kernel
def update_group(
    rng: np.random.Generator,
    group: Group,
    cycle: Cycle,
    given: Given,
    values: Array,
    axes: Axes,
    rounds: int,
) -> tuple[Array, Array]:
    """Move the parameters, then draw the path. Returns the old position and the new.

    `cycle` is left stale.
    """
    point = before = position(group, cycle, given)
    i = group.series
    for _ in range(rounds):
        points, offsets = candidates(rng, point, axes)
        density, precision, factor, solved = weigh(group, cycle, given, points)
        lane = choose(rng, density + offsets)
        if lane and not _stable(group, cycle, points[:, lane].copy()):
            lane = 0
        point = points[:, lane].copy()
    for at in range(len(group.cells)):
        cycle.coefficients[group.cells[at, 0], group.cells[at, 1]] = point[at]
    for j in range(len(precision)):
        for k in range(len(precision)):
            cycle.precision[j, k] = precision[j, k, lane]
    if group.volatile:
        for t, value in enumerate(_log_variance(group, given, point)):
            given.log_variance[i, t] = value
        given.laws[i, 1] = point[len(group.cells) + len(group.partners) + 2]
    step = solved[:, lane].copy()
    finish_draw(factor[:, :, lane].copy(), step, rng.standard_normal(len(step)))
    if len(group.basis.rows):
        path, step = values[i], -change_of(group.basis, step, values.shape[1])
    else:
        path, given.trends.step_sd[i] = given.trends.walks[i], np.exp(point[-1])
    for row in range(len(path)):
        path[row] += step[row]
    return before, point
