"""Advice on outliers that touch the ragged edge."""

import numpy as np
import pytest

import fancast as fc

pytestmark = pytest.mark.filterwarnings("ignore::fancast.ConvergenceWarning")


@pytest.mark.parametrize(("family", "options"), [(fc.StructuralVAR, {}), (fc.VECM, {"rank": 1})])
def test_a_multiple_is_never_advised_or_taken_silently_on_the_ragged_edge(us, family, options):
    data = us.loc[:"1979Q4"].copy()
    data.loc["1979Q2", "gap"] += 30
    data.loc["1979Q4", "gap"] = np.nan

    def fit(outliers):
        family(lags=2, outliers=outliers, **options).fit(data, 5, 5, 1, seed=1, sampler="direct")

    with pytest.warns(fc.FancastWarning, match="outliers=.*ragged edge. End the data"):
        fit([])
    with pytest.raises(fc.InputError, match="1979Q4 is excluded.*End the data"):
        fit(["1979"])
    with pytest.warns(fc.FancastWarning, match="1979Q4 will have 20 times the usual error"):
        fit({"1979": 20})
