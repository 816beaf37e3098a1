"""What an identified fit does, in every family."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fancast as fc
from fancast.errors import collecting_warnings
from fancast.models.shocks.restrictions import read_restrictions
from tests.models.shocks.known import DIRECT
from tests.montecarlo import assert_same_distribution

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

MODELS = {
    "reduced form": fc.StructuralVAR(2, "reduced", outliers={"1974Q4": 3, "1971Q1": None}),
    "recursive": fc.StructuralVAR(2, foreign=["gap"], steady_state={}),
    "long-run": fc.VECM(2, rank=1, outliers={"1974Q4": 3}),
    "drifting": fc.TVPVAR(1, errors="student"),
    "trend": fc.TrendVAR(2),
    "conjugate": fc.ConjugateVAR(2, pandemic="1974Q3"),
}
SIGNS = {"policy": {"rate": "+", "inflation": "-"}}
STORY = {"until": "1975Q1", "variable": "rate", "contribution": "-"}


@pytest.fixture(scope="module")
def fit():
    return MODELS["reduced form"].fit(fc.datasets.us_macro(), 500, 20, 2, **DIRECT)


@pytest.fixture(scope="module", params=MODELS)
def pair(request):
    """A fit of data with a gap, and the same with one shock named."""
    data = fc.datasets.us_macro().loc[:"1984Q4"]
    data.loc["1970Q1", "gap"] = np.nan
    fit = MODELS[request.param].fit(data, 50, 50, 2, thin=1, **DIRECT).add_log_likelihood()
    narrative = {"policy": {"1980Q4": "+", "1974Q4": STORY}}
    signs = {"policy": {"rate": "+", "inflation": ("-", [0])}}
    return fit, fit.identify(signs, range(2), 1, zeros={"policy": ["gap"]}, narrative=narrative)


def test_every_draw_meets_the_restrictions_and_is_one_of_the_originals(pair):
    fit, named = pair
    assert type(named) is type(fit)
    assert fit.identification is None
    responses = named.impulse_responses(1).squeeze("shock")
    assert (responses.sel(series="rate") > 0).all()
    assert (responses.sel(series="inflation", step=0) < 0).all()
    np.testing.assert_allclose(responses.sel(series="gap", step=0), 0, atol=1e-12)
    xr.testing.assert_allclose(
        named.idata["log_likelihood/y"].copy(), named.add_log_likelihood().idata["log_likelihood/y"]
    )
    assert np.isin(named.posterior["missing"], fit.posterior["missing"]).all()
    assert "policy (" in repr(named)


def test_decompositions_gather_the_unnamed_shocks(pair):
    named = pair[1]
    shares, parts = named.variance_decomposition(4), named.historical_decomposition("rate")
    assert parts["shock"].values.tolist() == ["policy", "other", "baseline"]
    np.testing.assert_allclose(shares.sum("shock"), 1)
    rate = named.data["rate"][parts.indexes["date"]].to_numpy()
    np.testing.assert_allclose(parts.sum("shock")[..., 0] - rate, 0, atol=1e-8)
    own = named.model._wrap(named.idata.copy())
    own.idata["posterior"] = own.idata["posterior"].to_dataset().drop_vars("rotation")
    impact = own.bound.structure(own.posterior).impact[:, :, -1]
    squares = named.impulse_responses(0).values[:, :, 0, :, 0] ** 2
    np.testing.assert_allclose(shares[:, :, 0, :, 0], squares / np.sum(impact**2, -1), atol=1e-12)


def test_a_scenario_through_the_shock_moves_the_others_by_its_responses(pair):
    named, options = pair[1], {"seed": 1, "uncertainty": "parameters", "check": False}
    low, high = (
        named.forecast(3, given={"rate": [x]}, through="policy", **options) for x in (8, 9)
    )
    moves = (high.draws - low.draws).values
    delivered = moves[:, 0, high.variables.index("rate")]
    assert np.isclose(delivered, 1, 0, 1e-12).mean() == high.conditioning["met"] > 0
    assert ((delivered > 0) & (delivered < 1 + 1e-12)).all()
    responses = named.impulse_responses(2, unit="rate").values.reshape(moves.shape)
    np.testing.assert_allclose(moves, delivered[:, None, None] * responses, atol=1e-7)
    assert high.conditioning["shock"].values.tolist() == ["policy"]
    free, news = named.forecast(3, **options), named.forecast(3, given={"rate": [8]}, **options)
    plain = named.model._wrap(named.idata.copy())
    plain.idata["posterior"] = plain.idata["posterior"].to_dataset().drop_vars("rotation")
    xr.testing.assert_allclose(news.draws, plain.forecast(3, given={"rate": [8]}, **options).draws)
    xr.testing.assert_equal(free.draws, plain.forecast(3, **options).draws)


def test_a_saved_fit_keeps_its_shocks(pair, tmp_path):
    pair[1].save(tmp_path / "named.nc")
    loaded = fc.load(tmp_path / "named.nc")
    assert loaded.identification == pair[1].identification
    xr.testing.assert_equal(loaded.impulse_responses(3), pair[1].impulse_responses(3))


def test_a_drifting_var_is_restricted_at_one_date(small_fit):
    named = small_fit.identify(SIGNS, zeros={"policy": "gap"}, date="1970Q2", seed=1)
    xr.testing.assert_equal(named.impulse_responses(1), named.impulse_responses(1, date="1970Q2"))
    np.testing.assert_allclose(named.impulse_responses(0).sel(series="gap"), 0, atol=1e-12)
    for use in (
        lambda: named.impulse_responses(date="1975Q1"),
        lambda: named.variance_decomposition(date="1975Q1"),
        named.historical_decomposition,
        lambda: named.forecast(given={"rate": [9]}, through="policy"),
    ):
        with pytest.warns(fc.FancastWarning, match="restricted at 1970Q2"):
            use()


def test_signs_take_their_own_steps_and_sums(fit):
    signs = {"demand": {"gap": [("+", [0, 1]), ("-", [20])], "inflation": ("+", range(8))}}
    named = fit.identify(signs, cumulative="inflation", seed=1)
    responses = named.impulse_responses(20).squeeze("shock")
    assert (responses.sel(series="gap", step=[0, 1, 20]) * [1, 1, -1] > 0).all()
    inflation = responses.sel(series="inflation", step=slice(7))
    assert (inflation.cumsum("step") > 0).all()
    assert (inflation < 0).any()
    assert named.identification.restrictions.index[1] == "'demand' lowers 'gap' at step 20"


def test_recursive_zeros_give_the_cholesky_factor_and_an_unsigned_shock_gets_a_sign(fit):
    a, b, c = fit.data
    with pytest.warns(fc.FancastWarning, match=f"taken to raise {c!r}") as caught:
        named = fit.identify(zeros={b: [a], "last": [a, b]}, signs={"first": {a: "+"}}, seed=1)
    assert len(caught) == 1
    impact = named.impulse_responses(0, ["first", b, "last"]).values[:, :, 0]
    np.testing.assert_allclose(
        impact, np.linalg.cholesky(named.posterior["covariance"]), atol=1e-12
    )
    assert named.shock_agreement().min() > 0.95


def test_the_seed_decides_the_draws_and_few_effective_ones_are_warned_of(fit):
    first, again, other = (fit.identify(SIGNS, seed=seed).posterior for seed in (1, 1, 2))
    xr.testing.assert_equal(first, again)
    assert not first.equals(other)
    with pytest.warns(fc.FancastWarning, match="equivalent of.*lowers 'inflation'.*tries= above 1"):
        few = fit.identify(SIGNS, range(4), tries=1, seed=1)
    assert few.identification.effective_draws == pytest.approx(1000 * few.identification.acceptance)
    with pytest.warns(fc.FancastWarning, match="equivalent of"):
        few.impulse_responses()


def test_what_would_ignore_the_restrictions_is_refused(fit):
    named = fit.identify(SIGNS, seed=1)
    with pytest.raises(fc.InputError, match="on the original fit"):
        named.identify(SIGNS)
    with pytest.raises(fc.InputError, match="would ignore the restrictions"):
        fc.evidence(named)
    with pytest.raises(fc.InputError, match="mean parameters have none"):
        named.forecast(given={"rate": [1]}, through="policy", uncertainty="shocks")
    assert "shock" not in named.forecast(given={"rate": [1]}, uncertainty="shocks").conditioning
    with pytest.raises(fc.InputError, match="not a VAR"):
        fc.MASV().fit(fit.data["rate"], 5, 5, 1, **DIRECT).identify({"up": {"rate": "+"}})


def test_a_draw_of_the_var_can_serve_several_rotations(fit):
    named = fit.identify(SIGNS, draws=1000, seed=1)
    impact = named.impulse_responses(0).values.reshape(2, 1000, 3)
    assert len(np.unique(impact[..., 0])) > 1900
    assert named.identification.effective_draws < 1000
    usual = fit.identify(SIGNS, seed=2).impulse_responses(0).values.reshape(2, 500, 3)
    assert_same_distribution(impact, usual)
    with pytest.raises(fc.InputError, match="draws must be at most 2,000"):
        fit.identify(SIGNS, draws=2001)


def test_a_large_fit_that_keeps_only_seeds_is_identified_alike(us, monkeypatch, tmp_path):
    monkeypatch.setattr("fancast.models.conjugate.bound.MOST_STORED", 1)
    fit = fc.ConjugateVAR(2).fit(us, 20, 20, 2, **DIRECT).add_log_likelihood()
    fit.identify(SIGNS, seed=1).save(tmp_path / "named.nc")
    named = fc.load(tmp_path / "named.nc")
    assert "coefficients" not in named.idata["posterior"]
    assert (named.impulse_responses(0).sel(series="inflation") < 0).all()
    carried = named.idata["log_likelihood/y"].copy()
    xr.testing.assert_allclose(carried, named.add_log_likelihood().idata["log_likelihood/y"])


def test_arguments_that_would_do_nothing_are_warned_of(fit):
    for unused in ({"date": "1990Q1"}, {"cumulative": True}, {"standardise": False}):
        with pytest.warns(fc.FancastWarning, match="no effect without"):
            fit.identify(narrative={"policy": {"1980Q4": "+"}}, **unused)


MONTHS = pd.Series(np.arange(60.0), pd.period_range("1990-01", periods=60, freq="M"))
QUARTERS = pd.Series(np.sin(np.arange(60)), pd.period_range("1990Q1", periods=60, freq="Q"))
UP = {"rate": "+"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "identify needs signs"),
        ({"signs": {"rate": "+"}}, r"signs\['rate'\] is '\+'. Write it as in"),
        ({"signs": ["rate"]}, "must be a dict by the shock's name"),
        ({"signs": {"p": {"rat": "+"}}}, "Did you mean 'rate'"),
        ({"signs": {"p": {"rate": 0}}}, "Zeros go in zeros="),
        ({"signs": {"p": UP}, "steps": 6}, "must list the steps"),
        ({"signs": {"p": UP}, "steps": [-1]}, "at least 0"),
        ({"signs": {"p": UP}, "steps": []}, "has no steps"),
        ({"signs": {"p": UP}, "tries": 0}, "tries must be"),
        ({"zeros": {"p": ["gap"]}, "steps": [1]}, "needs signs="),
        ({"signs": dict.fromkeys("abcd", UP)}, "name 4 shocks"),
        ({"signs": {"other": UP}}, "Rename it"),
        ({"signs": {"p": UP}, "zeros": {"p": "rate"}}, "both that 'p' raises 'rate' on impact and"),
        ({"zeros": {"p": {"gap": [0, 1, 2]}}}, "no room for .*'gap' at steps 0 to 2"),
        ({"zeros": {s: ["gap", "rate"] for s in "pq"}}, "'q' has 2, and can have 1"),
        ({"zeros": {"p": ["gap", "rate", "inflation"]}}, "no variable to move"),
        ({"long_run": {"p": {"gap": 1}}}, "must be one of 0"),
        ({"narrative": {"p": {"2030Q1": "+"}}}, "outside the estimation sample"),
        ({"narrative": {"p": {"1971Q1": "+"}}}, "excludes as an outlier"),
        ({"narrative": {"p": {"1980Q1": {"variable": "rate"}}}}, "a variable and a contribution"),
        ({"narrative": {"p": {"1980Q1": {"sgn": "+"}}}}, "Each key of"),
        ({"narrative": {"p": {"1980Q1": STORY}}}, "before it starts"),
        ({"proxy": {"p": "rate"}}, "must be a pandas Series"),
        ({"proxy": {"p": MONTHS}}, "has the frequency M"),
        ({"proxy": {"p": QUARTERS[:5]}}, "has 5 values"),
        ({"proxy": {"p": QUARTERS * 0}}, "never changes"),
        ({"proxy": {"p": QUARTERS, "q": QUARTERS}}, "takes one shock"),
        ({"proxy": {"p": QUARTERS}, "zeros": {"p": "gap"}}, "proxy alone determines"),
        (
            {
                "signs": {"p": {"rate": "+", "gap": "+"}, "q": UP},
                "zeros": {"q": ["inflation", "gap"]},
            }
            | {
                "narrative": {
                    s: {"1980Q4": {"variable": "rate", "contribution": "largest"}} for s in "qp"
                }
            },
            "hardest .* 'p' is the largest cause of the surprise in 'rate' in 1980Q4: 0 met it",
        ),
        (
            {"signs": {"p": {"gap": "+"}}, "zeros": {"q": ["gap"], "r": ["gap"]}, "tries": 5}
            | {
                "long_run": {"r": {"gap": "+"}},
                "narrative": {"q": {"1980Q4": {"variable": "gap", "contribution": "+"}}},
            },
            "hardest restriction is that 'q' adds to the surprise in 'gap'",
        ),
    ],
)
def test_bad_restrictions_are_explained(fit, arguments, message):
    with pytest.raises(fc.InputError, match=message):
        fit.identify(**arguments, seed=1)


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"signs": SIGNS, "narrative": {"polcy": {"1980Q4": "+"}}}, "spell them the same"),
        ({"signs": {"one": {"rate": "+"}, "two": {"rate": "+"}}}, "nothing tells them apart"),
    ],
)
def test_shocks_that_may_be_the_same_are_warned_of(fit, arguments, warning):
    with pytest.warns(fc.FancastWarning, match=warning):
        fit.identify(**arguments, seed=1)


def test_shocks_with_like_names_and_their_own_signs_are_not(fit):
    signs = {"demand": {"gap": "+", "inflation": "+"}, "demands": {"gap": "+", "inflation": "-"}}
    with collecting_warnings() as caught:
        read_restrictions(fit.bound, signs)
    assert not caught


def test_the_long_run_of_a_level_is_warned_of(us):
    data = us.assign(inflation=340 + us["inflation"].cumsum() / 4)
    with pytest.warns(fc.FancastWarning, match="'inflation' looks like a level. In this model"):
        read_restrictions(
            fc.ConjugateVAR(2)._as_given().bind(data), SIGNS, long_run={"policy": "inflation"}
        )


@pytest.mark.parametrize("step", [0, 5])
def test_future_volatility_and_outliers_do_not_bend_the_second_of_two_shocks(pair, step):
    signs = {"demand": {"rate": "+", "inflation": "+"}, **SIGNS}
    named, options = pair[0].identify(signs, range(1), 1), {"seed": 1, "check": False}
    low, high = (
        named.forecast(6, given={"rate": [np.nan] * step + [x]}, through="policy", **options)
        for x in (8, 9)
    )
    moves = (high.draws - low.draws).values[:, 0]  # which come from the first step's shock alone
    impact = named.impulse_responses(0).sel(shock="policy").values.reshape(moves.shape)
    cosines = np.vecdot(moves, impact) / np.prod(np.linalg.norm([moves, impact], axis=-1), axis=0)
    np.testing.assert_allclose(abs(cosines), 1, atol=1e-9)
