"""`Model.edit`, and the terms that could be a changed likelihood."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import fancast as fc
from fancast.inference.bridge.edits import find_edits
from tests.models.custom.examples import autoregression
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

QUICK = {"draws": 12, "tune": 12, "chains": 1, "thin": 1, "seed": 1, "progress": False}
UC = fc.MASV(variable="inflation", volatility="constant")
AR = fc.MASV(fc.AR(1), 0, volatility="constant")
DATA = fc.datasets.us_macro("inflation").loc[:"1981Q1"]
SURVEYED = DATA.loc[:"1968Q4"].assign(survey=lambda data: 9.0 + np.arange(len(data)))


@pytest.fixture(autouse=True)
def _interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def regime(graph, data):
    """The difference between the likelihood with a shift from 1973 and that without."""
    y, late = data["inflation"].to_numpy(), data.index[1:].year >= 1973
    errors = y[1:] - graph["intercept"] - graph["ar"][0] * y[:-1]
    shifted = errors - pm.Normal("shift", 0, 5) * late
    pm.Potential("regime", (errors**2 - shifted**2).sum() / (2 * graph["variance"]))


def survey(graph, data):
    pm.Normal("survey", graph["trend"][-1], 0.01, observed=data["survey"].iloc[-1])


def test_a_potential_that_changes_the_equation_is_neither_forecast_nor_scored(tmp_path):
    options = QUICK
    with pytest.warns(fc.FancastWarning, match="will not forecast"):
        AR.edit(regime).fit(DATA, **options).save(tmp_path / "fit.nc")
    fit, plain = fc.load(tmp_path / "fit.nc"), AR.fit(DATA, sampler="direct", **options)
    assert "log_likelihood" not in fit.idata.children
    for attempt in (
        lambda: fit.forecast(4),
        fit.add_log_likelihood,
        fit.add_posterior_predictive,
        lambda: fc.compare({"edited": fit, "plain": plain}),
        lambda: fc.report(fit, plain.forecast(4), tmp_path / "report.html"),
        lambda: fc.explain_revision(plain, fit, 4),
        lambda: fc.backtest({"edited": AR.edit(regime)}, DATA, "1980Q1", [1], workers=1),
    ):
        with pytest.raises(fc.InputError, match="'regime' could change.*fc.Regression"):
            attempt()
    vouched = fit.model.edit(beliefs="regime")
    with pytest.raises(fc.InputError, match="needs your function regime"):
        vouched.adopt(DATA, fit.idata)
    with pytest.raises(fc.InputError, match="'regime' could change"):
        AR.adopt(DATA, fit.idata).forecast(4)
    AR.edit(regime, beliefs="regime").adopt(DATA, fit.idata).save(tmp_path / "fit.nc")
    assert np.isfinite(fc.load(tmp_path / "fit.nc").forecast(4).draws).all()


def test_nor_are_its_shocks_traced():
    model, data = MODELS["conjugate"], sample("conjugate")
    with model.build(data) as graph:
        pm.Potential("pull", -(graph["coefficients"] ** 2).sum())
    fit = model.adopt(data, model.fit(data, sampler="direct", **QUICK).idata, graph)
    for attempt in (
        fit.impulse_responses,
        fit.historical_decomposition,
        fit.variance_decomposition,
    ):
        with pytest.raises(fc.InputError, match="'pull' could change"):
            attempt()


def test_every_way_to_the_values_of_y_is_suspected():
    y = DATA["inflation"].to_numpy()
    with UC.build(DATA) as graph:
        trend = graph["trend"]
        pm.Potential("on parameters", -(graph["ma"] ** 2).sum())
        pm.Normal("again", trend[-30:], 1, observed=y[-30:])
        pm.Normal("some", trend[::3], 1, observed=pm.Data("chosen", y[::3]))
        pm.Normal("rescaled", trend[-30:], 1, observed=(y[-30:] - y.mean()) / 4)
        pm.Normal("changes", graph["ma"][0], 1, observed=np.diff(y)[5:20])
        pm.Normal("errors", y - trend, 1, observed=np.zeros(len(y)))
        pm.Normal("through y", graph["y"][-1] - trend[-1], 1, observed=0.0)
        pm.CustomDist("disguised", trend, logp=lambda x, mean: -((y - mean - x) ** 2), shape=len(y))
        pm.Normal("survey", trend[-30:], 1, observed=np.round(y[-30:] + np.sin(range(30)), 1))
        pm.Normal("view", trend[-1], 0.2, observed=2.0)
    edits = find_edits(UC._bind_published(DATA), graph)
    assert set(edits.terms) - set(edits.suspects) == {"survey", "view"}


def test_a_users_own_potential_is_not_scored_until_it_is_called_a_belief():
    def build(data, horizon):
        with autoregression(data, horizon) as graph:
            pm.Potential("lean", -(graph["slope"] ** 2))
        return graph

    names = {"constant": 0.0, "slope": 0.5, "sd": 1.0, "degrees_of_freedom": 5.0}
    draws = xr.Dataset({k: (("chain", "draw"), x + 0.1 * np.eye(1, 4)) for k, x in names.items()})
    draws, model = xr.DataTree.from_dict({"posterior": draws}), fc.from_pymc(build)
    with pytest.raises(fc.InputError, match="would ignore the potential 'lean'"):
        model.adopt(DATA, draws).add_log_likelihood()
    assert "log_likelihood" in model.edit(beliefs="lean").adopt(DATA, draws).idata.children


def test_edits_chain_show_themselves_and_are_the_graph_by_hand():
    priors = {"trend_variance": pm.HalfNormal.dist(0.1)}
    model = UC.edit(survey, priors=priors).edit(lambda graph, _: pm.do(graph, {"ma": [0.4]}))
    shown = ".edit(survey, priors={'trend_variance': HalfNormal(0, 0.1)}).edit(<lambda>)"
    assert repr(model) == repr(UC) + shown
    with UC.build(SURVEYED, priors) as graph:
        survey(graph, SURVEYED)
    fit = model.fit(SURVEYED, **QUICK)
    by_hand = UC.fit(SURVEYED, graph=pm.do(graph, {"ma": [0.4]}), **QUICK)
    xr.testing.assert_equal(fit.posterior, by_hand.posterior)
    assert "never moved" not in fit.diagnose().verdict
    for attempt, message in [
        (lambda: model.fit(SURVEYED, graph=graph), "builds its own graph"),
        (lambda: UC.edit(graph), "takes a function"),
        (lambda: UC.edit(survey, columns="absent").build(SURVEYED), "absent"),
        (lambda: fc.VECM(rank=1).edit(survey).estimate(sample("rank", False)), "would ignore"),
        (lambda: fc.compare({"a": by_hand, "b": fit}, by="future"), "model.edit"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            attempt()


def test_a_recipes_own_column_is_not_modelled():
    def reading(graph, data):
        pm.Normal("reading", graph["trend"][-1, 1], 0.01, observed=data["survey"].iloc[-1])

    with fc.TrendVAR(1).edit(reading, columns="survey").build(sample("trend")) as graph:
        assert graph.coords["series"] == ("rate", "inflation")


def test_each_refit_has_the_edit_of_its_own_origin(tmp_path):
    """The survey rises by 1 a quarter, so a forecast shows which reading it was given."""
    options = {"draws": 50, "tune": 10, "chains": 1, "thin": 1, "extend": 1, "store": tmp_path}
    model = fc.MASV(ma=0, variable="inflation", volatility="constant")

    def forecasts(shift, workers):
        def shifted(graph, data):
            survey(graph, data + shift)

        models = {"edited": model.edit(shifted)}
        record = fc.backtest(models, SURVEYED, "1968Q2", [1], workers=workers, **options)
        return record.scores["mean"].to_numpy(), record.fits["resumed"].all()

    readings = SURVEYED["survey"].iloc[-3:-1].to_numpy()
    np.testing.assert_allclose(forecasts(0, 2)[0], readings, atol=0.1)
    assert forecasts(0, 1)[1]
    np.testing.assert_allclose(forecasts(5, 1)[0], readings + 5, atol=0.1)


def test_leave_future_out_refits_a_recipe_at_every_origin():
    seen = []

    def noting(graph, data):
        seen.append(str(data.index[-1]))
        survey(graph, data)

    fits = {"edited": UC.edit(noting).fit(SURVEYED, **QUICK), "plain": UC.fit(SURVEYED, **QUICK)}
    table = fc.compare(fits, by="future", start="1968Q3", draws=50)
    assert seen == ["1968Q4", "1968Q2", "1968Q3"]
    assert list(table.index) == ["plain", "edited"]


def test_an_edited_model_keeps_the_contract():
    fc.testing.check_model(UC.edit(survey), SURVEYED, draws=20)


def test_a_hierarchical_prior_adds_its_unknowns():
    scale = pm.Gamma.dist(3, pm.Exponential.dist(0.1), name="scale")
    priors = {"trend_variance": pm.Normal.dist(0, scale), "variance": pm.Exponential.dist(scale)}
    model = UC.edit(priors=priors)
    for _ in range(2):  # the same distributions serve every origin
        graph = model.build(SURVEYED)
    density = pm.logp(graph["trend_variance"], 0.05, warn_rvs=False).eval({graph["scale"]: 0.3})
    assert density == pytest.approx(stats.halfnorm.logpdf(0.05, scale=0.3))
    posterior = model.fit(SURVEYED, **QUICK).posterior
    assert posterior["scale"].std() > 0
    assert posterior["scale_hyperparameter"].std() > 0
    mixture = pm.Mixture.dist([0.5, 0.5], [pm.HalfNormal.dist(0.1), pm.HalfNormal.dist(1)])
    assert len(UC.build(SURVEYED, {"variance": mixture}).free_RVs) == len(graph.free_RVs) - 2
    with pytest.raises(fc.InputError, match="an unknown 'ma', and so does the model"):
        UC.build(SURVEYED, {"variance": pm.HalfNormal.dist(pm.HalfNormal.dist(name="ma"))})


def test_target_accept_reaches_every_nuts(monkeypatch):
    model = UC.edit(lambda *_: pm.Normal("extra"))
    assert list(model.step(model.build(DATA), target_accept=0.97))[1].target_accept == 0.97

    def stop(*_, step=None, target_accept=None, **__):
        rate = step.sampler.others.step.methods[0].target_accept if step else target_accept
        raise fc.InputError(f"It is {rate}")

    monkeypatch.setattr(pm, "sample", stop)
    own = fc.from_pymc(autoregression)
    for each, sampler in ((model, "compiled"), (model, "nuts"), (UC, "nuts"), (own, "compiled")):
        with pytest.raises(fc.InputError, match="It is 0.97"):
            each.fit(DATA, sampler=sampler, target_accept=0.97)
    record = fc.backtest({"a": model, "b": own}, DATA, "1980Q4", [1], workers=1, target_accept=0.97)
    assert set(record.fits["note"]) == {"It is 0.97"}
    with pytest.raises(fc.InputError, match="between 0 and 1"):
        UC.fit(DATA, target_accept=95)


def test_a_level_is_suspected_as_it_was_published():
    cpi = fc.datasets.us_macro("cpi").loc["1990":"2007", "cpi"]
    forms = {"level": cpi, "logs": 100 * np.log(cpi), "growth": 400 * cpi.pct_change()}
    forms["survey"] = (forms["growth"] + np.sin(range(len(cpi)))).round(1)

    def again(graph, _):
        for name, values in forms.items():
            pm.Normal(name, graph["trend"][-20:], 1, observed=values.to_numpy()[-20:])

    model = fc.MASV(volatility="constant").edit(again)
    edits = find_edits(model._bind_published(cpi.to_frame()), model.build(cpi))
    assert set(edits.suspects) == {"level", "logs", "growth"}


@pytest.mark.parametrize(
    "recipe",
    [
        lambda graph: None,
        lambda graph, _: graph["trnd"],
        lambda graph, _: pm.Normal("late", graph["trend"][-1], observed=np.nan),
    ],
)
def test_a_recipe_that_fails_is_told_what_the_graph_has(recipe):
    with pytest.raises(fc.InputError, match=r"\(graph, data\) failed.*has trend.*to 1981Q1"):
        UC.edit(recipe).build(DATA)


def test_a_prior_must_be_a_distribution_and_not_its_class():
    with pytest.raises(fc.InputError, match=r"made with \.dist"):
        UC.edit(priors={"variance": pm.HalfNormal})
