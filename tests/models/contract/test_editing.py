"""Editing the graph of every family."""

from functools import partialmethod

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import fancast as fc
from fancast.inference.bridge.edits import find_edits
from fancast.inference.editing.plan import make_plan
from tests.models.families import MODELS, sample
from tests.montecarlo import assert_same_distribution, assert_small, mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"draws": 12, "tune": 12, "chains": 1, "thin": 1, "seed": 1, "progress": False}
SHALLOW = {"max_treedepth": 3, "early_max_treedepth": 3}
UC = fc.MASV(variable="inflation", volatility="constant")
#: A parameter with narrow bounds for its new prior, and an element of another to observe.
EDITS = {
    "trend": (("trend_sd", 0.30, 0.31), ("trend", (-1, 1), 9.0)),
    "drifting": (("degrees_of_freedom", 30, 31), ("coefficients", (-1, 0, 0), 0.9)),
    "stochastic trend": (("ma", 0.30, 0.31), ("trend", (-1,), 9.0)),
    "structural": (("tightness", 0.30, 0.31), ("steady_state", (1,), 9.0)),
    "conjugate": (("tightness", 0.30, 0.31), ("coefficients", (0, 1), 0.9)),
    "long-run": (("variance", 0.90, 0.91), ("cointegration", (0, 1), -0.9)),
}


