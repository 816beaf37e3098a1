"""The methods of a fit that prepare its draws for ArviZ's and PyMC's own tools."""

import contextlib
from typing import Any, Self

import numpy as np
import xarray as xr

from fancast.data.frames import require_columns
from fancast.errors import InputError, require_seed
from fancast.forecasting.forecast import Forecast
from fancast.inference.chains import Samples, single_threaded
from fancast.models.contract.bound import Graph, refuse_suspects
from fancast.models.contract.editing import added_variables
from fancast.models.contract.gibbs import GibbsSampled
from fancast.models.results.draws import Draws
from fancast.models.results.labelling import labelled, replicates
from fancast.models.results.main_parameters import main_parameters
from fancast.models.results.prior import prior_groups
from fancast.saving.netcdf import dates_as_text

_MOST_ELEMENTS = 100  #: of a variable in `to_arviz`, since ArviZ takes a while over each


class ArviZGroups(Draws):
    """Part of `Fit`."""

    def _own_graph(self) -> Graph:
        from fancast.inference.bridge.surgery import own_graph

        return own_graph(self.bound)

    def _prior_graph(self) -> Graph:
        """A graph with this fit's priors."""
        if self._graph is not None:
            return self._graph
        if self._edits.replaced or self._edits.same_graph(self._edits.unknown(self.bound)):
            raise InputError(
                "This fit does not have its edited graph, and so its priors, since a graph is not "
                "saved. Edit the model again, and use model.adopt(data, fit.idata)."
            )
        return self._own_graph()

    def add_log_likelihood(self) -> Self:
        """Add the group ``log_likelihood`` to `idata`, as `fit` does by default; return this fit.

        Each value is the log density of one date's published values, given the dates before and
        the draw's parameters and variances. Excluded dates, censored values and quarterly series
        in a monthly model do not count. If a trend or another path of the mean cannot be
        integrated out, the group is ``conditional_log_likelihood``, which ArviZ does not read.
        """
        bound = self.bound
        refuse_suspects(bound.suspects)
        with single_threaded():
            values = bound.log_likelihood(self.posterior) + bound.log_jacobian
        covered = ~np.isnan(values).all(axis=(0, 1))
        values, dates = values[..., covered], {"date": bound.observed.index[covered]}
        self.idata[self._likelihood_name] = labelled({"y": values}, {"y": ("date",)}, dates)
        return self

    @property
    def _likelihood_name(self) -> str:
        return "conditional_log_likelihood" if self.bound.given_states else "log_likelihood"

    def _likelihood(self) -> xr.Dataset:
        """The group of `add_log_likelihood`, under either name."""
        if self._likelihood_name not in self.idata.children:
            self.add_log_likelihood()
        return self.idata[self._likelihood_name].to_dataset()

    def add_log_prior(self) -> Self:
        """Add the group ``log_prior``, for ArviZ's prior sensitivity, and return this fit.

        It has the graph's parameters, and not the shocks of its paths, whose law is the model.
        """
        from fancast.inference.bridge.predictive import log_priors

        graph = self._prior_graph()
        self.idata["log_prior"] = log_priors(graph, self.to_pymc(), self.bound.dims)
        return self

    def add_prior_predictive(self, draws: int = 500, seed: int | None = None) -> Self:
        """Add the groups ``prior`` and ``prior_predictive`` to `idata`, and return this fit.

        Restrictions such as stability hold in every draw. Regressors keep their observed values,
        or where they are missing their posterior means.
        """
        held = {
            name: self.posterior[name].values.mean(axis=(0, 1)) for name in self.bound.gaps.dims
        }
        for name, group in prior_groups(self.bound, self._prior_graph(), held, draws, seed).items():
            self.idata[name] = group
        return self

    def add_posterior_predictive(self, seed: int | None = None) -> Self:
        """Add the group ``posterior_predictive`` to `idata`, and return this fit.

        Each draw replicates the estimation sample, with regressors at their observed values.
        """
        self.idata["posterior_predictive"] = self._replicates(require_seed(seed))
        return self

    def _replicates(self, seed: int | None) -> xr.Dataset:
        from fancast.inference.bridge.predictive import replicate

        bound, posterior = self.bound, self.posterior
        refuse_suspects(bound.suspects)
        arrays = {name: posterior[name].values for name in bound.dims}
        return replicates(bound, replicate(self._own_graph(), arrays, seed), arrays)

    def add_predictions(self, forecast: Forecast) -> Self:
        """Add a forecast's paths to `idata` as the group ``predictions``, and return this fit.

        ``y`` is (chain, draw, date, series), in the forecast's units, with a dimension ``path``
        if each draw has several. Paths that no longer match the draws make one chain.
        """
        if not isinstance(forecast, Forecast) or forecast.variables != list(self.bound.observed):
            raise InputError("add_predictions takes a forecast from this fit.")
        if np.ptp(forecast.weights) > 1e-9 * forecast.weights.max():
            raise InputError(
                "ArviZ would ignore this forecast's weights. Pass forecast.resample()."
            )
        paths, (chains, draws) = (
            forecast.draws,
            (self.posterior.sizes[d] for d in ("chain", "draw")),
        )
        each, dims = len(paths) // (chains * draws), ("path", "date", "series")
        regular = np.repeat(np.arange(chains * draws), each)
        if "draw" in paths.coords and np.array_equal(
            paths["chain"] * draws + paths["draw"], regular
        ):
            values = paths.values.reshape(chains, draws, each, *paths.shape[1:])
        else:
            values = paths.values[None, :, None]
        group = labelled(
            {"y": values}, {"y": dims}, {"date": forecast.dates, "series": forecast.variables}
        )
        self.idata["predictions"] = group if values.shape[2] > 1 else group.isel(path=0, drop=True)
        return self

    def to_pymc(self, seed: int | None = 0) -> xr.DataTree:
        """The draws with every random variable of the graph, as PyMC's own functions need them.

        A fit keeps the named quantities. This adds the standardised shocks behind them, for
        `pm.sample_posterior_predictive`, `pm.compute_log_likelihood` and `pm.compute_log_prior`.
        The few that they do not determine are drawn given them, with this `seed`.
        """
        from fancast.inference.bridge.predictive import free_variables

        bound, posterior, graph = self.bound, self.posterior, self._own_graph()
        if not isinstance(bound, GibbsSampled):
            kept = ("posterior", "sample_stats")
            return xr.DataTree.from_dict({name: self.idata[name].to_dataset() for name in kept})
        names = [rv.name for rv in graph.free_RVs if rv.name not in posterior]
        chains = bound.restored(np.random.default_rng(require_seed(seed)), posterior)
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        with single_threaded(), np.errstate(all="ignore"):
            values = free_variables(graph, names, map(bound.point, chains), shape)
        free = added_variables(Samples(values, {}), graph, tuple(names))
        named = self.idata["posterior"].to_dataset()
        whole = named.assign(free.drop_vars(list(named.coords), errors="ignore"))
        return xr.DataTree.from_dict(
            {"posterior": whole, "sample_stats": self.idata["sample_stats"].to_dataset()}
        )

    def main_parameters(self, series: str | None = None) -> xr.DataTree:
        """A view of up to 40 quantities, for `arviz.summary` and `arviz.plot_trace`.

        A path is shown at its last date, a covariance by its diagonal, and a VAR's coefficients, if
        they are many, by each series' own first lag. Where that leaves too many, the largest
        variables are left out: name one `series` to see all of its own.
        """
        if series is not None:
            require_columns(self.bound.observed.columns, [series], "the fit")
        posterior = main_parameters(self.bound.monitored(self.posterior), series)
        statistics = self.idata["sample_stats"].to_dataset()
        return xr.DataTree.from_dict(
            {"posterior": dates_as_text(posterior), "sample_stats": statistics}
        )

    def to_arviz(self, series: str | None = None, seed: int | None = None) -> xr.DataTree:
        """A view of one series, on which ArviZ's checks by cross-validation work and are right.

        Parameters
        ----------
        series : str, optional
            It may be left out if there is only one.
        seed : int, optional

        Returns
        -------
        DataTree
            ``observed_data`` and ``posterior_predictive`` have that series, on the dates when it
            was seen. The second is drawn from the densities in ``log_likelihood``, which cover
            every series. ``posterior`` has this series' parameters and each path's last value.
            There is a ``log_prior`` unless the fit has lost its edited graph.
        """
        columns = list(self.bound.observed)
        if series is None and len(columns) > 1:
            raise InputError(f"Choose one of {columns}, as in to_arviz({columns[0]!r}).")
        name = columns[0] if series is None else series
        require_columns(columns, [name], "the fit")
        if name in self.bound.quarterly:
            raise InputError(
                f"{name!r} is quarterly, and the log likelihood covers only the monthly series. "
                "Choose one of those, or judge this one with fc.backtest."
            )
        if "log_prior" not in self.idata.children:
            with contextlib.suppress(InputError):
                self.add_log_prior()
        return self._views([name], require_seed(seed))[name]

    def _views(self, names: list[str], seed: int | None) -> dict[str, xr.DataTree]:
        bound, views = self.bound, {}
        known = bound.gaps.known.iloc[-len(bound.observed) :]
        with single_threaded():
            drawn = bound.left_out_draws(np.random.default_rng(seed), self.posterior)
        if drawn is None:
            predicted = self._replicates(seed)
        else:
            labels = {"date": known.index, "series": list(known)}
            predicted = labelled({"y": drawn}, {"y": ("date", "series")}, labels)
        last = bound.monitored(self.posterior).isel(
            date=-1, initial_date=-1, drop=True, missing_dims="ignore"
        )
        for name in (name for name in names if name not in bound.quarterly):
            dates = {"date": list(known[name].loc[bound.counted].dropna().index.astype(str))}
            own: Any = last.sel(
                {d: name for d in ("series", "equation") if d in last.dims}, drop=True
            )
            small = [
                k
                for k, v in own.items()
                if v.dtype != bool
                and v[0, 0].size <= _MOST_ELEMENTS
                and v.std(("chain", "draw")).any()
            ]
            groups = {
                "posterior": dates_as_text(own[small]),
                "observed_data": self.idata["observed_data"]
                .to_dataset()
                .sel(dates | {"series": name}, drop=True),
                "posterior_predictive": predicted.sel(dates | {"series": name}, drop=True),
                "log_likelihood": self._likelihood().sel(dates),
            }
            shared = [
                group for group in ("sample_stats", "log_prior") if group in self.idata.children
            ]
            views[name] = xr.DataTree.from_dict(
                groups | {g: self.idata[g].to_dataset() for g in shared}
            )
        return views
