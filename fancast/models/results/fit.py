"""A model with its posterior."""

import html
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

import fancast
from fancast.data.frames import require_columns
from fancast.errors import InputError, require_choice, require_count, require_seed, warn
from fancast.forecasting.basis import Basis
from fancast.forecasting.checks import Finding
from fancast.forecasting.expressions import Expression
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import Given, last_step
from fancast.forecasting.scenarios.moves import Change, Shocks, shocks_named
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.inference.interrupts import safely_interrupted
from fancast.models.contract.specification import encode
from fancast.models.prediction.forecast_checks import judge_errors, mean_errors, with_background
from fancast.models.prediction.held import fingerprint
from fancast.models.prediction.moments import monitored_moments
from fancast.models.prediction.scenario_sets import build_scenarios
from fancast.models.prediction.scenarios import simulate_given
from fancast.models.prediction.simulation import Projection, project, simulate
from fancast.models.preparation.data_checks import Remedies
from fancast.models.results.diagnosis import Diagnosis, diagnose, frozen
from fancast.models.results.exports import ArviZGroups
from fancast.models.shocks import decompositions, exogenous, responses
from fancast.models.shocks.importance import identified
from fancast.models.shocks.restrictions import read_restrictions
from fancast.models.shocks.structures import ROTATION
from fancast.saving.files import FilePath
from fancast.saving.netcdf import (
    write_tree,
)


