import pytest

import fancast as fc
from fancast.evaluation.comparison.alignment import require_same_censoring


def test_fits_must_censor_the_same_values_at_the_same_floor(us):
    data = us[["rate"]].iloc[-40:]
    lowest = float(data["rate"].min())

    def check(*floors):
        models = [fc.TrendVAR(1, floors={"rate": floor}) for floor in floors]
        fits = [model.fit(data, 2, 0, 1, sampler="direct", check=False) for model in models]
        require_same_censoring(dict(zip("ab", fits, strict=True)), data.iloc[1:])

    check(lowest, lowest)
    with pytest.raises(fc.InputError, match="'b' has another floor for 'rate'"):
        check(lowest, lowest + 0.001)
    with pytest.raises(fc.InputError, match="another fit censors"):
        check(lowest, lowest - 0.01)
