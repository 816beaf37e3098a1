"""A file's cells, held so that millions can be sliced, turned and converted at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fancast.errors import InputError

#: Text, or a float where the file itself says that it is a number.
type Cell = str | float

LARGEST_FILE = 100_000_000  #: bytes
MOST_CELLS = 100_000_000
_BATCH = 1 << 15  # cells whose working arrays fit in the processor's cache
#: Invisible characters go, and full-width digits and signs become plain ones.
INVISIBLE = "\0\x1a\u200b\ufeff"
_PLAIN = dict.fromkeys(map(ord, INVISIBLE)) | {0xFEE0 + c: c for c in range(0x2B, 0x3A)}


def tidy(cell: Any) -> Cell:
    """Any value as a cell, with its spaces made single."""
    if isinstance(cell, str):
        plain = cell.isascii() and cell.isprintable()
        return " ".join((cell if plain else cell.translate(_PLAIN)).split())
    if isinstance(cell, int | float):
        return float(cell) if cell == cell else ""
    return "" if pd.isna(cell) is True else str(cell)


def as_text(cell: object) -> str:
    """A cell as it would be typed: 2004.0 is "2004"."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def flags(array: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's."""
    return array.to_numpy(zero_copy_only=False)


def require_size(rows: int, columns: int) -> None:
    """Refuse a rectangle too large to hold, which one stray cell can make."""
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"It spans {rows:,} rows and {columns:,} columns, which is over {MOST_CELLS:,} cells. "
            "Copy the table alone to a new file."
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """An array of cells, as positions in a shared store whose last entry is empty."""

    _text: pa.Array
    _numbers: np.ndarray | None  #: NaN where the cell is text
    _empty: np.ndarray
    _at: np.ndarray

    @classmethod
    def stored(cls, text: pa.Array, at: np.ndarray, numbers: np.ndarray | None = None) -> Self:
        """The entries `at` of trimmed `text`, or of `numbers` where those are not NaN."""
        empty = flags(pc.equal(text, ""))
        return cls(text, numbers, empty if numbers is None else empty & np.isnan(numbers), at)

    @classmethod
    def of(cls, values: Iterable[Any]) -> Self:
        """A line of cells."""
        cells = [*map(tidy, values), ""]
        text = pa.array([cell if isinstance(cell, str) else "" for cell in cells], pa.string())
        numbers = np.array([np.nan if isinstance(cell, str) else cell for cell in cells])
        return cls.stored(text, np.arange(len(cells) - 1), numbers)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        """A rectangle of cells, from rows of one length."""
        line = cls.of(cell for row in rows for cell in row)
        return replace(line, _at=line._at.reshape(len(rows), len(rows[0]) if rows else 0))

    def __getitem__(self, where: Any) -> Self:
        return replace(self, _at=np.asarray(self._at[where]))

    def __len__(self) -> int:
        return len(self._at)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._at.shape

    @property
    def blank(self) -> np.ndarray:
        """Which cells are empty."""
        return self._empty[self._at]

    def turned(self) -> Self:
        """The cells with rows and columns exchanged."""
        return replace(self, _at=self._at.T)

    def beside(self, *others: Self) -> Self:
        """Lines or rectangles cut from one file, side by side."""
        return replace(self, _at=np.column_stack([each._at for each in (self, *others)]))

    def without(self, marks: Sequence[str]) -> Self:
        """The cells, with those that are spelt as one of `marks` made empty."""
        marked = flags(pc.is_in(self._text, pa.array(marks, pa.string()))) & ~self._empty
        if self._numbers is not None:
            values = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna()
            marked = np.where(np.isnan(self._numbers), marked, np.isin(self._numbers, values))
        return self.emptied(marked[self._at])

    def emptied(self, where: np.ndarray) -> Self:
        """The cells, with those in a mask made empty."""
        return replace(self, _at=np.where(where, len(self._empty) - 1, self._at))

    def text(self) -> pa.Array:
        """The text of every cell, row by row; empty where the file holds a number."""
        return self._text.take(self._at.ravel())

    def flat(self, places: np.ndarray) -> Self:
        """The cells at some places, counted row by row."""
        return replace(self, _at=self._at[np.unravel_index(places, self.shape)])

    def converted(
        self, convert: Callable[[pa.Array], tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A number and a small code for every cell: `convert` of its text, or itself and 0."""
        values, codes = np.empty(len(self._text)), np.empty(len(self._text), np.uint8)
        for start in range(0, len(values), _BATCH):
            batch = slice(start, start + _BATCH)
            values[batch], codes[batch] = convert(self._text[batch])
        if self._numbers is not None:
            typed = ~np.isnan(self._numbers)
            values[typed], codes[typed] = self._numbers[typed], 0
        return values[self._at], codes[self._at]

    def distinct(self) -> tuple[list[Cell], np.ndarray]:
        """The different cells, and for every cell its position among them."""
        at, codes = self._at.ravel(), np.zeros(self._at.size, np.intp)
        numbers = np.full(len(at), np.nan) if self._numbers is None else self._numbers[at]
        typed = ~np.isnan(numbers)
        words = self._text.take(at[~typed]).dictionary_encode()
        codes[~typed] = words.indices.to_numpy()
        positions, values = pd.factorize(numbers[typed])
        codes[typed] = positions + len(words.dictionary)
        cells = [*map(tidy, words.dictionary.to_pylist()), *values.tolist()]
        return cells, codes.reshape(self.shape)

    def map(self, function: Callable[[Cell], Any], dtype: Any = bool) -> np.ndarray:
        """`function` of every cell, called once for each different one."""
        cells, codes = self.distinct()
        return np.array([function(cell) for cell in cells], dtype)[codes]

    def tolist(self) -> Any:
        """The cells as nested lists, or the cell itself if there is one with no dimensions."""
        cells, codes = self.distinct()
        return np.asarray(np.array(cells, object)[codes], object).tolist()

    def words(self) -> Any:
        """Like `tolist`, with numbers as text."""
        return np.asarray(self.map(as_text, object), object).tolist()


class Grid(NamedTuple):
    """A whole file."""

    cells: Cells
    delimiter: str | None = None
    lengths: np.ndarray | None = None  #: how many cells each line of a text file has
