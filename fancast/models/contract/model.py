"""What every model specification can do: build its graph and fit."""

import contextlib
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Literal, Self, cast

import pandas as pd
import xarray as xr

from fancast.compiling.kernels import linking_once
from fancast.data.frames import dated_frame
from fancast.data.limits import USUAL_DRAWS, require_few_columns, require_schedule
from fancast.errors import (
    ConvergenceWarning,
    InputError,
    NotPointwiseError,
    require_choice,
    require_count,
    require_seed,
    warn,
)
from fancast.inference.chains import Schedule, available_cores
from fancast.inference.interrupts import safely_interrupted
from fancast.inference.progress import compilation_notice
from fancast.models.components.outliers import OwnOutliers
from fancast.models.contract.bound import BoundModel, Graph, refuse_suspects
from fancast.models.contract.constant_var import ConstantVAR
from fancast.models.contract.display import Displayed
from fancast.models.contract.editing import (
    Edited,
    EditRecord,
    adopted,
    checked_edits,
)
from fancast.models.contract.gibbs import GibbsSampled, require_gibbs
from fancast.models.contract.recipes import Edit, Recipe
from fancast.models.contract.sampling import (
    Chains,
    Condensable,
    Run,
    require_room,
    require_target_accept,
)
from fancast.models.contract.stopping import largest_thin, until_converged
from fancast.models.preparation.choices import monthly_ways, prepare
from fancast.models.preparation.data_checks import Expectations, NamedDates, Remedies, data_checks
from fancast.models.preparation.options import AUTO, CHECKS, Columns, Roles, is_auto
from fancast.models.preparation.preparation import Preparation
from fancast.models.results.draws import GIVEN
from fancast.models.results.fit import Fit
from fancast.models.results.labelling import observations, to_datatree
from fancast.models.results.prior import prior_groups
from fancast.saving.netcdf import dates_as_text, frame_to_array

_RETHINK = "Look at the model's equations and priors."


def _finished[F: Fit](fit: F, check: bool, log_likelihood: bool) -> F:
    if log_likelihood:
        with contextlib.suppress(NotPointwiseError):
            fit.add_log_likelihood()
    if check and not (diagnosis := fit.diagnose()).ok:
        message = " ".join(["The chains have not converged.", *diagnosis.problems])
        warn(message, ConvergenceWarning)
    return fit


class _Declared:
    """Fields that a subclass declares, since the order of its arguments is its own."""

    seasonal: Any
    floors: Any
    quarterly: Any
    exog: Any = ()


