"""Our families and outsiders' keep the contract, and a planted mistake does not."""

from functools import partial
from pathlib import Path

import cloudpickle
import pytest

import fancast as fc
from tests.models.custom.examples import Separate, autoregression

MODELS = {
    "trend VAR": fc.TrendVAR(2),
    "drifting VAR": fc.TVPVAR(1),
    "UC-MA": fc.MASV(variable="inflation"),
    "regression": fc.MASV(fc.Regression("rate"), 0, "constant"),
    "summed mean": fc.MASV(fc.Trend() + fc.AR(1) + fc.Regression("rate")),
    "lags and drift": fc.MASV(fc.AR(2) + fc.Regression("rate", drifting=True)),
    "structural VAR": fc.StructuralVAR(2),
    "conjugate VAR": fc.ConjugateVAR(2),
    "VECM": fc.VECM(rank=1),
    "from_pymc": fc.from_pymc(autoregression),
    "a new family": Separate(),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_right_model_passes(name):
    assert fc.testing.check_model(MODELS[name], draws=40) is None


@pytest.mark.parametrize(
    "model", [fc.from_pymc(partial(autoregression, slip=1.5)), Separate(variance_for_sd=True)]
)
def test_dynamics_that_differ_from_the_graph_fail(model):
    with pytest.raises(AssertionError, match="dynamics continue the graph failed. Given one draw"):
        fc.testing.check_model(model, draws=40)


def test_the_family_in_the_manual_passes():
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8")
    namespace = {"__name__": "__main__"}  # so that its classes are copied, as a notebook's are
    exec(page.split("```python\n")[1].split("```")[0], namespace)
    fc.testing.check_model(namespace["model"])
    assert repr(cloudpickle.loads(cloudpickle.dumps(namespace["model"]))) == "Autoregressions()"
