"""The sampler of an edited graph targets that graph: by Geweke's test, and by re-weighting."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.graph.replace import graph_replace
from scipy import stats
from scipy.special import softmax

import fancast as fc
from fancast.compiling.kernels import linking_once
from fancast.inference.bridge.edits import find_edits
from fancast.inference.bridge.mixed import edited_sampler
from fancast.inference.chains import advance
from fancast.inference.editing.linear_moves import LinearMoves
from replications import edited_graphs
from tests.models.families import MODELS, sample
from tests.models.masv.joint import Joint as MASVJoint
from tests.models.tvpvar.joint import Joint as TVPVARJoint
from tests.montecarlo import assert_small, critical_value, geweke_scores, mean_and_error
from tests.outside import outside

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")


class EditedJoint:
    """The graph's own simulation of its variables and data, beside our sampler for it.

    The edits observe ``readings``. A VAR's lags keep their first values, as its graph has them.
    """

    def __init__(self, bound, graph, response, summary):
        edits, free, y = find_edits(bound, graph), graph.free_RVs, graph["y"]
        self.y = graph.rvs_to_values[y] = pytensor.shared(graph.rvs_to_values[y].data)
        self.graph, self.response, self.summary = graph, response, summary
        self.sampler = edited_sampler(bound, graph, edits)
        values = [graph.rvs_to_values[rv] for rv in free]
        self.names, transforms = [value.name for value in values], graph.rvs_to_transforms
        forward = [transforms[v].forward(v, *v.owner.inputs) if transforms[v] else v for v in free]
        options = {"random_seed": 0, "mode": "FAST_COMPILE"}
        self._prior = pm.compile([], [sum(graph.potentials), *forward], **options)
        backward = dict(zip(free, graph.replace_rvs_by_values(free), strict=True))
        self._data = pm.compile(values, graph_replace([y, graph["survey"]], backward), **options)
        self.state = self.sampler.start(rng := np.random.default_rng(0), 100)
        for _ in range(100):  # so that the tuned moves are the ones tested
            point = self.draw_prior(rng)
            self.transition(rng, point, self.draw_data(rng, point))

    def draw_prior(self, _):
        while (drawn := self._prior())[0] < 0:
            pass
        return dict(zip(self.names, drawn[1:], strict=True))

    def draw_data(self, _, point):
        return self._data(*point.values())

    def transition(self, rng, point, data):
        self.y.set_value(data[0])
        self.graph["readings"].set_value(data[1])
        self.response(data[0])
        self.sampler.read(self.state, point)
        advance(self.sampler, rng, self.state, 1)
        return dict(self.sampler.point(self.state))

    def statistics(self, point, data):
        values = self.sampler.terms.values(point)[0]
        ends = [np.ravel(value)[[0, -1]][: value.size] for value in point.values()]
        return np.concatenate([*ends, self.summary(point | values, *data)])

    def scores(self, chains):
        steps = self.draw_prior, self.draw_data, self.transition, self.statistics
        return geweke_scores(np.random.default_rng(1), *steps, chains, 5)


@pytest.fixture(scope="module")
def trend_with_a_survey():
    """Two new priors, and heavy-tailed readings of the trend and of its change."""
    joint = MASVJoint(np.random.default_rng(0), fc.Trend(), 1, "stochastic")
    priors = {
        "trend_variance": pm.HalfNormal.dist(0.5),
        "volatility_variance": pm.Uniform.dist(0.05, 0.5),
    }

    def read(trend):
        return trend[-6:] + 0.5 * (trend[-6:] - trend[-7:-1])

    with joint.model.build(joint.frame, priors) as graph:
        noise, readings = pm.LogNormal("noise", -0.7, 0.4), pm.Data("readings", np.zeros(6))
        pm.StudentT("survey", 4, mu=read(graph["trend"]), sigma=noise, observed=readings)

    def response(y):
        joint.bound.problem.response[:] = y - joint.level

    def summary(values, y, survey):
        misses = (survey - read(values["trend"])) / np.exp(values["noise_log__"])
        errors = (y - values["trend"]) * np.exp(-values["log_variance"] / 2)
        return [abs(misses).sum(), misses[-1], errors @ errors, np.sum(values["trend_steps"] ** 2)]

    with linking_once():
        return EditedJoint(joint.bound, graph, response, summary)


def test_new_priors_and_a_survey_keep_the_joint_distribution(trend_with_a_survey):
    assert_small(trend_with_a_survey.scores(300))


def test_so_do_edits_that_leave_the_trend_unread():
    joint = MASVJoint(np.random.default_rng(0), fc.Trend(), 1, "stochastic")
    with joint.model.build(joint.frame, {"trend_variance": pm.HalfNormal.dist(0.5)}) as graph:
        readings = pm.Data("readings", np.zeros(1))
        pm.Normal("survey", graph["trend_variance"], 0.3, observed=readings)

    def response(y):
        joint.bound.problem.response[:] = y - joint.level

    def summary(values, y, survey):
        errors = (y - values["trend"]) * np.exp(-values["log_variance"] / 2)
        miss = survey[0] - values["trend_variance"]
        return [miss, errors @ errors, np.sum(values["trend_steps"] ** 2)]

    with linking_once():
        edited = EditedJoint(joint.bound, graph, response, summary)
    assert not edited.sampler.linear.read
    assert_small(edited.scores(300))


def test_trusting_the_normal_approximation_of_the_survey_is_caught(
    trend_with_a_survey, monkeypatch
):
    monkeypatch.setattr(LinearMoves, "_left_over", lambda *_: 0.0)
    planted = trend_with_a_survey.scores(60)
    assert np.abs(planted).max() > critical_value(len(planted))


@pytest.mark.slow
def test_a_view_under_the_barrier_keeps_the_joint_distribution():
    joint = TVPVARJoint(2, 1, stable=True)
    bound = joint.bound

    def core(coefficients):
        return coefficients[-1, 0, :1] / (1.5 - coefficients[-1, 0, 1].clip(-1, 1))

    with joint.model.build(bound.data) as graph:
        readings = pm.Data("readings", np.zeros(1))
        pm.Normal("survey", core(graph["coefficients"]), 0.15, observed=readings)

    def response(y):
        bound.problem.response[1:] = y

    def summary(values, y, survey):
        errors = y - np.einsum("tij,tj->ti", values["coefficients"], bound.problem.regressors[1:])
        miss, steps = survey - core(values["coefficients"]), values["coefficient_steps"]
        return [*miss, np.sum(errors**2 * np.exp(-values["log_variance"])), np.sum(steps**2)]

    assert_small(EditedJoint(bound, graph, response, summary).scores(300))


#: A parameter with a mildly different prior, its old one, and an element to hold a view on.
MILD = {
    "trend": ("tightness", (np.log(0.15), 0.3), "trend", (-1, 1)),
    "common volatility": ("volatility_sd", (np.log(0.7), 0.15), "trend", (-1, 0)),
    "drifting covariances": (None, None, "coefficients", (-1, 1, 0)),
    "drifting regression": (None, None, "coefficients", (-1, 1)),
    "autoregression": (None, None, "log_variance", (-1,)),
    "structural": ("tightness", (np.log(0.2), 1.0), "coefficients", (1, 1)),
    "reduced form": (None, None, "covariance", (0, 1)),
    "long-run": (None, None, "adjustment", (0, 0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MILD)
def test_every_family_agrees_with_its_reweighted_draws(name):
    (parameter, old, seen, at), model, data = MILD[name], MODELS[name], sample(name)
    options = {"seed": 1, "tune": 400, "thin": 2, "progress": False, "log_likelihood": False}
    plain, priors = model.fit(data, 3000, sampler="direct", **options).posterior, {}
    draws = plain[seen].values[:, :, *at]
    value, sd = draws.mean() + draws.std(), draws.std()
    weights = stats.norm.pdf(draws, value, sd)
    if parameter:
        logs = np.log(plain[parameter].values)
        new = old[0] + 0.5 * old[1], 0.6 * old[1]
        priors = {parameter: pm.LogNormal.dist(*new)}
        weights *= stats.norm.pdf(logs, *new) / stats.norm.pdf(logs, *old)
    with model.build(data, priors) as graph:
        pm.Normal("view", graph[seen][at], sd, observed=value)
    edited = model.fit(data, 1000, chains=2, graph=graph, **options).posterior

    def scalars(posterior):
        last = posterior.isel(dict.fromkeys(set(posterior.dims) - {"chain", "draw"}, -1), drop=True)
        last = last.assign(viewed=(("chain", "draw"), posterior[seen].values[:, :, *at]))
        return last[[each for each in last if last[each].std() > 1e-9]]

    table = edited_graphs.agreement(scalars(edited), scalars(plain), weights)
    assert_small(table[["z", "z of spread"]].to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("edit", edited_graphs.CASES, ids=lambda edit: edit.__name__)
def test_edits_on_the_papers_data_agree_with_nuts_or_reweighting(edit):
    table = edited_graphs.CASES[edit](*edit(outside("data/spf_mean.csv").parent))
    print(table.round(3).to_string())
    assert_small(table[["z", "z of spread"]].to_numpy())


@pytest.mark.slow
def test_a_noise_that_may_be_zero_agrees_with_dense_algebra():
    """Plain NUTS misses the small values here, and puts the noise's mean 0.4 sd too high."""
    folder = outside("data/spf_mean.csv").parent
    data, graph = edited_graphs.survey(folder, pm.HalfNormal.dist(1.0))
    posterior = edited_graphs.UC_MA.fit(data, graph=graph, **edited_graphs.OPTIONS).posterior
    y = np.append(data, graph.rvs_to_values[graph["survey"]].data)
    dates, noises = np.arange(len(data)), np.arange(0.005, 0.3, 0.01)
    at = np.append(dates, dates[len(data) - len(y) :])
    means = np.empty((4, 50, 2))
    for chain, draw in np.ndindex(means.shape[:2]):
        given = posterior.isel(chain=chain, draw=20 * draw)
        moving = np.eye(len(data)) + given["ma"].item() * np.eye(len(data), k=-1)
        covariance = 5 + given["trend_variance"].item() * np.minimum.outer(at, at)
        covariance[: len(data), : len(data)] += (
            moving * np.exp(given["log_variance"].values) @ moving.T
        )
        past, cross = np.split(covariance[: len(data)], [len(data)], axis=1)
        gain = np.linalg.solve(past, cross).T
        values, vectors = np.linalg.eigh(covariance[len(data) :, len(data) :] - gain @ cross)
        misses, spread = (
            (y[len(data) :] - gain @ y[: len(data)]) @ vectors,
            values + noises[:, None] ** 2,
        )
        chance = softmax(-(np.sum(misses**2 / spread + np.log(spread), axis=1) + noises**2) / 2)
        means[chain, draw] = chance @ noises, chance[noises < 0.06].sum()
    drawn = np.stack([posterior["noise"], posterior["noise"] < 0.06], axis=-1)
    (ours, our_error), (dense, error) = mean_and_error(drawn), mean_and_error(means)
    assert_small((ours - dense) / np.hypot(our_error, error))
