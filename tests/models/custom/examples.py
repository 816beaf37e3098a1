"""Models as a user would write them, with public names only."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import fancast as fc


def autoregression(data, horizon, slip=0.0):
    """With Student-t errors. `slip` is a mistake in its forecast."""
    y = data["inflation"].to_numpy()
    with pm.Model() as graph:
        constant, slope = pm.Normal("constant", 0, 2), pm.Uniform("slope", -1, 1)
        sd, dof = pm.HalfNormal("sd", 3), pm.Gamma("degrees_of_freedom", 2, 0.2)
        pm.StudentT("y", dof, mu=constant + slope * y[:-1], sigma=sd, observed=y[1:])
        if horizon:
            shocks, path = pm.StudentT("shocks", dof, sigma=sd, shape=horizon), [y[-1]]
            for step in range(horizon):
                path.append(slip + constant + slope * path[-1] + shocks[step])
            pm.Deterministic("future", pt.stack(path[1:]))
    return graph


@dataclass(frozen=True)
class Separate(fc.Family):
    """An AR(1) for each series."""

    variance_for_sd: bool = False  # a mistake in its dynamics

    def bind(self, data):
        bound = BoundSeparate(data, lags=1)
        bound.power = 2 if self.variance_for_sd else 1
        return bound


class BoundSeparate(fc.BoundModel):
    def graph(self):
        with pm.Model(coords={"series": self.observed.columns}) as graph:
            constant = pm.Normal("constant", 0, 2, dims="series")
            slope = pm.Uniform("slope", -1, 1, dims="series")
            sd = pm.HalfNormal("sd", 3, dims="series")
            mean = constant + slope * self.data.to_numpy()[:-1]
            pm.Normal("y", mean, sd, observed=self.observed.to_numpy())
        return graph

    def dynamics(self, request):
        eye = np.eye(self.data.shape[1])
        return fc.Dynamics(
            request.horizon,
            intercept=request.by_path("constant")[:, None],
            lags=request.by_path("slope")[:, None, None] * eye,
            impact=request.by_path("sd")[:, None, None] ** self.power * eye,
            initial=self.data.to_numpy()[-1:],
        )
