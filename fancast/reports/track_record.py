"""What a report says of how the model has forecast in the past."""

from typing import Any

import numpy as np

from fancast.errors import InputError
from fancast.evaluation.backtesting.record import Record
from fancast.evaluation.backtesting.sharing import left_out
from fancast.plots.style import figure_text
from fancast.plots.track_record import plot_pits, plot_score_differences
from fancast.reports.parts import FULL, as_text, new_axes, picture

_HEIGHT = 2.3  # inches
_COLUMNS = {
    "count": ("forecasts", "{:,.0f}".format),
    "bias": ("mean error", figure_text),
    "rmsfe": ("RMSE", figure_text),
    "crps": ("CRPS", figure_text),
    "inside_50": ("inside 50% band", "{:.0%}".format),
    "inside_90": ("inside 90% band", "{:.0%}".format),
}


def require_scores(record: Record) -> None:
    """Refuse a record that has nothing to show."""
    if record.scores.empty:
        raise InputError("No forecast in the backtest has an outturn. Start it earlier.")


def record_section(record: Record) -> dict[str, Any]:
    """For each variable: the summary, the first model's PITs, and the gains over the last model."""
    summary, shared, variables = record.summary(), record._shared(), []
    for name, scores in shared.groupby("variable", sort=False):
        table = summary.loc[name, list(_COLUMNS)].rename_axis(["step", "model"])
        for column, (_, written) in _COLUMNS.items():
            table[column] = table[column].map(written, na_action="ignore")
        table.columns = [heading for heading, _ in _COLUMNS.values()]
        steps = scores.loc[scores["crps"].notna(), ["horizon", "model"]]
        step = min(steps["horizon"], key=lambda h: (h < 1, abs(h)), default=None)
        models = [m for m in record.models if m in set(steps["model"][steps["horizon"] == step])]
        pictures = []
        scored = scores[scores["horizon"] == step].reset_index(drop=True)
        if models:
            axes = np.ravel(new_axes(FULL, _HEIGHT, min(len(models), 2)))
            plot_pits(record, name, step, models=models[:1], ax=axes[0])
            if len(models) > 1:
                plot_score_differences(record, models[-1], name, step, measure="crps", ax=axes[1])
            pictures.append(picture(axes, f"Track record of {name}", scored))
        variables.append({"name": name, "table": as_text(table, "{}"), "pictures": pictures})
    origins = shared["origin"]
    return {
        "first": origins.min(),
        "last": origins.max(),
        "refits": repr(record).partition("\n")[0],
        "left_out": left_out(record._marginal(), "variable"),
        "variables": variables,
    }
