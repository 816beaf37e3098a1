"""How a fit's shocks were identified, and how well that went."""

import html
import json
from dataclasses import asdict, dataclass
from typing import Self

import pandas as pd
import xarray as xr

from fancast.models.results.diagnosis import SMALLEST_ESS

#: An instrument is weak if it has no higher F statistic (Staiger and Stock 1997).
WEAK_F = 10.0
KEY = "identification"  #: among the attributes of `Fit.idata`


@dataclass(frozen=True, repr=False)
class Identification:
    """What `Fit.identify` imposed and found.

    Attributes
    ----------
    shocks : list of str
    seed : int or None
    tries : int
        Rotations tried for each posterior draw.
    acceptance : float
        The share of them that met every restriction.
    effective_draws : float
        (sum of w)^2 / (sum of w^2), where w is the total weight of each of the original draws. It
        does not allow for the chains' autocorrelation, as `Fit.diagnose` does.
    date : str or None
        Where the restrictions on responses hold, if the VAR drifts.
    reliability : float or None
        The posterior mean of the squared correlation between a proxy and its shock.
    """

    shocks: list[str]
    seed: int | None
    tries: int
    acceptance: float
    effective_draws: float
    date: str | None
    reliability: float | None
    _passed: dict[str, float | None]
    _first_stage: dict[str, dict[str, float]]
    _remedy: str  #: for too few effective draws

    @property
    def restrictions(self) -> pd.Series:
        """For each restriction, the share that met it of the tries that met all before it.

        It is NaN for those that hold by construction.
        """
        return pd.Series(self._passed, dtype=float, name="passed").rename_axis("restriction")

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """F statistics of each variable's mean one-step error on the proxy, if there is one."""
        return (
            pd.DataFrame(self._first_stage).rename_axis("variable") if self._first_stage else None
        )

    @property
    def warnings(self) -> list[str]:
        """Reasons not to rely on the shocks."""
        warnings = []
        if self.effective_draws < SMALLEST_ESS:
            warnings.append(
                f"The identified shocks rest on the equivalent of {self.effective_draws:,.0f} "
                f"draws, below {SMALLEST_ESS}. {self._remedy}"
            )
        if (table := self.first_stage) is not None and (best := table.min(axis=1).max()) < WEAK_F:
            warnings.append(
                f"The proxy for {self.shocks[0]!r} is weak: its best first-stage F statistic is "
                f"{best:.1f}, below {WEAK_F:g}. The bands allow for that, but the least "
                "correlation with another shock would mislead."
            )
        return warnings

    @property
    def summary(self) -> str:
        """The acceptance and the effective draws, and the strength of any proxy, in words."""
        text = (
            f"{100 * self.acceptance:.3g}% of {self.tries:,} rotations for each draw accepted; "
            f"{self.effective_draws:,.0f} effective draws"
        )
        if (table := self.first_stage) is not None:
            name = table["F"].idxmax()
            text += (
                f"; the proxy has F = {table['F'][name]:.1f} (robust {table['robust F'][name]:.1f})"
                f" for {name!r}, and reliability {self.reliability:.2f}"
            )
        return text if self.date is None else f"{text}; responses restricted at {self.date}"

    def _table(self) -> pd.DataFrame:
        shares = self.restrictions.map("{:.1%}".format, na_action="ignore").astype(object)
        return shares.where(shares.notna(), "imposed").to_frame()

    def __repr__(self) -> str:
        return "\n".join([self._table().to_string(), f"{self.summary}.", *self.warnings])

    def _repr_html_(self) -> str:
        words = "".join(f"<p>{html.escape(t)}</p>" for t in (f"{self.summary}.", *self.warnings))
        return self._table().to_html(border=0) + words

    def _attributes(self) -> dict[str, str]:
        return {KEY: json.dumps(asdict(self))}

    @classmethod
    def _read(cls, idata: xr.DataTree) -> Self | None:
        return cls(**json.loads(idata.attrs[KEY])) if KEY in idata.attrs else None
