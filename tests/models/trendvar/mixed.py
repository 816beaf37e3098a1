"""The joint distribution of a monthly trend VAR in which some series are quarterly."""

import numpy as np
import pandas as pd

import fancast as fc
from fancast.errors import collecting_warnings
from fancast.models.components.quarterly import QuarterlyGaps
from fancast.models.trendvar.sampler.groups import make_group
from fancast.models.trendvar.sampler.mode_jumps import Site
from tests.models.trendvar.joint import LIVELY, Joint, frame

WEIGHTS = {
    "growth": np.array([1, 2, 3, 2, 1]) / 9,
    "mean": [1 / 3] * 3,
    "sum": [1] * 3,
    "last": [1],
}


def three_months(months, way):
    """The figure that ends at each month, along the last axis. Earlier months equal the first."""
    weights = WEIGHTS[way]
    padded = np.concatenate([*[months[..., :1]] * (len(weights) - 1), months], axis=-1)
    return np.lib.stride_tricks.sliding_window_view(padded, len(weights), -1) @ weights


def mixed_frame(count, rows, quarterly, gaps=False, survey=False, exog=False):
    """From January. With `gaps`, one quarter is not published and the edge is ragged."""
    data = frame(count, rows, False, survey, exog)
    data.index = pd.period_range("2000-01", periods=rows, freq="M")
    for name, way in quarterly.items():
        ends = data.index.month % 3 == 0
        data[name] = np.where(ends, three_months(data[name].to_numpy(), way), np.nan)
    if gaps:
        data.iloc[14, :count] = data.iloc[-3:, 0] = data.iloc[-1, 1:count] = np.nan
    return data


def mixed_bound(count, lags, dates=44, gaps=False, prior=LIVELY, **arguments):
    survey = "survey" in arguments.get("anchors", {}).values()
    shape = count, lags + dates, arguments["quarterly"]
    with collecting_warnings():
        model = fc.TrendVAR(lags, prior=prior, **arguments)
        return model._as_given().bind(mixed_frame(*shape, gaps, survey, "exog" in arguments))


class MixedJoint(Joint):
    """A quarterly series' row of a data set has its published values."""

    bind = staticmethod(mixed_bound)

    def __init__(self, count, lags, outlier_chance=None, **arguments):
        super().__init__(count, lags, **arguments)
        if outlier_chance:  # at a date, and more than any prior can ask for
            prior, cut = self.problem.outliers, float(-np.log(outlier_chance))
            outliers = prior._replace(cut=np.full(prior.cut.shape, cut), future_cut=cut)
            self.problem = self.problem._replace(outliers=outliers)
        self.quarterly = arguments["quarterly"]
        self.ways = {"abcd".index(name): way for name, way in self.quarterly.items()}
        self.published = self.bound.data.notna().to_numpy().T
        self.sites, size = [], self.problem.outliers.size
        for i in np.flatnonzero(size.any(axis=1)):
            dates = np.flatnonzero(size[i])[[6, 5, 7]]
            bumps = np.exp(-abs(np.arange(size.shape[1]) - dates[:, None]) / 4)
            self.sites.append(Site(int(i), dates, np.array([1.5, 1, 1]), bumps, 0.3))

    def draw_prior(self, rng):
        """Its metric is fixed, with the axes tilted. Each series has a site, whatever the data."""
        chain = super().draw_prior(rng)
        _, tuning = chain.group = make_group(self.problem, 0)
        tilt = np.eye(len(tuning.scale)) + 0.3 * np.eye(len(tuning.scale), k=-1)
        tuning.scale, tuning.step = 0.6 * tuning.scale @ tilt, 0.5
        chain.sites = self.sites
        return chain

    def draw_data(self, rng, chain):
        seen, readings = super().draw_data(rng, chain)
        for i, way in self.ways.items():
            seen[i] = np.where(self.published[i], three_months(seen[i], way), np.nan)
        return seen, readings

    def afresh(self, data):
        lags, names = self.problem.lags, list("abcd"[: len(self.floor)])
        table, floors = pd.DataFrame(data[0].T, columns=names), pd.DataFrame(self.floor.T[lags:])
        gaps = QuarterlyGaps(table, floors, self.quarterly, lags)
        start = gaps.start.T.copy()
        for i, way in self.ways.items():  # the first rows are held, and the pivots make up for it
            start[i, :lags] = self.problem.values[i, :lags]
            ends = np.flatnonzero(self.published[i])[-gaps.pivots[:, i].sum() :]
            sums = three_months(np.eye(start.shape[1]), way).T[ends]
            misses = data[0][i, ends] - sums @ start[i]
            start[i, gaps.pivots[:, i]] += np.linalg.solve(sums[:, gaps.pivots[:, i]], misses)
        return self.given(data)._replace(values=start)

    def statistics(self, chain, data):
        (seen, readings), parts = (data[0].copy(), data[1]), []
        for i, way in self.ways.items():
            assert np.nanmax(abs(three_months(chain.values[i], way) - seen[i])) < 1e-6
            seen[i], changes = np.nan, np.diff(chain.values[i])
            parts += [chain.values[i, [4, 20, 21, 22, -1]], [np.sum(abs(changes))]]
            parts.append([chain.coefficients[i, i], chain.coefficients[i, i] ** 2])
        for site in self.sites:
            found = (chain.outliers.wait > self.problem.outliers.cut)[site.series, site.dates]
            parts += [
                found,
                chain.log_variance[site.series % len(chain.sv_parameters), site.dates[:1]],
            ]
        return np.concatenate([super().statistics(chain, (seen, readings)), *parts])
