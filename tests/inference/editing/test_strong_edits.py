"""Strong edits that are not normal, of unknowns that other moves integrate out or propose."""

from functools import partialmethod

import numpy as np
import pymc as pm
import pytensor
import pytest

import fancast as fc
from replications.edited_graphs import agreement
from tests.models.families import MODELS, sample
from tests.montecarlo import assert_small

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

US = fc.datasets.us_macro(["rate", "inflation"])
OPTIONS = {"chains": 1, "seed": 1, "thin": 1, "progress": False, "log_likelihood": False}


def survey(graph, data):
    readings = data["inflation"].rolling(12).mean().to_numpy()[-80:]
    pm.Laplace("survey", graph["trend"][-80:], 0.2, observed=readings)


def view(name, at, value, scale):
    def recipe(graph, _):
        seen = graph[name][at]
        pm.Laplace("view", seen, scale, observed=np.full([12] * seen.ndim, value))

    return recipe


def scalars(fit):
    ends = dict.fromkeys(set(fit.posterior.dims) - {"chain", "draw"}, -1)
    last = fit.posterior.isel(ends, drop=True)
    return last[[name for name in last if last[name].std() > 1e-9]]


LAST = slice(-12, None)
TIGHT = fc.StructuralVARPrior(estimate_tightness=True)
#: With no barrier, at which plain NUTS would be no check.
AGAINST_NUTS = {
    "UC-MA": (fc.preset("UC-MA").edit(survey), US.loc[:"2007Q4", ["inflation"]]),
    "structural": (
        fc.StructuralVAR(1, prior=TIGHT, stable=False).edit(
            view("coefficients", (0, 2), 0.4, 0.01)
        ),
        US.loc[:"1975Q4"],
    ),
    "conjugate": (
        fc.ConjugateVAR(1).edit(view("covariance", (1, 1), 9.0, 0.05)),
        US.loc[:"1975Q4"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AGAINST_NUTS)
def test_they_agree_with_nuts(name):
    model, data = AGAINST_NUTS[name]
    fits = [model.fit(data, 1500, 500, sampler=each, **OPTIONS) for each in ("direct", "nuts")]
    table = agreement(*map(scalars, fits))
    print(table.round(3).to_string(), fits[0].diagnose(), sep="\n")
    sizes = fits[0].diagnose().table["ess_bulk"]
    assert (sizes["tightness"] if name == "structural" else sizes.min()) > 50  # see editing.md
    assert_small(table[["z", "z of spread"]].to_numpy())


@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("stochastic trend", view("trend", LAST, 3.0, 0.05)),
        ("drifting regression", view("coefficients", (LAST, 1), -0.5, 0.01)),
        ("trend", view("trend", (LAST, 0), 2.0, 0.02)),
        ("structural", view("coefficients", (0, 1), 0.2, 0.002)),
        ("conjugate", view("covariance", (1, 1), 9.0, 0.01)),
    ],
)
def test_every_unknown_keeps_moving(name, recipe, monkeypatch):
    shallow = partialmethod(pm.NUTS.__init__, max_treedepth=3, early_max_treedepth=3)
    monkeypatch.setattr(pm.NUTS, "__init__", shallow)  # interpreted, long trajectories are slow
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        fit = MODELS[name].edit(recipe).fit(sample(name, gaps=False), 20, 30, **OPTIONS)
    assert "never moved" not in fit.diagnose().verdict
