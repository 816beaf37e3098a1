"""A model with its posterior."""

import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fancast.errors import InputError, require_count, require_seed, warn
from fancast.forecasting.checks import Finding
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import Given
from fancast.inference.chains import NAMED_ONLY, Samples, single_threaded
from fancast.inference.compiled import Array
from fancast.models.base.diagnosis import Diagnosis, diagnose
from fancast.models.base.editing import EditRecord
from fancast.models.base.estimator import Bindable, Estimator, Graph
from fancast.models.base.floors import describe_floor, floor_table
from fancast.models.base.scenarios import simulate_given
from fancast.models.base.scrutiny import judge_errors, mean_errors, scrutinised
from fancast.models.base.simulation import Projection, project, simulate
from fancast.models.base.specification import encode
from fancast.models.shocks import decompositions, responses
from fancast.saving.files import FilePath
from fancast.saving.netcdf import (
    array_to_frame,
    dates_as_periods,
    dates_as_text,
    frame_to_array,
    write_tree,
)


class Fit:
    """A model, its data and draws from its posterior.

    Attributes
    ----------
    model
        The specification.
    idata : DataTree
        ArviZ data: ``posterior``, ``sample_stats``, ``log_likelihood``, ``observed_data`` (what the
        likelihood covers) and ``constant_data`` (all the data used).
        Dates are labels such as "2004Q4".
    """

    model: Any
    _integrand: Any  #: the family's `ModelIntegrand` class
    _graph: Graph | None = None  #: the edited one, which a saved fit does not keep

    def __init__(self, model: Bindable, idata: xr.DataTree) -> None:
        if "constant_data" not in idata.children or "data" not in idata["constant_data"]:
            raise InputError("To make a fit from a sampler's draws, use model.adopt(data, idata).")
        self.model, self.idata = model, idata

    @property
    def data(self) -> pd.DataFrame:
        """The data that the model used, with any lags and training sample."""
        return array_to_frame(dates_as_periods(self.idata["constant_data"].to_dataset())["data"])

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws, with dates as pandas periods."""
        return dates_as_periods(self.idata["posterior"].to_dataset())

    @property
    def _levels(self) -> pd.DataFrame | None:
        """See `Estimator.levels`."""
        if "levels" not in self.idata.children:
            return None
        return array_to_frame(dates_as_periods(self.idata["levels"].to_dataset())["data"])

    @cached_property
    def _estimator(self) -> Estimator:
        estimator = self.model._estimator(self.data)
        estimator.edited = frozenset(self._edits.touched)
        return estimator

    @property
    def _edits(self) -> EditRecord:
        return EditRecord.read(self.idata)

    def _require_unedited(self, what: str, remedy: str = "") -> None:
        if changes := self._edits.changes:
            raise InputError(
                f"{what} would be that of the unedited model, and this fit has edits: "
                f"{'; '.join(changes)}. {remedy}".strip()
            )

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        statistics = self.idata["sample_stats"].to_dataset()
        monitored = self._estimator.monitored(self.posterior)
        return diagnose(monitored, statistics, self._advice(statistics))

    def _advice(self, statistics: xr.Dataset) -> list[str]:
        """See `Estimator.advice`. A family may add causes that only its posterior shows."""
        return self._estimator.advice(statistics)

    def diagnose(self) -> Diagnosis:
        """Check convergence: R-hat, effective sample sizes, divergences and acceptance rates."""
        return self._diagnosis

    def forecast(
        self,
        horizon: int,
        seed: int | None = None,
        *,
        uncertainty: str = "all",
        exog: pd.DataFrame | Mapping[str, Any] | None = None,
        paths_per_draw: int = 1,
        given: Given | None = None,
        through: str | Sequence[str] | None = None,
        update_parameters: bool = False,
        check: bool = True,
    ) -> Forecast:
        """Simulate the predictive distribution.

        Parameters
        ----------
        horizon : int
            The number of dates after the last one in the data.
        seed : int, optional
            With one seed, every choice of `uncertainty` uses the same shocks.
        uncertainty : {"all", "parameters", "shocks", "coefficients", "volatility"}
            "shocks" holds the parameters at their posterior mean for the last date. "parameters"
            draws them from the posterior, and holds them there. "all" also lets coefficients and
            volatilities go on drifting; "coefficients" and "volatility" let only that one drift.
        exog : DataFrame or dict, optional
            Future values of the model's exogenous columns: a dated frame, or for each column a
            list of `horizon` values or one number.
        paths_per_draw : int
            How many paths to simulate from each posterior draw.
        given : dict or DataFrame, optional
            Future values to condition on. For each variable: a list that starts at the first step,
            where NaN leaves a step free; a dict or Series by date; one number for every step; or
            any of those in `Around`, with a standard deviation. `Forecast.conditioning` then says
            how unusual the model finds them. A value at or below its series' floor says only that
            the shadow value is no higher than the floor.
        through : str or list of str, optional
            The shocks that deliver the conditions; the others keep their usual distribution. By
            default all shocks adjust, which treats the conditions as news.
        update_parameters : bool
            By default the conditions do not update the parameter draws. If True, each path is
            weighted by the density that its parameters give the conditions, as if they were data.
        check : bool
            Whether to warn of each problem that `Forecast.check` finds.

        Returns
        -------
        Forecast
        """
        if given is None and (through is not None or update_parameters):
            raise InputError("through and update_parameters need conditions. Add given=.")
        wanted = horizon, seed, uncertainty, exog, paths_per_draw
        projection = project(self._estimator, self.posterior, *wanted, self._levels)
        if given is None:
            forecast, description = simulate(projection), ""
        else:
            forecast, description = simulate_given(
                self._estimator, projection, given, through, update_parameters
            )
        if through is not None:
            doubts = self._doubts([through] if isinstance(through, str) else list(through))
            forecast = replace(forecast, notes=(*forecast.notes, *doubts))
        forecast = self._scrutinised(forecast, projection)._warn(check)
        return replace(forecast, notes=(description, *forecast.notes)) if description else forecast

    @cached_property
    def _misfits(self) -> tuple[Finding, ...]:
        errors = mean_errors(self._estimator, self.posterior)
        return judge_errors(errors, self._estimator.gaps.known, self.model._expectations().remedies)

    def _scrutinised(self, forecast: Forecast, projection: Projection) -> Forecast:
        return scrutinised(forecast, projection, self._misfits, self.model._expectations().remedies)

    def impulse_responses(
        self,
        horizon: int = 20,
        shocks: str | Sequence[str] | None = None,
        *,
        cumulative: bool | str | Sequence[str] = False,
        date: object = None,
    ) -> xr.DataArray:
        """The effect on each variable of a shock of one standard deviation, in every draw.

        Parameters
        ----------
        horizon : int
            The last step. Step 0 is the date of the shock.
        shocks : str or list of str, optional
            By default, all.
        cumulative : bool, str or list of str
            Whether to add up the responses over steps, or the variables for which to. That turns
            a growth rate's response into its level's.
        date : optional
            For a model that drifts, the date whose parameters are held. By default, the last.

        Returns
        -------
        DataArray (chain, draw, step, series, shock)
            `fancast.bands` gives the median and the 50% and 90% bands. For scale, the coordinate
            ``error_sd`` is the standard deviation of each variable's one-step error.
        """
        estimator, posterior = self._estimator, self.posterior
        return self._vetted(
            responses.impulse_responses(estimator, posterior, horizon, shocks, cumulative, date)
        )

    def variance_decomposition(
        self,
        horizon: int = 20,
        *,
        cumulative: bool | str | Sequence[str] = False,
        date: object = None,
    ) -> xr.DataArray:
        """Each shock's share of the variance of forecast errors 1 to `horizon` steps ahead.

        The arguments and dimensions are those of `impulse_responses`. Shares add to 1 in each draw.
        For a `TrendVAR` they are shares of the cycle's variance.
        """
        estimator, posterior = self._estimator, self.posterior
        return self._vetted(
            decompositions.variance_decomposition(estimator, posterior, horizon, cumulative, date)
        )

    def historical_decomposition(
        self, variables: str | Sequence[str] | None = None
    ) -> xr.DataArray:
        """What each shock has contributed to `variables` (by default, all) over the sample.

        The dimensions are (chain, draw, date, series, shock). The last "shock" is ``baseline``: the
        path that the first observations and the deterministic and exogenous terms would have given
        alone, which for a `TrendVAR` include its trends and outliers. In each draw the parts add
        up to the data.
        """
        estimator, posterior = self._estimator, self.posterior
        return self._vetted(
            decompositions.historical_decomposition(estimator, posterior, variables)
        )

    def shadow(self, variable: str) -> xr.DataArray:
        """Draws of what a series with a floor would have been without it, (chain, draw, date).

        Above the floor, that is the series itself.
        """
        estimator, posterior = self._estimator, self.posterior
        observed = estimator.observed
        if variable not in estimator.floors:
            have = ", ".join(map(repr, estimator.floors)) or "no series"
            raise InputError(f"{variable!r} has no floor. This model has one for {have}.")
        at, labels = observed.columns.get_loc(variable), posterior[["chain", "draw"]].coords
        values = estimator.gaps.completed(posterior)[:, :, -len(observed) :, at]
        values = np.broadcast_to(values, (*labels.sizes.values(), len(observed))).copy()
        dims = ("chain", "draw", "date")
        return xr.DataArray(values, {**labels, "date": observed.index}, dims, f"shadow {variable}")

    def _vetted(self, result: xr.DataArray) -> xr.DataArray:
        for doubt in self._doubts(result["shock"].values.tolist()):
            warn(doubt)
        return result

    def _doubts(self, shocks: Sequence[str]) -> list[str]:
        """What a user who interprets these shocks should be warned of."""
        return []

    def add_log_likelihood(self) -> Self:
        """Add the group ``log_likelihood`` to `idata`, as `fit` does by default; return this fit.

        Each value is the log density of all that was observed at one date, given every other date.
        Dates that are excluded, or that have no observation, are left out.
        """
        estimator = self._estimator
        with single_threaded():
            values = estimator.log_likelihood(self.posterior)
        covered = ~np.isnan(values).all(axis=(0, 1))
        values, dates = values[..., covered], {"date": estimator.observed.index[covered]}
        self.idata["log_likelihood"] = _labelled({"y": values}, {"y": ("date",)}, dates)
        return self

    def add_prior_predictive(self, draws: int = 500, seed: int | None = None) -> Self:
        """Add the groups ``prior`` and ``prior_predictive`` to `idata`, and return this fit.

        Restrictions such as stability hold in every draw. Regressors keep their observed values,
        or where they are missing their posterior means.
        """
        from fancast.inference.bridge.predictive import prior_draws

        estimator, count = self._estimator, require_count("draws", draws)
        names = [name for name in estimator.dims if name not in estimator.gaps.dims]
        held = {
            name: self.posterior[name].values.mean(axis=(0, 1))
            for name in {*estimator.dims} - {*names}
        }
        values = prior_draws(estimator.graph(), [*names, "y"], count, require_seed(seed), held)
        self.idata["prior_predictive"] = _replicates(estimator, values.pop("y"), held)
        self.idata["prior"] = _labelled(values, estimator.dims, estimator.coords)
        return self

    def add_posterior_predictive(self, seed: int | None = None) -> Self:
        """Add the group ``posterior_predictive`` to `idata`, and return this fit.

        Each draw replicates the estimation sample, with regressors at their observed values.
        """
        from fancast.inference.bridge.predictive import replicate

        estimator = self._estimator
        posterior = {name: self.posterior[name].values for name in estimator.dims}
        values = replicate(estimator.graph(), posterior, require_seed(seed))
        self.idata["posterior_predictive"] = _replicates(estimator, values["y"], posterior)
        return self

    def save(self, path: FilePath) -> None:
        """Write the fit to a NetCDF file, which `fancast.load` and ArviZ both open."""
        tree = self.idata.copy()
        tree.attrs = {**tree.attrs, "model": json.dumps(encode(self.model))}
        write_tree(tree, path, "fit")

    def _facts(self) -> dict[str, str]:
        observed, sizes = self._estimator.observed, self.posterior.sizes
        gaps = f"; missing values: {sizes['gap']:,}" if "gap" in sizes else ""
        span = f"{observed.index[0]} to {observed.index[-1]}"
        return {
            "Model": self.model.describe(),
            "Variables": ", ".join(observed.columns),
            "Sample": f"{span} ({len(observed):,} dates{gaps})",
            **self._bounds(),
            **({"Edits": "; ".join(self._edits.changes)} if self._edits.changes else {}),
            "Draws": f"{sizes['chain']} chains of {sizes['draw']:,}",
        }

    def _bounds(self) -> dict[str, str]:
        """The facts about floors and positive series, if there are any."""
        observed, floors, facts = self._estimator.observed, self._estimator.floors, {}
        if floors:
            table = floor_table(floors, observed.index, list(observed.columns))
            facts["Floors"] = "; ".join(
                f"{name} {describe_floor(floor)} (censored at "
                f"{(observed[name] <= table[name]).sum():,} dates)"
                for name, floor in floors.items()
            )
        if (levels := self._levels) is not None:
            facts["Positive"] = f"{', '.join(levels.columns)} (fitted in logs, forecast in levels)"
        return facts

    def __repr__(self) -> str:
        facts = (f"{name + ':':<11}{text}" for name, text in self._facts().items())
        return "\n".join([*facts, self.diagnose().verdict])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._facts().items()
        )
        return f"<table>{rows}</table>{self.diagnose()._repr_html_()}"


def _labelled(
    arrays: Mapping[str, Array], dims: Mapping[str, tuple[str, ...]], coords: Mapping[str, Any]
) -> xr.Dataset:
    dataset = xr.Dataset(
        {name: (("chain", "draw", *dims.get(name, ())), values) for name, values in arrays.items()}
    )
    labels = {name: coords.get(str(name), np.arange(size)) for name, size in dataset.sizes.items()}
    return dates_as_text(dataset.assign_coords(labels))


def _replicates(estimator: Estimator, values: Array, given: Mapping[str, Array]) -> xr.Dataset:
    observed = estimator.observed
    values = values.reshape(*values.shape[:2], *observed.shape)
    if gaps := estimator.gaps:  # the graph's y is measured from these: see `gaps_in_graph`
        absent = gaps.known.iloc[-len(observed) :].isna().to_numpy()
        values[..., absent] += gaps.unknowns(given.__getitem__)
    floors = floor_table(estimator.floors, observed.index, list(observed.columns))
    values = np.maximum(values, floors.to_numpy())
    return _labelled(
        {"y": values},
        {"y": ("date", "series")},
        {"date": observed.index, "series": list(observed.columns)},
    )


def to_datatree(
    estimator: Estimator,
    samples: Samples,
    settings: Mapping[str, Any],
    added: xr.Dataset | None = None,
) -> xr.DataTree:
    """Label a sampler's output as ArviZ data. `added` has the variables of an edited graph."""
    named = {name: samples.posterior[name] for name in estimator.dims}
    posterior = _labelled(named, estimator.dims, estimator.coords)
    if added is not None:
        posterior = posterior.assign(added.drop_vars(list(posterior.coords), errors="ignore"))
    data = dates_as_text(frame_to_array(estimator.data).to_dataset(name="data"))
    levels = {}
    if estimator.levels is not None:
        levels["levels"] = dates_as_text(frame_to_array(estimator.levels).to_dataset(name="data"))
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=settings),
            "posterior": posterior,
            "sample_stats": _labelled(samples.statistics, {}, {}),
            "observed_data": dates_as_text(frame_to_array(estimator.observed).to_dataset(name="y")),
            "constant_data": data.assign({NAMED_ONLY: 1}),
            **levels,
        }
    )
