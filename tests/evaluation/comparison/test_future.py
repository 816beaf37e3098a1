"""Leave-future-out scores, against dense algebra, evidence and refitting at every date."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import fancast as fc
from fancast.evaluation.comparison.future import sequential_densities
from fancast.forecasting.dynamics import Dynamics
from tests.models.families import MODELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

OPTIONS = {"draws": 200, "tune": 50, "chains": 1, "seed": 1, "sampler": "direct", "thin": 1}


def test_sequential_densities_multiply_to_the_joint_with_a_gap_and_a_floor():
    lags, impact = np.array([[0.5, 0.3], [-0.2, 0.9]]), np.array([[1.0, 0.0], [0.6, -0.5]])
    system = Dynamics(2, np.ones((1, 1, 2)), lags[None, None], impact[None, None], np.ones((1, 2)))
    values, floors = np.array([[1.0, 0.2], [np.nan, 1.0]]), np.array([[-np.inf, 0.5], [0, 0]])
    ours = sequential_densities(np.random.default_rng(0), system, 20_000, values, floors, [1, 0])
    kept, mean = [0, 1, 3], system.paths(np.zeros((1, 2, 2))).ravel()
    covariance = system.covariance(np.eye(4).reshape(4, 2, 2))[0]
    law, shadows = (
        stats.multivariate_normal(mean[kept], covariance[kept][:, kept]),
        0.4995 - np.arange(8000) / 1000,
    )
    exact = logsumexp(law.logpdf([[1.0, shadow, 1.0] for shadow in shadows]), b=1e-3)
    assert logsumexp(ours.sum(axis=(1, 2)), b=1 / 20_000) == pytest.approx(exact, abs=0.02)
    assert ours[0, 0, 1] == pytest.approx(stats.norm.logcdf(0.5, mean[1], covariance[1, 1] ** 0.5))


def test_the_scores_add_up_to_a_ratio_of_evidence_with_few_refits(us):
    data = us.loc[:"1985Q4", ["rate"]]
    small = fc.MASVPrior(variance_scale=0.2)
    models = {
        "levels": fc.MASV(fc.AR(1), 1),
        "logs": fc.Positive(fc.MASV(fc.AR(1), 0, "constant", small), "rate"),
    }
    fits = {name: model.fit(data, **OPTIONS | {"draws": 600}) for name, model in models.items()}
    table = fc.compare(fits, by="future", start="1976Q1", draws=1500)
    assert table["refits"].between(2, 15).all()
    for name, model in models.items():
        early = model.fit(data.loc[:"1975Q4"], **OPTIONS | {"draws": 600})
        exact = fc.evidence(fits[name]).log - fc.evidence(early).log
        assert table["elpd"][name] == pytest.approx(exact, abs=0.7)


def test_every_family_is_scored_on_what_all_share_as_a_backtest_would():
    names = ["trend", "drifting", "stochastic trend", "drifting regression", "structural", "rank"]
    fits = {name: MODELS[name].fit(sample(name), **OPTIONS | {"draws": 20}) for name in names}
    table = fc.compare(fits, by="future", start="1975Q1", draws=150)
    scores = pd.DataFrame(table.attrs["scores"])
    assert list(scores.index) == ["1975Q1", "1975Q2", "1975Q3"]  # inflation is missing at the end
    assert np.isfinite(scores).all(axis=None)
    assert table["weight"].sum() == pytest.approx(1)
    record = fc.backtest(
        {"rank": MODELS["rank"]},
        sample("rank"),
        "1974Q4",
        [1],
        expressions="inflation",
        workers=1,
        progress=False,
        draws=500,
        tune=50,
    )
    np.testing.assert_allclose(scores["rank"], record.scores["log_score"], atol=0.35)


def test_what_cannot_be_scored_is_refused(us):
    fit, rate = (
        fc.StructuralVAR(1).fit(us[[name]][:60], **OPTIONS) for name in ("inflation", "rate")
    )
    for others, options, message in [
        (rate, {}, "share no variable"),
        (fit, {"variables": "rate"}, "'rate'"),
        (fit, {"start": "1959Q4"}, "'a' cannot be scored.*raise start="),
        (fit, {"start": "1974Q1"}, "fewer than two dates"),
        (fit.model.fit(2 * fit.data, **OPTIONS), {}, "different values"),
        (fit, {"by": "loo", "start": "1970Q1"}, 'only with by="future"'),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.compare({"a": fit, "b": others}, **{"by": "future"} | options)
