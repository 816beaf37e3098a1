"""What the page for users of other tools offers in fancast runs as written."""

import re
from functools import partialmethod
from pathlib import Path

import numpy as np
import pytest
from statsmodels.tsa.api import VECM

import fancast as fc
from fancast.models.contract.model import Model

PAGE = (Path(__file__).parents[1] / "docs/coming-from.md").read_text("utf-8")
OURS = re.findall(r"`([^`]+)`", " ".join(re.findall(r"(?m)^\|.*\|(.*)\|$", PAGE)))


@pytest.mark.filterwarnings("ignore::fancast.FancastWarning")
def test_every_call_in_the_right_hand_column_runs(us, small_fit, monkeypatch):
    monkeypatch.setattr(Model, "fit", partialmethod(Model.fit, sampler="direct"))
    data, model = us.loc[:"2006Q4"], fc.StructuralVAR(2)
    fit = model.fit(data, 100, 50, seed=1)
    names = {"fc": fc, "data": data, "model": model, "outturns": us}
    names["forecast"] = fit.forecast(12, seed=1)
    assert len(OURS) > 30
    for code in OURS:
        # Only a drifting VAR has responses by date.
        assert eval(code, names | {"fit": small_fit if "date=" in code else fit}) is not None, code


def test_our_vecm_has_one_more_lag_than_statsmodels(us):
    theirs = VECM(us.to_numpy(), k_ar_diff=1, coint_rank=1, deterministic="co").fit()
    ours = fc.VECM(lags=2, rank=1).estimate(us)
    np.testing.assert_allclose(ours.residuals, theirs.resid, atol=1e-8)
