"""Bringing a file of an earlier format to the form in which today's code saves it."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.forecasting.description import Bound, Condition, Description, highest
from fancast.inference.chains import NAMED_ONLY
from fancast.models.components.autoregressions import residual_scales
from fancast.models.contract.editing import EditRecord
from fancast.models.contract.specification import decode, encode
from fancast.models.preparation.preparation import Preparation
from fancast.saving.netcdf import array_to_frame, dates_as_periods

#: The group that keeps a log likelihood of formats 1 and 2, where that had another meaning.
EARLIER_LIKELIHOOD = "earlier_log_likelihood"
_WITH_PATHS = "TrendVAR", "TVPVAR", "MASV"
_UNPREPARED = dict.fromkeys(("levels", "positive", "seasonal", "floors", "quarterly"), False)
#: For each field that formats 1 and 2 may lack, the value that gives the model as it was then.
ABSENT: dict[str, dict[str, Any]] = {
    "TrendVAR": _UNPREPARED,
    "TrendVARPrior": {
        "smooth_tightness": 5.0,
        "smooth_cross_tightness": 1.0,
        "noisy_lag": 0.0,
        "momentum": 0.0,
        "volatility_window": None,
        "skew": 0.0,
        "smallest_outlier": 0.0,
        "common_outliers": None,
        "aftershocks": 0.0,
    },
    "TVPVAR": _UNPREPARED | {"skip_hyperinflation": False},
    "MASV": _UNPREPARED,
    "StructuralVAR": _UNPREPARED | {"stable": False},
    "ConjugateVAR": _UNPREPARED,
    "VECM": _UNPREPARED,
}
#: In those formats, that of a variable which a dict of own lags leaves out.
_OWN_LAG = {"StructuralVAR": 0.9, "ConjugateVAR": 1.0}


def _with_absent_fields(value: Any) -> Any:
    if not isinstance(value, dict) or "kind" not in value:
        return value
    arguments = {name: _with_absent_fields(each) for name, each in value["arguments"].items()}
    return value | {"arguments": ABSENT.get(value["kind"], {}) | arguments}


def _with_every_own_lag(model: Any, variables: Sequence[str]) -> Any:
    usual = _OWN_LAG.get(type(model).__name__)
    if usual is None or not isinstance(model.prior.own_lag, Mapping):
        return model
    own_lag = dict.fromkeys(variables, usual) | dict(model.prior.own_lag)
    return model._with(prior=model.prior._with(own_lag=own_lag))


def _with_its_drift_dof(model: Any) -> Any:
    """A drifting VAR's default prior on Q was the paper's."""
    if type(model).__name__ != "TVPVAR" or model.prior.drift_dof is not None:
        return model
    return model._with(prior=model.prior._with(drift_dof="paper"))


def _with_its_psi(model: Any, data: pd.DataFrame) -> Any:
    """A conjugate VAR's default psi came from autoregressions with as many lags as it has."""
    if type(model).__name__ != "ConjugateVAR":
        return model
    series, treatment = data.drop(columns=list(model.exog)), model._treatment
    weights = treatment.listed.weights(series) * (treatment.elapsed(data.index) < 0)
    scales = residual_scales(series, data[list(model.exog)].to_numpy(), model.lags, weights)
    psi = dict(zip(series, scales**2, strict=True)) | dict(model.prior.residual_variance or {})
    return model._with(prior=model.prior._with(residual_variance=psi))


def _fit(tree: xr.DataTree) -> None:
    """Its data were modelled as they stood, or in logs for the series in the group ``levels``."""

    def frame(group: str) -> Any:
        return array_to_frame(dates_as_periods(tree[group].to_dataset())["data"])

    tree["constant_data"][NAMED_ONLY] = 1
    record, added = EditRecord.read(tree), "the added potential "
    potentials = [text.removeprefix(added) for text in record.changes if text.startswith(added)]
    tree.attrs.update(record._replace(suspects=tuple(potentials)).attributes())
    model = decode(_with_absent_fields(json.loads(tree.attrs["model"])))
    published, logged, surveys = frame("constant_data"), (), model._roles().surveys
    model = _with_its_drift_dof(_with_its_psi(model, published))
    model = settled = _with_every_own_lag(model, model._roles().series(published.columns))
    if "levels" in tree.children:
        logged = tuple(levels := frame("levels"))
        anchoring = [name for name, of in surveys.items() if of in logged]
        published = published.assign(**levels, **np.exp(published[anchoring]))
        model = model._with(positive=logged)
        anchors = settled.anchors if type(model).__name__ == "TrendVAR" else {}
        for name, anchor in anchors.items():
            if name in logged and not isinstance(anchor, str):
                ends = tuple(map(math.exp, anchor))
                model = model._with(anchors={**model.anchors, name: ends})
    if "log_likelihood" in tree.children and (logged or type(model).__name__ in _WITH_PATHS):
        tree[EARLIER_LIKELIHOOD] = xr.DataTree(tree["log_likelihood"].to_dataset())
        del tree["log_likelihood"]
    preparation = Preparation(
        published,
        settled,
        logged=logged,
        floors=settled.floors,
        quarterly=settled.quarterly,
        surveys=surveys,
    )
    for name, group in preparation.to_groups().items():
        tree[name] = xr.DataTree(group)
    tree.attrs["model"] = json.dumps(encode(model))


def _forecast(tree: xr.DataTree) -> None:
    """Its moments, floors and conditions are all that describes its variables."""
    groups = {name: dates_as_periods(node.to_dataset()) for name, node in tree.children.items()}
    draws, described = groups["paths"]["draws"], {}
    member = draws.coords.get("member", xr.zeros_like(draws["sample"])).values
    floors = array_to_frame(groups["floors"]["data"]) if "floors" in groups else pd.DataFrame()
    logs = groups.get("conditional", xr.Dataset()).get("in_logs")
    for name in draws["variable"].values.tolist():
        bounds, conditions = [], []
        for rows in member == np.arange(member.max() + 1)[:, None]:
            floor = highest([floors.get(name)])
            lowest = draws.sel(variable=name)[rows].to_pandas().min()
            if floor is not None and lowest.lt(floor.reindex(lowest.index)).any():
                floor = None  # it is another member's
            positive = logs is not None and bool(logs.sel(variable=name)[rows].all())
            bounds.append(Bound(positive, floor))
        if "conditioning" in groups:
            given = groups["conditioning"]["value"].sel(variable=name).to_series().dropna()
            conditions = [Condition((date,)) for date in given.index]
        described[name] = Description(False, tuple(bounds), tuple(conditions)).to_plain()
    tree.attrs["descriptions"] = json.dumps(described)
    if "conditioning" in groups:
        tree["conditioning"].attrs["description"] = tree.attrs["notes"].partition("\n")[0]


def migrate(tree: xr.DataTree) -> None:
    """Change a tree from `read_tree` in place."""
    step = {"fit": _fit, "forecast": _forecast}.get(tree.attrs["fancast_kind"])
    if step is not None and tree.attrs["fancast_format"] < 3:
        step(tree)
