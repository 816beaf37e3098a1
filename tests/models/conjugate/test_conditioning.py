"""A prior that rounding would swamp is refused by measurement, and so on every processor."""

import numpy as np
import pandas as pd
import pytest

import fancast as fc
from fancast.models.conjugate.bound import WORST_CONDITION

QUICK = {"draws": 10, "tune": 10, "chains": 1, "seed": 1, "sampler": "direct", "check": False}


@pytest.fixture(scope="module")
def levels():
    dates = pd.period_range("1985Q1", "2023Q4", freq="Q")
    steps = np.random.default_rng(0).normal(0.6, 0.6, (len(dates), 2))
    return pd.DataFrame(460 + steps.cumsum(axis=0), dates, ["output", "prices"])


def with_errors(sd):
    """A loose prior, whose dummy observations have errors of size `sd`."""
    return fc.ConjugateVAR(5, fc.ConjugateVARPrior(100, 0, sd, 0, sd, 0))


@pytest.mark.parametrize("sd", [1, 1e-2, 1e-4])
def test_the_condition_number_is_that_of_the_rows_before_they_are_squared(levels, sd):
    conditional = with_errors(sd)._bind_published(levels).bare_chain().conditional
    rows = np.hstack([conditional.loadings, np.diag(conditional.errors)])
    exact = np.linalg.cond(rows / np.linalg.norm(rows, axis=1, keepdims=True)) ** 2
    assert conditional.condition_number() == pytest.approx(exact, rel=1e-3)


def test_a_prior_is_refused_before_its_factorisation_fails(levels):
    # A level of 46,000 makes the rows as nearly parallel as errors of 1e-6 would.
    model, high = with_errors(1e-4), levels + 46_000
    assert WORST_CONDITION < model._bind_published(high).condition_number < 1e15
    with pytest.raises(fc.InputError, match=r"singular to rounding.*Raise sum_of_coefficients"):
        model.fit(high, **QUICK)


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_a_precise_prior_short_of_that_is_fitted(levels):
    assert np.isfinite(with_errors(1e-4).fit(levels, **QUICK).posterior["coefficients"]).all()