@pytest.fixture(autouse=True)
def _interpreted():
    """Short chains on many graphs would otherwise spend their time compiling."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture
def short(us):
    return us.loc[:"1968Q4", ["inflation"]]


@pytest.mark.parametrize("name", EDITS)
def test_every_family_takes_edits_and_then_forecasts_saves_and_reports(name, tmp_path):
    (parameter, low, high), (seen, at, value) = EDITS[name]

    def recipe(graph, data):
        bias = pm.Normal("bias", 0, 0.02, dims="date")
        pm.Normal("reading", graph[seen][at] + bias[-1], 0.02, observed=value)
        pm.Potential("<lean>", -(bias.sum() ** 2))

    model = (
        MODELS[name]
        .edit(recipe, beliefs="<lean>")
        .edit(priors={parameter: pm.Uniform.dist(low, high)})
    )
    with pytest.MonkeyPatch.context() as patch:  # interpreted, long trajectories are slow
        patch.setattr(pm.NUTS, "__init__", partialmethod(pm.NUTS.__init__, **SHALLOW))
        model.fit(sample(name), **QUICK | {"tune": 40}).save(tmp_path / "fit.nc")
    fit = fc.load(tmp_path / "fit.nc")
    assert repr(fit.model) == repr(model)
    assert low <= fit.posterior[parameter].min() < fit.posterior[parameter].max() <= high
    assert fit.posterior["bias"].dims == ("chain", "draw", "date")
    if name != "long-run":  # whose NUTS needs a real warm-up to get there
        np.testing.assert_allclose(fit.posterior[seen].values[0, -1][at], value, atol=0.15)
    assert np.isfinite(fit._likelihood()["y"]).all()
    assert np.isfinite(fit.forecast(2, seed=1, uncertainty="shocks").draws).all()
    fc.report(fit, fit.forecast(2, seed=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"a new prior for {parameter}" in page
    assert "the added potential &lt;lean&gt;" in page


def frozen_cases():
    yield "drifting", "log_variance_start"
    yield "drifting covariances", "coefficient_start"
    yield "structural", "level_offsets"
    yield "reduced form", "precision_diagonal"
    yield "trend", "memory"
    yield "rank", "corrections"


@pytest.mark.parametrize(("name", "free"), list(frozen_cases()))
def test_no_block_moves_an_unnamed_variable_that_an_edit_reads(name, free):
    model, data, rng = MODELS[name], sample(name), np.random.default_rng(0)
    with model.build(data) as graph:
        pm.Potential("pull", -(graph[free] ** 2).sum())
    bound, value = model._as_given().bind(data), graph.rvs_to_values[graph[free]].name
    plan, chain = make_plan(bound, find_edits(bound, graph)), bound.start(rng, 0)
    before = np.array(bound.point(chain)[value])
    for block in plan.blocks:
        block.update(rng, chain)
    assert plan.blocks
    assert value in plan.others
    np.testing.assert_allclose(bound.point(chain)[value], before, atol=1e-8)


def test_a_view_on_drifting_coefficients_needs_no_nuts_against_the_barrier():
    model, data = MODELS["drifting"], sample("drifting")
    with model.build(data) as graph:
        pm.Normal("view", graph["coefficients"][-1, 0, 0], 0.1, observed=1.0)
    bound = model._as_given().bind(data)
    plan = make_plan(bound, find_edits(bound, graph))
    assert not plan.others
    assert len(plan.blocks) == len(bound.blocks())


def test_a_new_prior_on_the_drift_keeps_the_compiled_sweep_unless_the_trend_is_read(short):
    bound, graph = (
        UC._as_given().bind(short),
        UC.build(short, {"trend_variance": pm.HalfNormal.dist(0.1)}),
    )
    plan = make_plan(bound, find_edits(bound, graph))
    assert [block.name for block in plan.blocks] == ["all but the drift"]
    assert "trend_variance_log__" in plan.scales
    with graph:
        pm.Normal("view", graph["trend"][-1], 0.1, observed=1.0)
    assert make_plan(bound, find_edits(bound, graph)).slots


def test_an_unedited_graph_gives_the_usual_fit(short):
    plain, same = (UC.fit(short, graph=g, **QUICK) for g in (None, UC.build(short).copy()))
    xr.testing.assert_identical(plain.idata, same.idata)


def test_a_parameter_fixed_by_do_is_held_and_reaches_the_forecast(short):
    fit = UC.fit(short, graph=pm.do(UC.build(short), {"ma": [0.4]}), **QUICK)
    assert (fit.posterior["ma"] == 0.4).all()
    assert fit.posterior["trend_variance"].std() > 0
    assert "ma fixed" in repr(fit)
    assert np.isfinite(fit.forecast(2).draws).all()


def test_a_prior_is_cut_to_its_parameters_range_and_may_be_discrete(short):
    model = fc.MASV(errors="student", volatility="constant")
    priors = {"trend_variance": pm.Normal.dist(0, 0.1), "degrees_of_freedom": pm.Poisson.dist(4)}
    graph = model.build(short, priors=priors)
    density = pm.logp(graph["trend_variance"], 0.05).eval()
    assert density == pytest.approx(stats.halfnorm.logpdf(0.05, scale=0.1))
    dof = model.fit(short, graph=graph, **QUICK | {"draws": 40}).posterior["degrees_of_freedom"]
    assert (dof == dof.round()).all()
    assert 2 < dof.min() < dof.max()


def test_a_survey_may_have_gaps_and_an_edit_may_have_an_initval(short):
    readings = np.where(np.arange(len(short)) % 8 == 1, np.nan, 3.0)
    with UC.build(short) as graph:
        noise = pm.Uniform("noise", 0.01, 0.02, initval=0.015)
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.Normal("survey", graph["trend"], noise, observed=readings)
    fit = UC.fit(short, graph=graph, **QUICK)
    np.testing.assert_allclose(fit.trend()[0, -1, ::8], 3, atol=0.1)


def test_a_hard_restriction_holds_in_every_draw(short):
    with UC.build(short) as graph:
        pm.Potential("cap", pm.math.switch(graph["trend"][-1] < 3.3, 0, -np.inf))
    assert UC.fit(short, graph=graph, **QUICK).trend()[..., -1].max() < 3.3
    with graph:
        pm.Potential("absurd", pm.math.switch(graph["trend"][-1] < -50, 0, -np.inf))
    with pytest.raises(fc.InputError, match="absurd.*gave no density"):
        UC.fit(short, graph=graph, **QUICK)


def test_the_step_starts_from_the_point_that_it_is_given(short):
    graph = UC.build(short, priors={"trend_variance": pm.HalfNormal.dist(0.1)})
    (step,), point = UC.step(graph, sweeps=1), graph.initial_point()

    def after(**changes):
        step.setup_chain(np.random.default_rng(0), 0, 1)
        return step.step(step.step(point)[0] | changes)[0]

    assert after(trend_variance_log__=np.array(-25.0))["trend_variance_log__"] < -20
    assert after()["trend_variance_log__"] > -10


def test_our_step_runs_beside_the_users_own_and_its_draws_are_adopted(short):
    with UC.build(short) as graph:
        noise = pm.HalfNormal("noise", 0.5)
        pm.Normal("survey", graph["trend"][-4:], noise, observed=[2.0, 2.3, 2.1, 2.6])
        steps = [*UC.step(graph, sweeps=1), pm.Slice([graph["variance"]])]
        assert [type(step).__name__ for step in steps] == ["ReadingStep", "NUTS", "Slice"]
        idata = pm.sample(100, tune=30, chains=2, cores=1, step=steps, random_seed=1, quiet=True)
    long = QUICK | {"draws": 100, "tune": 30, "chains": 2, "cores": 1}
    fits = UC.adopt(short, idata, graph), UC.fit(short, graph=graph, **long)
    names = ["noise", "variance", "trend_variance", "trend"]
    assert_same_distribution(
        *(np.stack([f.posterior.isel(date=-1)[n] for n in names], axis=-1) for f in fits)
    )
    assert set(fits[0].posterior) == set(fits[1].posterior)
    with pytest.raises(fc.InputError, match="'noise' could change the likelihood"):
        UC.adopt(short, idata).forecast(3)
    unchecked = UC.edit(beliefs="noise").adopt(short, idata)
    assert "without their graph" in repr(unchecked)
    xr.testing.assert_equal(*(f.forecast(3, seed=1).draws for f in (unchecked, fits[0])))

    with pytest.raises(fc.InputError, match="model.adopt"):
        fc.MASVFit(UC, idata)
    with pytest.raises(fc.InputError, match="other values of y"):
        UC.adopt(short + 1, idata)
    with pytest.raises(fc.InputError, match="'trend' are not for this model and these data"):
        UC.adopt(short.shift(1, freq="Q"), idata)
    with pytest.raises(fc.InputError, match="lack 'log_variance'"):
        fc.MASV().adopt(short, idata)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"trend_varience": pm.HalfNormal.dist()}, "parameters are 'ma', 'variance', 'trend_var"),
        ({"trend": pm.Normal.dist()}, "'trend', which is part of a law of motion"),
        ({"trend_steps": pm.StudentT.dist(3)}, "'trend_steps', which is part of a law of motion"),
        ({"ma": 0.5}, "must be a PyMC distribution"),
        ({"ma": pm.Normal.dist(shape=3)}, r"has shape \(3,\), and the parameter has \(1,\)"),
        ({"variance": pm.Uniform.dist(-2, -1)}, "'variance' lies between"),
        (["ma"], "must be a dict"),
    ],
)
def test_build_refuses_a_prior_by_name(short, priors, message):
    with pytest.raises(fc.InputError, match=message):
        UC.build(short, priors=priors)


def redoing(name, value):
    def edit(data):
        with UC.build(data) as graph:
            new = value(graph)
        return pm.do(graph, {name: new})

    return edit


def test_a_parameter_tied_to_another_matches_quadrature(short):
    model = fc.MASV(ma=0, volatility="constant", prior=fc.MASVPrior(scale="paper"))
    graph = model.build(short)
    graph, bound = (
        pm.do(graph, {"trend_variance": graph["variance"]}),
        model._as_given().bind(short),
    )
    plan = make_plan(bound, find_edits(bound, graph))
    assert not any(block.touches("variance") for block in plan.blocks)
    dates, grid = np.arange(len(short)), np.linspace(0.2, 2, 200)
    shape = np.minimum.outer(dates, dates) + np.eye(len(short))
    logs = [stats.multivariate_normal(cov=5 + v * shape).logpdf(short["inflation"]) for v in grid]
    exact = softmax(logs + stats.invgamma.logpdf(grid, 10, scale=9)) @ grid
    draws = model.fit(short, graph=graph, **QUICK | {"draws": 1500, "tune": 100}).posterior[
        "variance"
    ]
    mean, error = mean_and_error(draws.values)
    assert_small((mean - exact) / error)


def test_a_prior_may_have_other_bounds_than_the_models(short):
    model = fc.MASV(fc.AR(1), 0)
    graph = model.build(short, {"volatility_persistence": pm.Uniform.dist(0, 1)})
    assert find_edits(model._as_given().bind(short), graph).replaced == {"volatility_persistence"}


def test_added_quantities_of_any_kind_are_saved_and_change_no_evidence(short, tmp_path):
    with UC.build(short) as graph:
        graph.add_coord("wave", short.index[-3:])
        pm.Deterministic("high", graph["trend"][-3:] > 3.7, dims="wave")
    UC.fit(short, graph=graph, **QUICK | {"draws": 200}).save(tmp_path / "fit.nc")
    fit = fc.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        fit.posterior["high"].sel(wave="1968Q4"), fit.trend()[..., -1] > 3.7
    )
    assert np.isfinite(fc.evidence(fit).log)


def test_adopt_refuses_draws_of_another_graph(short):
    student = fc.MASV(variable="inflation", volatility="constant", errors="student")
    with pytest.raises(fc.InputError, match="adds 'degrees_of_freedom'"):
        UC.adopt(short, student.fit(short, sampler="direct", **QUICK).idata)
    edited = UC.fit(short, graph=UC.build(short, {"ma": pm.Uniform.dist(0, 1)}), **QUICK)
    with pytest.raises(fc.InputError, match="lacks 'a new prior for ma'"):
        UC.adopt(short, edited.idata, UC.build(short))


def adding(term):
    def edit(data):
        with UC.build(data) as graph:
            term(graph)
        return graph

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (adding(lambda g: pm.Potential("p", -abs(g["trend_steps"]).sum())), "on 'trend_steps'"),
        (adding(lambda _: pm.Normal("intercept")), "adds 'intercept'"),
        (lambda d: pm.do(UC.build(d), {"trend": np.ones(len(d))}), "changes 'trend'"),
        (lambda d: pm.observe(UC.build(d), {"y": np.ones(len(d))}), "observation 'y'"),
        (lambda d: pm.do(UC.build(d), {"invertible": 0.0}), "potential 'invertible'"),
        (lambda d: UC.build(d.iloc[1:]), "built for other data"),
        (lambda d: fc.MASV(fc.AR(0), volatility="constant").build(d), "lacks this model's"),
        (
            redoing("trend", lambda g: pm.math.minimum(g["trend"], 50)),
            "'trend' to a function of itself",
        ),
        (redoing("variance", lambda g: g["trend"][-1] ** 2), "ties a parameter to 'trend'"),
        (redoing("variance", lambda _: pm.Normal("v", 1, 1)), "lets 'variance' leave its range"),
        (redoing("variance", lambda _: 0.0), "lets 'variance' leave its range"),
        (lambda _: "graph", "must come from model.build"),
    ],
)
def test_an_edit_that_would_spoil_the_forecast_is_refused_by_name(short, edit, message):
    with pytest.raises(fc.InputError, match=message):
        UC.fit(short, graph=edit(short), **QUICK)


@pytest.mark.parametrize(("name", "fixed"), [("structural", "covariance")])
def test_so_is_one_that_the_rest_of_the_graph_would_not_follow(name, fixed):
    model, data = MODELS[name], sample(name)
    size = len(model._as_given().bind(data).coords[model._bind_published(data).dims[fixed][0]])
    with pytest.raises(fc.InputError, match=f"'{fixed}'.*would follow the model's own"):
        model.fit(data, graph=pm.do(model.build(data), {fixed: 0.01 * np.eye(size)}), **QUICK)


def test_what_assumes_the_models_own_prior_refuses_an_edited_fit(short):
    fit = UC.fit(short, graph=UC.build(short, {"ma": pm.Uniform.dist(0, 1)}), **QUICK)
    for call in (fc.bayes_factor, fc.MASVFit.ma_density, fc.evidence):
        with pytest.raises(fc.InputError, match="has edits: a new prior for ma"):
            call(fit)
