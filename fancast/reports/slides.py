"""A committee's pages as PowerPoint slides, whose text and tables can be edited."""

import io
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
from matplotlib.colors import to_hex

from fancast.errors import InputError
from fancast.plots import style
from fancast.plots.theme import current
from fancast.reports import layout
from fancast.reports.layout import GAP, SMALL, TEXT, WIDTH, Block, Section
from fancast.reports.parts import FULL, Picture, Table, Text, printable

#: A slide is measured in a page's millimetres, each of this many of PowerPoint's units.
_UNIT = 59_000
_SLIDE = 12_192_000, 6_858_000
_MARGIN, _TOP, _ROOM = (_SLIDE[0] / _UNIT - WIDTH) / 2, 17.0, 91.0
_MAKER = "Made by fancast"


def require_slides() -> None:
    """Refuse to go on without the extra."""
    if find_spec("pptx") is None:
        raise InputError("Slides need python-pptx. Install fancast with its 'slides' extra.")


def holds_slides(file: Path) -> bool:
    """Whether fancast wrote this file."""
    if not is_zipfile(file):
        return False
    with ZipFile(file) as archive:
        name = "docProps/core.xml"
        return name in archive.namelist() and _MAKER.encode() in archive.read(name)


def _box(top: float, height: float, left: float = 0, width: float = WIDTH) -> list[int]:
    return [round(_UNIT * each) for each in (_MARGIN + left, top, width, height)]


def _rgb(color: Any) -> Any:
    from pptx.dml.color import RGBColor

    return RGBColor.from_string(to_hex(color)[1:])


def _write(frame: Any, text: str, size: float, bold: bool = False, color: str = style.INK) -> None:
    """Add to the last paragraph."""
    for at, line in enumerate(printable(text).split("\n")):
        paragraph = frame.add_paragraph() if at else frame.paragraphs[-1]
        run = paragraph.add_run()
        run.text, run.font.name, run.font.bold = line or " ", current().font, bold
        run.font.size = round(size * _UNIT / 6350) * 6350  # to half a point
        run.font.color.rgb = _rgb(color)


def _fill(shape: Any, color: Any) -> None:
    shape.fill.solid()
    shape.fill.fore_color.rgb = _rgb(color)


def _text(slide: Any, text: Text, top: float) -> None:
    shape = slide.shapes.add_textbox(*_box(top, layout.height(text) - GAP))
    frame, size = shape.text_frame, SMALL if text.kind == "quiet" else TEXT
    frame.word_wrap = True
    if text.kind in ("note", "alarm"):
        _fill(shape, "#fdf6ea" if text.kind == "note" else "#fbeeee")
    else:
        frame.margin_left = frame.margin_right = frame.margin_top = frame.margin_bottom = 0
    if text.subject:
        _write(frame, text.subject, size, bold=True)
    if text.subject and text.text:
        _write(frame, f" ({text.unit}). " if text.unit else ". ", size)
    _write(frame, text.text, size, color=style.GREY if text.kind == "quiet" else style.INK)


def _table(slide: Any, table: Table, top: float, stretch: float) -> None:
    from pptx.enum.text import MSO_ANCHOR, PP_ALIGN

    heights = [stretch * each for each in layout.row_heights(table)]
    if table.caption:
        _text(slide, Text("", table.caption), top)
        top += stretch * layout.text_height(table.caption, TEXT)
    grid = slide.shapes.add_table(len(heights), len(table.head), *_box(top, sum(heights))).table
    for column, width in zip(grid.columns, layout.column_widths(table), strict=True):
        column.width = round(_UNIT * width)
    for row, words in enumerate([table.head, *table.rows]):
        grid.rows[row].height = round(_UNIT * heights[row])
        for column, cell in enumerate(grid.rows[row].cells):
            _write(cell.text_frame, words[column], SMALL, bold=row == 0)
            ground = (
                "#e3e7ed" if (row - 1, column) in table.shaded else ("#f6f6f6", "white")[row % 2]
            )
            _fill(cell, ground if row else style.tint(current().color, 0.15))
            cell.margin_left = cell.margin_right = round(_UNIT * layout.PADDING)
            cell.margin_top = cell.margin_bottom = 0
            cell.vertical_anchor = MSO_ANCHOR.MIDDLE
            for paragraph in cell.text_frame.paragraphs:
                paragraph.alignment = PP_ALIGN.LEFT if column < table.prose else PP_ALIGN.RIGHT


def _pictures(slide: Any, pictures: Sequence[Picture], top: float) -> None:
    scale = WIDTH / FULL * min(1, _ROOM / layout.height(list(pictures)))
    for at, picture in enumerate(pictures):
        image = io.BytesIO()
        picture.figure.savefig(image, format="png", dpi=250)
        width, height = scale * picture.figure.get_size_inches()
        shape = slide.shapes.add_picture(image, *_box(top, height, at * WIDTH / 2, width))
        shape.element.nvPicPr.cNvPr.set("descr", printable(picture.title))


def _slide(deck: Any, heading: str, footer: str, blocks: Sequence[Block]) -> None:
    from pptx.enum.text import PP_ALIGN

    slide = deck.slides.add_slide(deck.slide_layouts.get_by_name("Title Only"))
    title, top = slide.shapes.title, _TOP
    title.left, title.top, title.width, title.height = _box(3, 12)
    title.text_frame.margin_left = 0
    title.text_frame.paragraphs[0].alignment = PP_ALIGN.LEFT
    _write(title.text_frame, heading, 6 if len(heading) < 50 else 3.8, True, current().color)
    stretch = float(np.clip(_ROOM / sum(map(layout.height, blocks)), 1, 1.45))
    for block in blocks:
        if isinstance(block, Text):
            _text(slide, block, top)
        elif isinstance(block, Table):
            _table(slide, block, top, stretch)
        else:
            _pictures(slide, block, top)
        top += layout.height(block) * (stretch if isinstance(block, Table) else 1)
    _text(slide, Text(f"{len(deck.slides)}   {footer}", kind="quiet"), _TOP + _ROOM + 1)


def write_slides(title: str, footer: str, sections: Sequence[Section], path: Path) -> None:
    """Write each section on as many slides as it needs."""
    from pptx import Presentation
    from pptx.util import Emu

    deck, content = Presentation(), io.BytesIO()
    deck.slide_width, deck.slide_height = map(Emu, _SLIDE)
    about = deck.core_properties
    about.title, about.comments, about.last_modified_by = printable(title), _MAKER, ""
    for heading, blocks in sections:
        while blocks:
            first, rest = layout.split(blocks, _ROOM)
            if not first:  # too tall for any slide
                first, rest = rest[:1], rest[1:]
            _slide(deck, heading or title, footer, first)
            blocks = rest
    deck.save(content)
    path.write_bytes(content.getvalue())