class Fit(ArviZGroups):
    """A model, its data and draws from its posterior.

    Attributes
    ----------
    model
        The specification.
    idata : DataTree
        ArviZ data: ``posterior``, ``sample_stats``, ``log_likelihood``, ``observed_data`` (what the
        likelihood covers) and ``constant_data`` (all the data used), both as they are modelled, and
        ``published`` (the data in their own units).
        Dates are labels such as "2004Q4".
    """

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        statistics, monitored = self.idata["sample_stats"].to_dataset(), self._monitored
        advice, settings = self.bound.advice(self.posterior, statistics), self.idata.attrs
        span = 1 if settings.get("sampler") == "nuts" else settings.get("thin", 1) / self.bound.thin
        return diagnose(monitored, statistics, advice, self._frozen(monitored), settings, span)

    @property
    def _monitored(self) -> xr.Dataset:
        unknowns = self.bound.monitored(self.posterior.drop_vars(ROTATION, errors="ignore"))
        return unknowns.assign(self._forecast_moments)

    @cached_property
    def _forecast_moments(self) -> dict[str, xr.DataArray]:
        return monitored_moments(self.bound, self.posterior)

    def _frozen(self, monitored: xr.Dataset) -> list[str]:
        posterior = self.posterior
        return frozen(self.bound, posterior[[x for x in monitored if x in posterior]], self._edits)

    @property
    def estimates(self) -> tuple[str, ...]:
        """The names of the family's methods whose results its reports and plots should show.

        They may be ``trend`` with ``volatility``, ``anchor`` and ``outliers``, as in `TrendVARFit`.
        """
        return ()

    def _chosen(self, variable: str | None) -> dict[str, str]:
        """What selects one series from draws, or with None all of them."""
        if variable is None:
            return {}
        require_columns(self.bound.observed.columns, [variable], "the fit")
        return {"series": variable}

    def diagnose(self) -> Diagnosis:
        """Check that the unknowns and the forecast's own means and spreads have converged."""
        return self._diagnosis

    def forecast(
        self,
        horizon: int | None = None,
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
        horizon : int, optional
            The number of dates after the last one in the data. By default, up to the last in
            `given`.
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
            Future values to condition on, in the column's own units. For each variable, or its
            ``growth()`` or ``annual_growth()``: a list that starts at the first step, where NaN
            leaves a step free; a dict or Series by date; one number for every step; or any of those
            in `Around`, with a standard deviation. A date such as "2026Q4" among months, or a year,
            is for the average over it. `Forecast.conditioning` then says how unusual the model
            finds them. A value at or below its series' floor says only that the shadow value is no
            higher than the floor; a floor that came from the data gives way to it.
        through : str or list of str, optional
            The shocks that deliver the conditions; the others keep their usual distribution. Where
            they are too weak, the conditions are met in part, and the forecast says how closely. By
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
        if horizon is None:
            horizon = last_step(given, self.data[self.bound.observed.columns])
        wanted = horizon, seed, uncertainty, exog, paths_per_draw
        with safely_interrupted():
            projection = project(self.bound, self.posterior, *wanted)
            if given is None:
                forecast = simulate(projection)
            else:
                forecast = simulate_given(self.bound, projection, given, through, update_parameters)
        if through is not None:
            doubts = self._doubts([through] if isinstance(through, str) else list(through))
            doubts += self._elsewhere(self.bound.observed.index[-1], "after the sample")
            forecast = replace(forecast, notes=(*forecast.notes, *doubts))
        basis = Basis.of(forecast, projection.exog).to_dataset()
        forecast = self._with_background(replace(forecast, basis=basis), projection)._warn(check)
        return replace(forecast, notes=(*forecast._described, *forecast.notes))

    @property
    def _remedies(self) -> Remedies:
        return self._settled_model._expectations().remedies

    @cached_property
    def _misfits(self) -> tuple[Finding, ...]:
        errors = mean_errors(self.bound, self.posterior)
        return judge_errors(errors, self.bound.gaps.known, self._remedies)

    def _with_background(self, forecast: Forecast, projection: Projection) -> Forecast:
        forecast = with_background(forecast, projection, self._misfits, self._remedies)
        return replace(forecast, background=forecast.background._replace(fit=self._fingerprint))

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.posterior)

    def _require_own(self, what: str, forecast: Forecast) -> None:
        if not isinstance(forecast, Forecast) or forecast.background.fit != self._fingerprint:
            raise InputError(
                f"The {what} must be a forecast of this same fit, and not a pool or one that an "
                "earlier version saved. After identify, forecast again with the fit that it gave."
            )
        if forecast.dates.freq != self.bound.data.index.freq:
            raise InputError(
                f"The {what} must have the fit's own frequency. Give it as it was before "
                "to_frequency."
            )

    def scenarios(self, baseline: Forecast, moves: Mapping[str, Shocks | Change]) -> Scenarios:
        """Named scenarios, each of which is a difference from `baseline`, path by path.

        Each path keeps its weight, and gains the `impulse_responses` of its own posterior draw.

        Parameters
        ----------
        baseline : Forecast
            One of this fit's. It may have been conditioned, tilted, centred, resampled or loaded.
        moves : dict
            For each scenario's name, its `Shocks` or its `Change`.

        Returns
        -------
        Scenarios
        """
        self._require_own("baseline", baseline)
        with safely_interrupted():
            scenarios = build_scenarios(self.bound, self.posterior, baseline, moves)
        if len(scenarios.correlations) < len(scenarios):
            doubts = self._doubts(shocks_named(moves))
            for doubt in doubts + self._elsewhere(
                self.bound.observed.index[-1], "after the sample"
            ):
                warn(doubt)
        return scenarios

    def identify(
        self,
        signs: Mapping[str, Mapping[str, Any]] | None = None,
        steps: Iterable[int] | None = None,
        seed: int | None = None,
        *,
        zeros: Mapping[str, Any] | None = None,
        long_run: Mapping[str, Any] | None = None,
        narrative: Mapping[str, Mapping[Any, Any]] | None = None,
        proxy: Mapping[str, pd.Series] | None = None,
        cumulative: bool | str | Sequence[str] = False,
        date: object = None,
        draws: int | None = None,
        tries: int | None = None,
        standardise: bool = True,
    ) -> Self:
        """Name shocks by what they do, in any VAR. Each restriction is a dict by shock.

        The impact matrix becomes the model's own times an orthogonal matrix Q. The prior is the
        model's times a uniform Q, cut to where the restrictions hold (Uhlig 2005). Zeros have the
        weights of Arias, Rubio-Ramirez and Waggoner (2018), and narratives those of Antolin-Diaz
        and Rubio-Ramirez (2018). If the model has `foreign` variables, only foreign shocks move
        them: those named after one, or given a sign or a contribution for one.

        Parameters
        ----------
        signs : dict, optional
            Such as ``{"policy": {"rate": "+", "prices": "-"}}``. A sign may have its own steps, as
            in ``("-", range(4, 8))``, and a variable may have a list of those.
        steps : list or range of int, optional
            When the other signs hold. By default only on impact, which is step 0.
        seed : int, optional
        zeros : dict, optional
            ``{"policy": ["output"]}`` on impact, or ``{"policy": {"output": [0, 1]}}`` by step.
        long_run : dict, optional
            0, "+" or "-", as in ``{"demand": {"gdp": 0}}``, for the lasting effect on a level, or
            the sum of all a rate's responses. In a VECM it is for their limit.
        narrative : dict, optional
            By date, the shock's sign, as in ``{"policy": {"1979-10": "+"}}``; or a dict with a
            ``sign``, or a ``variable`` and the shock's ``contribution`` to the surprise in it, or
            all three. That is "+", "-", "largest", "smallest" or "overwhelming". With ``until``,
            they cover a span of dates.
        proxy : dict, optional
            For one shock, a dated Series that rises with it and is unrelated to the others.
        cumulative : bool, str or list of str
            The variables whose signs and zeros are those of responses added up over steps. Those
            of a level are always the level's.
        date : optional
            For a model that drifts, the date whose responses are restricted. By default, the last.
        draws : int, optional
            In each chain of the result. By default as many as now, and at most 4 times that: a
            draw of the VAR can serve several rotations.
        tries : int, optional
            Rotations for each draw. By default, enough that 16 succeed, within a limit on work.
        standardise : bool
            The weights of zeros depend on the variables' units. By default each is measured in its
            error's standard deviation. False keeps the data's units, as the paper does.

        Returns
        -------
        Fit
            Its draws are resampled to have equal weights. Its `identification` has the acceptance,
            the effective draws and the strength of any proxy.
        """
        if self.identification is not None:
            raise InputError(
                "This fit's draws already meet some restrictions. Call identify on the original "
                "fit, with all of them at once."
            )
        require_choice("standardise", standardise, (True, False))
        if not (standardise or zeros or long_run):
            warn("standardise has no effect without zeros.")
        tries = None if tries is None else require_count("tries", tries, 1, 10**9)
        bound, settings = self.bound, (draws, tries, standardise, require_seed(seed))
        wanted = signs, steps, zeros, long_run, narrative, proxy, cumulative, date
        restrictions = read_restrictions(bound, *wanted)
        with safely_interrupted():
            tree = identified(bound, self.idata, self.posterior, restrictions, *settings)
        fit = type(self)(self.model, tree)
        fit._graph, fit.bound = self._graph, bound
        for doubt in fit._doubts(restrictions.shocks):
            warn(doubt)
        return fit

    def impulse_responses(
        self,
        horizon: int = 20,
        shocks: str | Sequence[str] | None = None,
        *,
        cumulative: bool | str | Sequence[str] = False,
        date: object = None,
        unit: str | None = None,
        size: float = 1.0,
    ) -> xr.DataArray:
        """The effect on each variable of a shock of one standard deviation, in every draw.

        It is in each column's own units. For a level or a positive series, whose response is a
        proportion of it, that is at its value by `date`.

        Parameters
        ----------
        horizon : int
            The last step. Step 0 is the date of the shock.
        shocks : str or list of str, optional
            By default, all.
        cumulative : bool, str or list of str
            Whether to add up the responses over steps, or the variables for which to. That turns
            a growth rate's response into its level's. It changes nothing for a level.
        date : optional
            For a model that drifts, the date whose parameters are held. By default, the last, or
            the one at which the shocks were identified.
        unit : str, optional
            A variable. Each draw's shock is scaled to move it by `size` on impact.
        size : float
            In that variable's units or, without one, in standard deviations of the shock.

        Returns
        -------
        DataArray (chain, draw, step, series, shock)
            `fancast.bands` gives the median and the 50% and 90% bands. For scale, the coordinate
            ``error_sd`` is the standard deviation of each variable's one-step error, and ``level``
            is the value at which any level's response is measured.
        """
        wanted = horizon, shocks, cumulative, self._held(date), unit, size
        return self._with_doubts(responses.impulse_responses(self.bound, self.posterior, *wanted))

    def exog_responses(
        self,
        horizon: int = 20,
        columns: str | Sequence[str] | None = None,
        *,
        size: float = 1.0,
        permanent: bool = False,
        cumulative: bool | str | Sequence[str] = False,
        date: object = None,
    ) -> xr.DataArray:
        """The effect on each variable of a rise in an exogenous column, in every draw.

        Parameters
        ----------
        horizon, cumulative, date
            As in `impulse_responses`.
        columns : str or list of str, optional
            By default, all.
        size : float
            The rise, in the column's own units. For a level, it is from the latest value.
        permanent : bool
            Whether it lasts. By default it is for step 0 alone.

        Returns
        -------
        DataArray (chain, draw, step, series, shock)
            The columns run along ``shock``, so that `fancast.plot_impulse_responses` takes it.
        """
        wanted = horizon, columns, size, permanent, cumulative, date
        return exogenous.exog_responses(self.bound, self.posterior, *wanted)

    def variance_decomposition(
        self,
        horizon: int = 20,
        *,
        cumulative: bool | str | Sequence[str] = False,
        date: object = None,
    ) -> xr.DataArray:
        """Each shock's share of the variance of forecast errors 1 to `horizon` steps ahead.

        The arguments and dimensions are those of `impulse_responses`. Shares add to 1 in each draw.
        For a `TrendVAR` they are shares of the cycle's variance. Shocks that `identify` left
        unnamed are added up as ``other``.
        """
        bound, posterior, date = self.bound, self.posterior, self._held(date)
        return self._with_doubts(
            decompositions.variance_decomposition(bound, posterior, horizon, cumulative, date)
        )

    def historical_decomposition(
        self,
        variables: str | Expression | Sequence[str | Expression] | None = None,
        *,
        forecast: Forecast | None = None,
    ) -> xr.DataArray:
        """What each shock has contributed to `variables` or expressions: by default, every series.

        The dimensions are (chain, draw, date, series, shock). The last "shock" is ``baseline``: the
        path that the first observations and the deterministic and exogenous terms would have given
        alone, which for a `TrendVAR` include its trends and outliers, and any seasons. In each draw
        the parts add up to the data or, for a level, to its growth in percent at an annual rate,
        as the coordinate ``units`` then says.

        With one of this fit's forecasts, even a conditioned or tilted one, the dates run on to its
        end, and the draws are its paths. A further part, ``skew and floors``, then makes the mean
        parts add up to its median.
        """
        if forecast is not None:
            self._require_own("forecast", forecast)
            forecast = forecast._reaching_back(0)
        bound, posterior = self.bound, self.posterior
        parts = decompositions.historical_decomposition(bound, posterior, variables, forecast)
        for doubt in self._elsewhere(None, "at other dates"):
            warn(doubt)
        return self._with_doubts(parts)

    def shadow(self, variable: str) -> xr.DataArray:
        """Draws of what a series with a floor would have been without it, (chain, draw, date).

        Above the floor, that is the series itself.
        """
        bound, posterior = self.bound, self.posterior
        observed = bound.observed
        if variable in self._preparation.floors and variable not in bound.floors:
            raise InputError(
                f"This model takes the past of {variable!r} as it was, and floors only its "
                "forecasts. TrendVAR and TVPVAR estimate shadow values, except for a quarterly "
                "series among monthly ones."
            )
        if variable not in bound.floors:
            have = ", ".join(map(repr, self._preparation.floors)) or "no series"
            raise InputError(f"{variable!r} has no floor. This model has one for {have}.")
        at, labels = observed.columns.get_loc(variable), posterior[["chain", "draw"]].coords
        values = bound.gaps.completed(posterior)[:, :, -len(observed) :, at]
        values = np.broadcast_to(values, (*labels.sizes.values(), len(observed))).copy()
        dims = ("chain", "draw", "date")
        return xr.DataArray(values, {**labels, "date": observed.index}, dims, f"shadow {variable}")

    def _with_doubts(self, result: xr.DataArray) -> xr.DataArray:
        for doubt in self._doubts(result["shock"].values.tolist()):
            warn(doubt)
        return result

    def _doubts(self, shocks: Sequence[str]) -> list[str]:
        """What a user who interprets these shocks should be warned of."""
        return [] if (record := self.identification) is None else record.warnings

    def _elsewhere(self, date: pd.Period | None, when: str) -> list[str]:
        """A warning if the VAR drifts, and its responses were restricted at another date."""
        if (record := self.identification) is None or record.date in (None, str(date)):
            return []
        return [
            f"This VAR drifts, and its responses were restricted at {record.date}. The same "
            f"rotation is used {when}, where it may not meet the restrictions. To impose them at "
            "another date, pass it to identify as date=."
        ]

    def _held(self, date: object) -> object:
        """The date of responses, which by default is the one at which they were restricted."""
        if date is None:
            return None if (record := self.identification) is None else record.date
        period = self.bound.observed.index[responses.date_position(self.bound, date)]
        for doubt in self._elsewhere(period, f"at {period}"):
            warn(doubt)
        return period

    def dashboard(self, path: FilePath | None = None, *, seed: int | None = 0) -> Any:
        """ArviZ's diagnostics for this fit, each with a sentence on what it shows.

        They cover the slowest quantities' traces and ranks, effective sample sizes, priors against
        posteriors, prior sensitivity, predictive checks and Pareto k by date.

        Parameters
        ----------
        path : path, optional
            Where to write them, as one HTML file.
        seed : int
            Of the draws from the prior and of the replicated data.

        Returns
        -------
        Dashboard
            A notebook shows it. Its ``findings`` are the sentences, by title.
        """
        return fancast.dashboard(self, path, seed=seed)

    def save(self, path: FilePath) -> None:
        """Write the fit to a NetCDF file, which `fancast.load` and ArviZ both open."""
        tree = self.idata.copy()
        tree.attrs = {**tree.attrs, "model": json.dumps(encode(self.model))}
        write_tree(tree, path, "fit")

    def _facts(self) -> dict[str, str]:
        observed, sizes = self.bound.observed, self.posterior.sizes
        quarterly = self.bound.quarterly
        missing = sizes.get("gap", 0) - len(observed) * len(quarterly)
        gaps = f"; missing values: {missing:,}" if missing else ""
        span = f"{observed.index[0]} to {observed.index[-1]}"
        counts, named = (observed <= self.bound.floor_table).sum(), self.identification
        censored = "; ".join(f"{name} at {n:,} dates" for name, n in counts[counts > 0].items())
        facts = {
            "Model": self.model.describe(),
            "Variables": ", ".join(
                f"{name}{' (quarterly)' * (name in quarterly)}" for name in observed
            ),
            "Sample": f"{span} ({len(observed):,} dates{gaps})",
            "Prepared": self._preparation.summary(),
            "Censored": censored,
            "Edits": "; ".join(self._edits.changes),
            "Draws": f"{sizes['chain']} chains of {sizes['draw']:,}",
            "Shocks": f"{', '.join(named.shocks)} ({named.summary})" if named else "",
        }
        return {name: text for name, text in facts.items() if text}

    def __repr__(self) -> str:
        facts = [f"{name + ':':<11}{text}" for name, text in self._facts().items()]
        facts[1:1] = [f"{'':<11}  {line}" for line in self._settled_model.equations()]
        return "\n".join([*facts, self.diagnose().verdict])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._facts().items()
        )
        equations = html.escape("\n".join(self._settled_model.equations()))
        return f"<table>{rows}</table><pre>{equations}</pre>{self.diagnose()._repr_html_()}"
