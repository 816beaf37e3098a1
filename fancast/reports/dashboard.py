"""One page of a fit's diagnostics."""

import html
import warnings
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np

from fancast.errors import InputError, require_seed
from fancast.models.results.fit import Fit
from fancast.reports.panels.chains import chain_panels
from fancast.reports.panels.panel import STYLE
from fancast.reports.panels.predictions import calibration_panel, influence_panel
from fancast.reports.panels.priors import prior_panels
from fancast.reports.parts import rendered
from fancast.saving.files import FilePath
from fancast.saving.pages import write_page

_FEWEST_DRAWS = 100


@dataclass(frozen=True, repr=False)
class Dashboard:
    """The result of `Fit.dashboard`.

    Attributes
    ----------
    findings : dict
        What each panel shows for this fit, by its title.
    html : str
        The whole page, which needs no other file.
    """

    findings: dict[str, str]
    html: str

    def save(self, path: FilePath) -> None:
        """Write the page, replacing `path` once it is whole."""
        write_page(self.html, path)

    def __repr__(self) -> str:
        return "\n".join(f"{title}: {finding}" for title, finding in self.findings.items())

    def _repr_html_(self) -> str:
        frame = 'sandbox="" style="width:100%;height:50rem;border:0"'
        return f'<iframe {frame} srcdoc="{html.escape(self.html)}"></iframe>'


def dashboard(fit: Fit, path: FilePath | None = None, *, seed: int | None = 0) -> Dashboard:
    """See `Fit.dashboard`. The fit is left as it was."""
    if not isinstance(fit, Fit):
        raise InputError(f"dashboard needs the result of model.fit, not a {type(fit).__name__}.")
    seed, sizes = require_seed(seed), fit.posterior.sizes
    if sizes["draw"] < _FEWEST_DRAWS:
        raise InputError(
            f"A dashboard needs {_FEWEST_DRAWS} draws in each chain, not {sizes['draw']}."
        )
    twin = type(fit)(fit.model, fit.idata.copy())  # to which the panels add groups
    twin._graph, twin.bound = fit._graph, fit.bound
    with warnings.catch_warnings(), mpl.rc_context(STYLE), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the panels say in words what ArviZ would warn of
        panels = [*chain_panels(fit), *prior_panels(twin, seed)]
        panels += calibration_panel(twin, seed), influence_panel(twin)
    page = rendered(
        "dashboard.html",
        title="Diagnostics",
        facts=fit._facts(),
        diagnosis=fit.diagnose(),
        panels=panels,
    )
    result = Dashboard({panel.title: panel.finding for panel in panels}, page)
    if path is not None:
        result.save(path)
    return result
