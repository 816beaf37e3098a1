"""How a model shows itself: by its equations, and by what differs from its defaults."""

import html
from collections.abc import Callable
from typing import Any

from fancast.models.contract.specification import Specification


def lag_sum(term: Callable[[int], str], lags: int | None) -> list[str]:
    """The terms for lags 1 to `lags`, shortened if there are many. With None, the last is p."""
    if lags is not None and lags <= 2:
        return [term(lag) for lag in range(1, lags + 1)]
    return [term(1), "...", term(lags) if lags else term(1).replace("1", "p")]


def equation(left: str, *terms: object) -> str:
    """`left` as the sum of those of `terms` that are text."""
    return f"{left} = {' + '.join(term for term in terms if isinstance(term, str))}"


class Displayed(Specification):
    """Part of `Model`."""

    edits: tuple[Any, ...]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # Set on each subclass, or @dataclass would write one that lists every default.
        cls.__repr__ = cls.describe  # type: ignore[method-assign, assignment]

    def describe(self) -> str:
        return super().describe() + self._described_edits()

    def _described_edits(self) -> str:
        return "".join(edit.describe() for edit in self.edits)

    def equations(self) -> list[str]:
        """The model's equations as text, for its settings. They are of the series as modelled."""
        return []

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n    ".join([self.describe(), *self.equations()]))

    def _repr_html_(self) -> str:
        lines = "\n    ".join([self.describe(), *self.equations()])
        return f"<pre>{html.escape(lines)}</pre>"
