"""`fc.report`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr

from fancast.errors import InputError
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.revision.explanation import Revision
from fancast.evaluation.revision.published import require_own_fit
from fancast.forecasting.expressions import Expression, labelled_events
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.scenarios.scenarios import Scenarios
from fancast.models.results.fit import Fit
from fancast.plots.theme import Style
from fancast.reports.chart import Chart
from fancast.reports.contents import Report
from fancast.reports.pack import Pack
from fancast.reports.rounds import (
    previous_round,
)
from fancast.reports.slides import holds_slides, require_slides
from fancast.reports.track_record import require_scores
from fancast.saving.files import FilePath, output_folder, replacing, require_own_file
from fancast.saving.pages import write_page


def report(
    fit: Fit | Forecast | None = None,
    forecast: Forecast | FilePath | None = None,
    path: FilePath | None = None,
    *,
    title: str = "Forecast",
    charts: Mapping[str, Chart | Expression | str] | None = None,
    events: Any = None,
    sources: pd.DataFrame | None = None,
    years: Mapping[str, str] | None = None,
    previous: Fit | Forecast | tuple[Fit, Forecast] | None = None,
    revision: Revision | None = None,
    record: Record | None = None,
    responses: xr.DataArray | None = None,
    freq: str | None = None,
    scenarios: Scenarios | None = None,
    estimates: Mapping[str, xr.DataArray] | None = None,
    reference: Forecast | None = None,
    style: Style | None = None,
    slides: FilePath | None = None,
    folder: FilePath | None = None,
) -> None:
    """Write a self-contained HTML report, replacing `path` once it is whole.

    It has at most four A4 pages for a committee, and then an appendix.

    Parameters
    ----------
    fit : Fit, optional
        Leave it out for another program's forecast, or a pool: ``report(forecast, path)``.
    forecast : Forecast
        From that fit; it may be conditional or tilted.
    path : path
    title : str
    charts : dict, optional
        Fans to show first, by title: an expression or a `Chart`. Every variable gets one too, and
        a level's is of its annual rate.
    events : event, list or dict, optional
    sources : DataFrame, optional
        The table from `uncertainty_sources`.
    years : dict, optional
        For the table by calendar year, `Forecast.to_frequency`'s ``how``, such as
        ``{"growth": "growth"}``. By default it has averages, and for a level their growth.
    previous : (Fit, Forecast), Fit or Forecast, optional
        The previous round, whose medians join the fans and the table by year. Given its fit, the
        report also explains the change in them. A fit alone stands for its own forecast, with no
        conditions or judgement.
    revision : Revision, optional
        From `explain_revision`, in place of the previous fit. It is made to explain the change
        from the `previous` forecast to this one.
    record : Record, optional
        A backtest, for a section on the track record. Its first model is taken to be this one, and
        its last to be the benchmark.
    responses : DataArray, optional
        From `Fit.impulse_responses` or `Fit.exog_responses`, for a section on shocks. A fit from
        `Fit.identify` has one anyway, with its restrictions and by default 20 steps.
    freq : {"M", "Q", "Y"}, optional
        The frequency in which charts, events and tables count. By default it is the coarsest
        among the series, so that with quarterly GDP among monthly series ``consecutive(2)`` means
        two quarters. Shorter periods are averaged, unless `years` says otherwise.
    scenarios : Scenarios, optional
        From `Fit.scenarios`.
    estimates : dict, optional
        By title, draws by date, such as those of a trend VAR's ``output_gap`` or ``neutral_rate``.
    reference : Forecast, optional
        The scenarios are given the weights that come closest to it. By default it is `forecast`,
        unless that is their baseline.
    style : Style, optional
    slides : path, optional
        A PowerPoint file for the committee's pages. It needs the ``slides`` extra.
    folder : path, optional
        For the tables, a workbook, and each chart as SVG with its data. Only files that an earlier
        report wrote there are replaced.
    """
    if isinstance(fit, Forecast) and (forecast is None or path is None):
        fit, forecast, path = None, fit, cast("FilePath | None", path or forecast)
    if not (
        isinstance(fit, Fit | None)
        and isinstance(forecast, Forecast)
        and isinstance(path, str | PathLike)
    ):
        raise InputError("report takes a fit, then a forecast, then a path. The fit is optional.")
    data = forecast.history if fit is None else fit.data
    require_own_fit(forecast, data)
    fans = {name: c if isinstance(c, Chart) else Chart(c) for name, c in (charts or {}).items()}
    happenings = {} if events is None else labelled_events(events)
    for name, value, kinds in (
        ("revision", revision, (Revision,)),
        ("record", record, (Record,)),
        ("responses", responses, (xr.DataArray,)),
        ("scenarios", scenarios, (Scenarios,)),
        ("estimates", estimates, (Mapping,)),
        ("reference", reference, (Forecast,)),
        ("style", style, (Style,)),
    ):
        if not isinstance(value, (*kinds, type(None))):
            wanted = " or a ".join(kind.__name__ for kind in kinds)
            raise InputError(f"{name} must be a {wanted}, not a {type(value).__name__}.")
    for name, draws in (estimates or {}).items():
        if not isinstance(draws, xr.DataArray) or set(draws.dims) != {"chain", "draw", "date"}:
            raise InputError(f"The estimate {name!r} must be draws by date, as of fit.output_gap.")
    if scenarios is not None:
        require_own_fit(scenarios.baseline, data)
    elif reference is not None:
        raise InputError("A reference is for the weights of scenarios. Give scenarios= too.")
    if slides is not None:
        require_slides()
        require_own_file(slides, "slide deck", ".pptx", holds_slides)
    if record is not None:
        require_scores(record)
    previous, revision = previous_round(previous, revision, fit, forecast)
    rounds: dict[str, Any] = {"previous": previous, "revision": revision, "record": record}
    contents = Report(
        fit,
        forecast,
        title,
        fans,
        happenings,
        sources,
        years=years or {},
        responses=responses,
        freq=freq,
        scenarios=scenarios,
        estimates=estimates or {},
        reference=reference,
        style=style or Style(),
        **rounds,
    )
    pack = Pack(contents)
    write_page(pack.html(), path)
    if slides is not None:
        with replacing(slides) as temporary:
            pack.write_slides(temporary)
    if folder is not None:
        with output_folder(Path(folder).expanduser(), (), overwrite=True) as staging:
            pack.write_files(staging)
