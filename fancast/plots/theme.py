"""The colours, font and bands that a user may choose."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real

import matplotlib as mpl
from matplotlib.colors import is_color_like, to_hex, to_rgba
from matplotlib.font_manager import get_font_names

from fancast.errors import InputError, several, warn

PALETTE = ("#1f4e79", "#a8202f", "#2e7d5b", "#c47a12", "#6a4c93", "#6b6b6b")
_FALLBACKS = ("Arial", "Liberation Sans", "DejaVu Sans")
_MOST_BANDS = 9


def _color(name: str, value: object) -> str:
    if not isinstance(value, str | tuple) or not is_color_like(value) or to_rgba(value)[3] < 1:
        raise InputError(f'{name} must be a solid colour, like "#1f4e79" or "navy", not {value!r}.')
    return to_hex(value)


@dataclass(frozen=True)
class Style:
    """The look of a report's charts, page and slides.

    Parameters
    ----------
    color : str
        Of fans and headings, such as "#a8202f" or "navy".
    palette : list of str
        Of lines and bars, such as scenarios and events. Ours follow if there are fewer than six.
    font : str
        The name of a font family.
    bands : list of float, optional
        The probability inside each band. By default fans have 30%, 60% and 90%, and estimates 50%
        and 90%. A committee's pages quote the widest.
    """

    color: str = PALETTE[1]
    palette: Sequence[str] = PALETTE
    font: str = _FALLBACKS[0]
    bands: Sequence[float] | None = None

    def __post_init__(self) -> None:
        own = [_color("Each of palette", each) for each in several(self.palette)]
        filled = [*own, *(each for each in PALETTE if each not in own)]
        object.__setattr__(self, "palette", tuple(filled[: max(len(own), len(PALETTE))]))
        object.__setattr__(self, "color", _color("color", self.color))
        if not isinstance(self.font, str) or not re.fullmatch(r"\w[\w .&+-]*", self.font):
            raise InputError(f'font must be one family\'s name, like "Arial", not {self.font!r}.')
        if self.font not in (*_FALLBACKS, *get_font_names()):
            warn(f"The font {self.font!r} is not installed here, so some charts will have another.")
        if self.bands is not None:
            shares = several(self.bands)
            valid = all(isinstance(each, Real) and 0 < float(each) < 1 for each in shares)
            if not valid or not 0 < len(shares) <= _MOST_BANDS:
                raise InputError(
                    f"bands must be up to {_MOST_BANDS} probabilities between 0 and 1, like "
                    f"[0.5, 0.9], not {self.bands!r}."
                )
            object.__setattr__(self, "bands", tuple(sorted(set(map(float, shares)))))

    @property
    def _fan_bands(self) -> Sequence[float]:
        return self.bands or (0.3, 0.6, 0.9)

    @property
    def _credible_bands(self) -> Sequence[float]:
        return self.bands or (0.5, 0.9)

    @property
    def _fonts(self) -> list[str]:
        return list(dict.fromkeys([self.font, *_FALLBACKS]))

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Give this look to every plot that is drawn inside ``with style.applied():``."""
        # The last family supplies any characters that the first one lacks.
        families = ["sans-serif", _FALLBACKS[-1]]
        token = _current.set(self)
        try:
            with mpl.rc_context({"font.family": families, "font.sans-serif": self._fonts}):
                yield
        finally:
            _current.reset(token)


_DEFAULT = Style()
_current = ContextVar("style", default=_DEFAULT)


def current() -> Style:
    """The style that is being applied, or else the default."""
    return _current.get()


def band_levels(shares: Sequence[float]) -> dict[str, float]:
    """By name and in rising order, the quantiles of the median and of each band's ends."""
    levels = {"median": 0.5}
    for share in shares:
        levels[f"{100 * share:.4g}% low"] = round((1 - share) / 2, 12)
        levels[f"{100 * share:.4g}% high"] = round((1 + share) / 2, 12)
    return dict(sorted(levels.items(), key=lambda item: item[1]))
