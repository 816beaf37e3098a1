"""Whether a forecast is believable, judged by its paths against the history that they continue."""

import html
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fancast.data.traits import is_level, is_positive
from fancast.forecasting.dynamics import Array
from fancast.forecasting.weighted import weighted_quantiles

LEAP = 1.5  #: times the largest move in history, for a median
WIDE = 3.0  #: times the whole range of history, for a 90% band
IMPOSSIBLE = 0.05  #: the share of paths at some date, from which a 90% band shows them
SHORTEST_HISTORY = 20
POSITIVE = "If it cannot be, fit with positive=[{name!r}], or floors={{{name!r}: 0}} for a rate."


class Finding(NamedTuple):
    """One thing that is wrong with a forecast."""

    kind: str
    text: str  #: a sentence on what was found, then the remedy


class Background(NamedTuple):
    """What only the fit behind a forecast knows."""

    findings: tuple[Finding, ...] = ()
    #: What to do about a fan that is out of keeping with the history.
    remedy: str = "Check the model that made it, and the units of its paths."
    #: What to do about negative values of the series ``{name}``.
    negative: str = POSITIVE
    fit: str = ""  #: a fingerprint of the draws that the paths' ``chain`` and ``draw`` refer to

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The inverse of `json.dumps`."""
        findings, *others = json.loads(text)
        return cls(tuple(Finding(*each) for each in findings), *others)


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `Forecast.check`.

    Attributes
    ----------
    problems : tuple of str
        What is wrong and what to do, causes first. Empty when `ok`.
    kinds : tuple of str
        For each problem: "explosive", "outlier", "misfit", "leap", "width" or "impossible".
    """

    problems: tuple[str, ...]
    kinds: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """The conclusion, in words."""
        return " ".join(self._lines())

    def _lines(self) -> list[str]:
        if self.ok:
            return ["The forecast passes its checks."]
        return ["The forecast FAILS its checks.", *self.problems]

    def __repr__(self) -> str:
        return "\n- ".join(self._lines())

    def _repr_html_(self) -> str:
        heading, *items = map(html.escape, self._lines())
        listed = "".join(f"<li>{item}</li>" for item in items)
        return f"<p><strong>{heading}</strong></p><ul>{listed}</ul>"


class Fan(NamedTuple):
    """One variable's future and past."""

    name: str
    paths: Array  #: (sample, step)
    weights: Array
    dates: pd.PeriodIndex
    history: pd.Series
    quantiles: Array  #: (3, step): 5%, 50% and 95%


def check(
    judged: Iterable[tuple[pd.Series, Array]],
    weights: Array,
    dates: pd.PeriodIndex,
    background: Background,
    bounded: Collection[str],
) -> Check:
    """Add to the fit's findings those about each history and its paths, (sample, step).

    It is already settled how low the `bounded` variables can go.
    """
    fans = [
        Fan(str(history.name), paths, weights, dates, history, _band(paths, weights))
        for history, paths in judged
        if history.nunique() > 1
    ]
    long = [fan for fan in fans if fan.history.count() >= SHORTEST_HISTORY]
    free = [fan for fan in fans if fan.name not in bounded and "growth()" not in fan.name]
    findings = [
        *background.findings,
        *gathered("leap", [(f.name, _leap(f), background.remedy) for f in long]),
        *gathered("width", [(f.name, _width(f), background.remedy) for f in long]),
        *gathered(
            "impossible",
            [(f.name, _negative(f), background.negative.format(name=f.name)) for f in free],
        ),
        *gathered(
            "impossible",
            [(f.name, _excess(f), "If it is a share, model 100 less it.") for f in fans],
        ),
    ]
    return Check(tuple(each.text for each in findings), tuple(each.kind for each in findings))


def gathered(kind: str, cases: Iterable[tuple[str, str | None, str]]) -> Iterator[Finding]:
    """One finding from each variable's (name, what is wrong or None, remedy), if any is wrong."""
    if found := [case for case in cases if case[1]]:
        (_, finding, remedy), others = found[0], [name for name, *_ in found[1:]]
        likewise = f"; likewise {quoted(others)}" if others else ""
        yield Finding(kind, f"{finding}{likewise}. {remedy}")