@dataclass(frozen=True)
class Model[F: Fit](Displayed, _Declared, ABC):
    """The base of every model specification.

    Every model takes published series as they are. Each argument below is "auto" unless it is
    given: the choice is then made from the data, and `Fit.series` reports it. A list or a dict is
    the whole answer, and False means none.

    Parameters
    ----------
    levels : list of str
        Columns such as a price index or GDP. They are modelled as growth, or in logs by a family
        that is made for levels.
    positive : list of str
        Columns such as unemployment, which are modelled in logs so that they stay above zero.
    seasonal : list of str
        Columns whose seasonal pattern is taken out, and put back in forecasts.
    floors : dict
        For each of some series, a number or a dated Series that no forecast path goes below.
    quarterly : dict
        For each column of monthly data that has one value a quarter, how that value follows from
        its months: their "mean", their "sum", the "last", or "growth" for log growth at an annual
        rate. `TrendVAR` models those months. Other families average the rest to quarters.
    """

    levels: Columns = field(default=AUTO, kw_only=True)
    positive: Columns = field(default=AUTO, kw_only=True)
    edits: tuple[Edit, ...] = field(default=(), kw_only=True, repr=False)  #: see `edit`
    _FIT: ClassVar[type[Fit]] = Fit

    def __post_init__(self) -> None:
        self._check(**CHECKS)
        if not (isinstance(self.edits, tuple) and all(isinstance(x, Edit) for x in self.edits)):
            raise InputError("edits cannot be given. Use model.edit(recipe), in Python.")

    @abstractmethod
    def bind(self, data: pd.DataFrame) -> BoundModel:
        """The model on data that have been prepared, so that levels are growth rates.

        A family implements this. It raises `InputError` for data that would spoil a fit.
        """

    def _wrap(self, idata: xr.DataTree) -> F:
        """Make this family's kind of fit."""
        return cast(F, self._FIT(self, idata))

    def _expectations(self) -> Expectations:
        """What `_check_data` checks the data against."""
        return Expectations(OwnOutliers(), Remedies(lambda _: _RETHINK, _RETHINK, None))

    def _roles(self) -> Roles:
        """What preparation must know of this model."""
        return Roles(exog=self.exog)

    def _selected(self, data: pd.DataFrame) -> pd.DataFrame:
        """The rows and columns of a `dated_frame` that this model has any use for."""
        return data

    def _modelled(self, data: pd.DataFrame) -> pd.DataFrame:
        """`_selected`, without the columns that are only for recipes."""
        unused = [name for edit in self.edits for name in edit.columns]
        return self._selected(data.drop(columns=unused, errors="ignore"))

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        """This model with the family's own choices made for prepared data, and a sentence on each.

        Settings in the columns' units are put in the terms of those data.
        """
        return self, []

    def _as_given(self) -> Self:
        """This model with every choice that is left to the data switched off."""
        off = {name: False for name in self._settings() if is_auto(getattr(self, name))}
        return self._with(**off | ({"errors": "normal"} if "errors" in off else {}))

    def _bind_published(self, data: pd.DataFrame) -> BoundModel:
        """Prepare a `dated_frame`, and make the bound model for the result."""
        require_few_columns(data)
        preparation, roles = prepare(self, data), self._roles()
        modelled = preparation.modelled(preparation.published)
        ways, floors = monthly_ways(preparation), preparation.floors if roles.censors else {}
        settled, remarks = self._with(
            levels=False,
            positive=False,
            seasonal=roles.seasonal_terms and self.seasonal is True,
            floors={name: floor for name, floor in floors.items() if name not in ways},
            quarterly=ways,
        )._settle(modelled, preparation)
        bound = settled.bind(modelled)
        remarks = [*preparation.remarks, *remarks]
        bound.preparation = replace(preparation, model=settled, remarks=tuple(remarks))
        return bound

    def _check_data(self, bound: BoundModel, at_origin: bool = False) -> None:
        """Warn of series that are probably not in the form that this model needs.

        At the origin of a backtest, it may name dates beyond the sample.
        """
        expected = bound.preparation.model._expectations()
        for caution in data_checks(expected, bound):
            warn(caution)
        if isinstance(expected.outliers, NamedDates) and not at_origin:
            expected.outliers.warn_of_unused(bound.observed.index)

    def edit(
        self,
        recipe: Recipe | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        beliefs: str | Sequence[str] = (),
        columns: str | Sequence[str] = (),
    ) -> Self:
        """This model with a change to its graph, which is made afresh for any data.

        It fits, forecasts, backtests and can be edited again. A change that would make forecasts
        wrong is refused.

        Parameters
        ----------
        recipe : function, optional
            ``recipe(graph, data)`` adds variables, observations and potentials to the graph, which
            is open, or returns another, as `pm.do` makes. The graph is of the series as modelled,
            and `data` are those given to `fit`: in a backtest, only what was known at the origin.
        priors : dict, optional
            New priors for parameters, by their names in the posterior and in the data's units, as
            in ``{"trend_variance": pm.HalfNormal.dist(0.1)}``. Each is broadcast to its parameter's
            shape, and cut to its range. Its arguments may be distributions, which become unknowns.
        beliefs : str or list of str
            The added terms that are priors or views. A fit with any other potential, or any other
            term on the values of ``y``, does not forecast or score: its likelihood may be new.
        columns : str or list of str
            Columns of the data, such as a survey, that are for the recipe and are not modelled.

        Returns
        -------
        Model
        """
        edit = Edit(recipe, {} if priors is None else priors, *cast(Any, (beliefs, columns)))
        return self._with(edits=(*self.edits, edit))

    @property
    def _beliefs(self) -> set[str]:
        return {name for edit in self.edits for name in edit.beliefs}

    @property
    def _changes_graph(self) -> bool:
        return any(edit.recipe or edit.priors for edit in self.edits)

    def _edited(
        self, bound: BoundModel, frame: pd.DataFrame, graph: Graph | None = None
    ) -> Edited | None:
        """What to sample if that is not the family's own graph: the user's, or that of `edits`."""
        if self._changes_graph and graph is not None:
            raise InputError("An edited model builds its own graph. Put every change in edit.")
        graph = self._graph(bound, frame) if self._changes_graph else graph
        if graph is None:
            return None
        edits = checked_edits(bound, graph, frame, self._beliefs)
        return Edited(graph, edits) if edits.changes else None

    def _fingerprint_of_edits(self, frame: pd.DataFrame) -> str:
        """What tells apart two recipes of one name, whatever they read."""
        if not self._changes_graph:
            return ""
        from fancast.inference.bridge.constants import fingerprint

        with contextlib.suppress(Exception):  # which the fit itself then reports
            return fingerprint(self.build(frame))
        return "failed"

    def _graph(self, bound: BoundModel, frame: pd.DataFrame) -> Graph:
        from fancast.inference.bridge.guard import keep_source
        from fancast.inference.bridge.surgery import own_graph

        graph = own_graph(bound)
        for edit in self.edits:
            graph = edit.applied(bound, graph, frame)
        keep_source(graph, frame.copy())
        return graph

    def build(
        self, data: pd.DataFrame | pd.Series, priors: Mapping[str, Any] | None = None
    ) -> Graph:
        """The PyMC graph of this model for `data`, to draw, edit or sample as you like.

        It is of the series as they are modelled: see `Fit.series`.

        Parameters
        ----------
        data : DataFrame or Series
        priors : dict, optional
            As in `edit`.

        Returns
        -------
        pm.Model
            Add variables, observations and potentials to it, and pass it to `fit` as ``graph=``.
        """
        frame = dated_frame(data)
        return self.edit(priors=priors)._graph(self._bind_published(frame), frame)

    def prior_predictive(
        self, data: pd.DataFrame | pd.Series, draws: int = 500, seed: int | None = None
    ) -> xr.DataTree:
        """Draws from the prior, and the data that they imply, with no fit.

        Restrictions such as stability hold in every draw. Lags and other regressors keep their
        observed values, with straight lines across gaps.

        Returns
        -------
        DataTree
            ``prior``, ``prior_predictive`` and ``observed_data``, of the series as modelled.
        """
        bound = self._bind_published(dated_frame(data))
        held = bound.gaps.draw(bound.gaps.start)
        groups = prior_groups(bound, self.build(data), held, draws, seed)
        return xr.DataTree.from_dict(groups | {"observed_data": observations(bound)})

    def step(
        self, graph: Graph, *, sweeps: int | None = None, target_accept: float | None = None
    ) -> Any:
        """Steps for your own ``pm.sample(model=graph, step=...)``: our blocks, and then PyMC's.

        They start from the point that they are given, so they can run beside other steps.

        Parameters
        ----------
        graph : pm.Model
            From this model's `build`, with any edits.
        sweeps : int, optional
            Of our blocks in each step. By default, the family's `thin`.
        target_accept : float, optional
            As in `fit`.

        Returns
        -------
        pm.CompoundStep
        """
        from fancast.inference.bridge.guard import source
        from fancast.inference.bridge.mixed import steps_for

        if (frame := source(graph)) is None:
            raise InputError("step takes a graph from model.build(data), with any edits.")
        bound = require_gibbs(self._bind_published(frame), "step")
        count = bound.thin if sweeps is None else require_count("sweeps", sweeps)
        with linking_once():
            edits = checked_edits(bound, graph, frame, self._beliefs)
            return steps_for(bound, graph, edits, count, require_target_accept(target_accept))

    def adopt(
        self,
        data: pd.DataFrame | pd.Series,
        idata: xr.DataTree,
        graph: Graph | None = None,
        *,
        check: bool = True,
        log_likelihood: bool = True,
    ) -> F:
        """Make a fit from any sampler's draws of this model's graph.

        Parameters
        ----------
        data : DataFrame or Series
            What the graph was built for.
        idata : DataTree
            With every variable that this model's own fits have in their posterior.
        graph : pm.Model, optional
            What was sampled, unless this model comes from `edit` and builds it. Without either, the
            fit counts as edited in unknown ways: it has no `fancast.evidence`, and it does not
            forecast if the draws have unknowns that the model lacks.
        check, log_likelihood : bool
            As in `fit`.

        Returns
        -------
        Fit
        """
        frame = dated_frame(data)
        bound = self._bind_published(frame)
        known = graph is not None or self._changes_graph or not isinstance(bound, GibbsSampled)
        edited = self._edited(bound, frame, graph if isinstance(bound, GibbsSampled) else None)
        record = EditRecord.of(edited) if known else EditRecord.unknown(bound)
        graph = edited.graph if edited else self._graph(bound, frame) if known else None
        samples, added = adopted(idata, bound, graph, record)
        if not known:
            earlier = EditRecord.read(idata)
            suspects = earlier.suspects if earlier.changes else map(str, added)
            record = record._replace(suspects=tuple(x for x in suspects if x not in self._beliefs))
        if check:
            self._check_data(bound)
        tree = to_datatree(bound, samples, {"sampler": "adopted"} | record.attributes(), added)
        return _finished(self._fitted(tree, frame, edited), check, log_likelihood)

    def _fitted(self, idata: xr.DataTree, frame: pd.DataFrame, edited: Edited | None) -> F:
        if any(edit.recipe for edit in self.edits):
            idata[GIVEN] = dates_as_text(frame_to_array(frame).to_dataset(name="data"))
        fit = self._wrap(idata)
        if isinstance(fit.bound, ConstantVAR) and not isinstance(fit.bound, GibbsSampled):
            fit.bound.require_same_as_graph(fit.posterior)
        if edited:
            from fancast.inference.bridge.surgery import swapped

            fit._graph = swapped(edited.graph, {})  # a copy, since the user may edit it further
        return fit

    def fit(
        self,
        data: pd.DataFrame | pd.Series,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        *,
        sampler: Literal["compiled", "direct", "nuts"] = "compiled",
        thin: int | None = None,
        cores: int | None = None,
        start_method: Literal["fork", "spawn", "forkserver"] | None = None,
        check: bool = True,
        log_likelihood: bool = True,
        graph: Graph | None = None,
        target_accept: float | None = None,
    ) -> F:
        """Sample the posterior.

        Parameters
        ----------
        data : DataFrame or Series
            One column for each variable, as published, on consecutive dates. A NaN is an unknown
            of the model.
        draws : int, optional
            How many each chain keeps. By default it keeps 1,000, and runs on with a larger `thin`
            until `Fit.diagnose` passes, up to 32 times its first length. For NUTS and very large
            models, that budget is 4 times.
        tune : int, optional
            Sweeps of warm-up: 1,000 or, with no `draws`, fewer in the families that need fewer.
        chains : int
        seed : int, optional
            The same seed gives the same draws, whatever `cores` is.
        progress : bool
            Whether to show a progress bar, and to say how the data were prepared and when the
            sampler is being compiled.
        sampler : {"compiled", "direct", "nuts"}
            All target the same posterior. "compiled" runs the family's own sampler as a step of
            `pm.sample`. "direct" runs that sampler in this process with no PyMC and no progress
            bar, which is quickest for small jobs. "nuts" runs nutpie on the graph, as all three do
            for a model that has no sampler of its own.
        thin : int, optional
            Sweeps for each kept draw. Raising it improves convergence at no cost in memory. Each
            family has its own default; for "nuts" it is 1. With no `draws`, the run starts at this.
        cores : int, optional
            How many chains run at once. By default, as many as the machine allows.
        start_method : {"fork", "spawn", "forkserver"}, optional
            How worker processes start. By default, the platform's way. "forkserver" means "spawn".
        check : bool
            Whether to warn of data that do not suit the model, and of chains that have not
            converged.
        log_likelihood : bool
            Whether to compute the group that `arviz.loo` and `fancast.compare` need.
        graph : pm.Model, optional
            The result of `build` for the same data, with your changes, to sample instead. Unlike
            those of `edit`, they cannot be made again for other data.
        target_accept : float, optional
            The acceptance rate for which NUTS tunes its step: with "nuts", in an edited graph and
            in a model with no sampler of its own. Raise it from 0.8 if draws diverge.

        Returns
        -------
        Fit
        """
        require_choice("sampler", sampler, ("compiled", "direct", "nuts"))
        require_choice("start_method", start_method, (None, "fork", "spawn", "forkserver"))
        seed, target_accept = require_seed(seed), require_target_accept(target_accept)
        frame = dated_frame(data)
        bound = self._bind_published(frame)
        if not isinstance(bound, GibbsSampled):
            sampler, cores = "nuts", 1 if sampler == "direct" else cores
        edited = self._edited(bound, frame, graph)
        if isinstance(bound, Condensable) and not edited and sampler != "nuts":
            bound = bound.condensed()
        open_ended = draws is None
        if thin is None:
            thin = 1 if sampler == "nuts" else math.ceil(bound.thin / (2 if open_ended else 1))
        if tune is None:
            own = not edited and sampler != "nuts"
            tune = bound.tune if open_ended and own else BoundModel.tune
        draws = USUAL_DRAWS if draws is None else draws
        room = partial(require_room, bound, sampler, edited=bool(edited))
        schedule = Schedule(**require_schedule(draws, tune, chains, thin, room))
        asked = cores is not None
        cores = min(chains, available_cores() if cores is None else require_count("cores", cores))
        if sampler == "direct" and cores > 1 and asked:
            warn('cores has no effect with sampler="direct", which runs the chains in turn.')
        if target_accept and not edited and sampler != "nuts":
            warn('target_accept has no effect on a family\'s own sampler. Add sampler="nuts".')
        try:
            refuse_suspects(EditRecord.of(edited).suspects)
        except InputError as error:
            warn(f"This fit will not forecast. {error}")
        if start_method and (sampler != "compiled" or (bound.bulky and not edited)):
            warn("start_method has no effect here, because this fit starts no processes.")
        if check:
            self._check_data(bound)
        if progress and (summary := bound.preparation.summary()):
            print(summary, file=sys.stderr)
        run = Run(sampler, schedule, seed, cores, progress, start_method, target_accept)
        settings: dict[str, Any] = {"sampler": sampler, "tune": tune, "seed": str(seed)}
        settings |= EditRecord.of(edited).attributes()
        if target_accept:
            settings["target_accept"] = target_accept
        if open_ended:
            settings["largest_thin"] = largest_thin(bound, sampler, schedule.thin)

        def fitted() -> F:
            samples, added = sampled.result()
            tree = to_datatree(bound, samples, settings | {"thin": sampled.schedule.thin}, added)
            return self._fitted(tree, frame, edited)

        with safely_interrupted(), compilation_notice(progress), linking_once():
            sampled = Chains(bound, run, edited, resumable=open_ended)
            if open_ended:
                fit = until_converged(sampled, fitted, settings["largest_thin"])
            else:
                fit = fitted()
            return _finished(fit, check, log_likelihood)


@dataclass(frozen=True)
class Family[F: Fit](Model[F]):
    """The base of a new family: a frozen dataclass of its settings, with the method `bind`.

    It takes the arguments of `Model` by keyword. A field called ``exog`` names its regressors.
    """

    seasonal: Columns = field(default=AUTO, kw_only=True)
    floors: Any = field(default=AUTO, kw_only=True)
    quarterly: Any = field(default=AUTO, kw_only=True)
