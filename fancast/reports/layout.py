"""Fitting sections on to pages, by a cautious measure of their text. Lengths are in millimetres.

The sizes here are those of the style sheet on A4. A slide is the same width, enlarged.
"""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fancast.reports.parts import FULL, Picture, Table, Text

type Block = Text | Table | list[Picture]  #: pictures stand side by side

WIDTH, PAGE, PAGES = 186.0, 260.0, 4
TEXT, SMALL, TITLE = 3.35, 2.82, 6.7  #: font sizes
LEADING, PADDING, GAP = 1.3, 0.7, 2.2
_HEADING, _BOLD = 13.0, 1.12
CONTINUED = Text("Continued in the appendix.", kind="quiet")


class Section(NamedTuple):
    """A heading, which may be empty, and what follows it."""

    heading: str
    blocks: Sequence[Block]


def _ems(line: str) -> float:
    def em(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw%@":
            return 1
        return 0.33 if letter in " .,()ijlt" else 0.7 if letter.isupper() else 0.62

    return sum(map(em, line))


def text_height(text: str, size: float, width: float = WIDTH) -> float:
    """Of text that wraps."""
    lines = [math.ceil(size * _ems(line) / max(width, size)) or 1 for line in text.split("\n")]
    return size * LEADING * sum(lines)


def column_widths(table: Table) -> list[float]:
    """Figures get the room that they need, and words share the rest."""
    needs = np.zeros(len(table.head))
    for at, heading in enumerate(table.head):
        ems = [_BOLD * _ems(word) for word in heading.split()] + [
            _ems(row[at]) for row in table.rows
        ]
        needs[at] = SMALL * max(ems, default=1) + 2 * PADDING + 0.1
    words, figures = needs[: table.prose], needs[table.prose :]
    if words.sum() + len(figures) * figures.max() <= WIDTH:
        figures[:] = figures.max()
    if needs.sum() <= WIDTH:
        figures += (WIDTH - needs.sum()) / len(needs)
    figures *= min(1, (WIDTH - np.minimum(words, 35).sum()) / figures.sum())
    words = np.minimum(words, WIDTH / 2)
    return [*(words * (WIDTH - figures.sum()) / words.sum()), *figures]


def row_heights(table: Table) -> list[float]:
    """Of the head, and then of each row."""
    room = [width - 2 * PADDING for width in column_widths(table)]
    return [
        max(map(text_height, row, [SMALL] * len(row), room)) + 2 * PADDING + 0.2
        for row in (table.head, *table.rows)
    ]


def height(block: Block) -> float:
    """With the gap below it."""
    if isinstance(block, Text):
        words = f"{block.subject} {block.unit or ''}  {block.text}"
        if block.kind in ("note", "alarm"):
            return text_height(words, TEXT, WIDTH - 6) + 2 * GAP
        return text_height(words, SMALL if block.kind == "quiet" else TEXT) + GAP
    if isinstance(block, Table):
        caption = text_height(block.caption, TEXT) if block.caption else 0
        return caption + sum(row_heights(block)) + GAP
    return max(each.figure.get_figheight() for each in block) * WIDTH / FULL + GAP


def split(blocks: Sequence[Block], room: float) -> tuple[list[Block], list[Block]]:
    """The first blocks, as many as fit, and the rest. A table may be cut between rows."""
    for at, block in enumerate(blocks):
        if (room := room - height(block)) >= 0:
            continue
        if isinstance(block, Table):
            below = np.cumsum(row_heights(block)[:0:-1])
            kept = len(block.rows) - int(np.searchsorted(below, -room)) - 1
            kept = min(kept, len(block.rows) - 2)
            if kept >= 3:
                shaded = [(row - kept, column) for row, column in block.shaded]
                rest = block._replace(rows=block.rows[kept:], shaded=shaded)
                first = block._replace(rows=block.rows[:kept])
                return [*blocks[:at], first], [rest, *blocks[at + 1 :]]
        return list(blocks[:at]), list(blocks[at:])
    return list(blocks), []


def _total(*sections: Section) -> float:
    return sum(_HEADING * bool(heading) + sum(map(height, blocks)) for heading, blocks in sections)


def _fitted(sections: Sequence[Section], room: float) -> tuple[list[Section], list[Section]]:
    """One page, and what is left over. Each section may have an equal share of what is left."""
    page, over = list(sections), {}
    for done, at in enumerate(sorted(range(len(page)), key=lambda at: _total(page[at]))):
        heading, blocks = page[at]
        if _total(page[at]) > (share := room / (len(page) - done)):
            first, rest = split(blocks, share - _total(Section(heading, [CONTINUED])))
            page[at] = Section(heading, [*first, CONTINUED])
            over[at] = Section(heading or "The outlook", rest)
        room -= _total(page[at])
    return page, [over[at] for at in sorted(over)]


def paginate(
    title: str, groups: Sequence[Sequence[Section]], extras: Sequence[Section], taken: float
) -> tuple[list[list[Section]], list[Section]]:
    """At most `PAGES` pages, and the sections that go on in the appendix.

    Each of `groups` has a page, or joins the one before if there is room. Then `extras` go wherever
    they fit whole. Every page but the first has lost the height that is `taken`.
    """
    first, over = _fitted(groups[0], PAGE - text_height(title, 1.1 * TITLE))
    pages, room = list[list[Section]](), PAGE - taken
    for group in filter(None, groups[1:]):
        page, rest = _fitted(group, room)
        over += rest
        if pages and _total(*pages[-1], *page) <= room:
            pages[-1] += page
        else:
            pages.append(page)
    for extra in extras:
        spare = [[]] if len(pages) < PAGES - 1 else list[list[Section]]()
        home = next((page for page in pages + spare if _total(*page, extra) <= room), None)
        if home is None:
            over.append(extra)
        elif home and home[-1].heading == extra.heading:
            home[-1] = Section(extra.heading, [*home[-1].blocks, *extra.blocks])
        elif home:
            home.append(extra)
        else:
            pages.append([extra])
    return [first, *pages], over