def first_few(items: Sequence[object], most: int = 5) -> str:
    """The start of a list, and how many more it has."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def quoted(names: Sequence[str]) -> str:
    """The first few of `names`."""
    return first_few([repr(name) for name in names])


def _band(paths: Array, weights: Array) -> Array:
    return weighted_quantiles(paths, weights, np.array([0.05, 0.5, 0.95])).T


def _largest_moves(values: Array, steps: int) -> Array:
    """The largest change within 1, 2, ... dates; beyond half the history, in proportion."""
    known = min(steps, len(values) // 2)
    moves = [np.fmax.reduce(np.abs(values[lag:] - values[:-lag])) for lag in range(1, known + 1)]
    largest = np.fmax.accumulate(moves)
    return np.concatenate([largest, largest[-1] * np.arange(known + 1, steps + 1) / known])


def _leap(fan: Fan) -> str | None:
    """Whether the median moves much further than the series ever has in as long."""
    values, median = fan.history.to_numpy(), fan.quantiles[1]
    before, last = np.flatnonzero(~np.isnan(values))[-2:]
    late = len(values) - 1 - last
    largest = _largest_moves(values, late + len(median))[late:]
    # From either of the last two values, so that a rebound from a spike does not count.
    move = np.minimum(abs(median - values[last]), abs(median - values[before]))
    # A history holds few long spans, so their record is more easily broken.
    allowance = 1 + np.minimum(1, 2 * np.arange(1, len(median) + 1) / len(values))
    ratio = move / np.where(largest > 0, largest * allowance, np.nan)
    if not np.nanmax(ratio, initial=0) > LEAP:
        return None
    step = int(np.nanargmax(ratio))
    return (
        f"The median of {fan.name!r} goes from {values[last]:.3g} to {median[step]:.3g} by "
        f"{fan.dates[step]}, and it has never moved more than {largest[step]:.3g} in as long"
    )


def _width(fan: Fan) -> str | None:
    """Whether a band dwarfs the history: at some date, or for the average over the first few."""
    history, widths = fan.history, fan.quantiles[2] - fan.quantiles[0]
    steps = min(len(widths), len(history) // 4)
    # Any random walk outgrows a short history, at this rate.
    allowance = np.sqrt(np.maximum(1, np.arange(1, len(widths) + 1) / (len(history) // 4)))
    step = int(np.argmax(widths / allowance))
    if widths[step] > WIDE * allowance[step] * (history.max() - history.min()):
        low, _, high = fan.quantiles[:, step]
        return (
            f"The 90% band of {fan.name!r} is {low:.3g} to {high:.3g} in {fan.dates[step]}, and "
            f"the series has always been between {history.min():.3g} and {history.max():.3g}"
        )
    low, _, high = _band(fan.paths[:, :steps].mean(axis=1, keepdims=True), fan.weights)[:, 0]
    past = history.rolling(steps, (steps + 1) // 2).mean().iloc[steps - 1 :]
    if not high - low > WIDE * (past.max() - past.min()) > 0:
        return None
    return (
        f"The 90% band for the average of {fan.name!r} over the next {steps} dates is {low:.3g} "
        f"to {high:.3g}, and such averages have always been between {past.min():.3g} and "
        f"{past.max():.3g}"
    )


def _negative(fan: Fan) -> str | None:
    """Whether a series that cannot be negative often is. Only its past says which."""
    least, spread = fan.history.min(), fan.history.std()
    if least < 0:
        return None
    shares = fan.weights @ (fan.paths < 0)
    step = int(shares.argmax())
    if is_positive(fan.history):
        found = shares[step] > IMPOSSIBLE
    elif least > spread:  # it has never come near zero
        found = shares[step] > 4 * IMPOSSIBLE
    else:  # it may be an interest rate, which can dip a little below
        found = fan.quantiles[1].min() < -0.15 * spread
    if not found:
        return None
    return (
        f"{fan.name!r} is negative in {shares[step]:.0%} of paths in {fan.dates[step]}, and has "
        f"never been below {least:.3g}"
    )


def _excess(fan: Fan) -> str | None:
    """Whether a percentage of a whole often exceeds 100."""
    shares = fan.weights @ (fan.paths > 100)
    high = fan.history.min() > 50 and fan.history.max() <= 100
    if not high or shares.max() <= IMPOSSIBLE or is_level(fan.history):
        return None
    return (
        f"{fan.name!r} is above 100 in {shares.max():.0%} of paths in {fan.dates[shares.argmax()]}"
    )
