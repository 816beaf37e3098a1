"""What the cells above a table say, and which of them name its series."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from fancast.data.reading.numbers import is_number
from fancast.data.reading.spellings import parse_label


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


YEAR = _any_of(
    r"(fiscal |financial |calendar |ref_?)?years?|yr|yyyy|fy|jahr|jaar|år|ann[ée]e|a[ñn]o|anno"
    "|vuosi|rok|年|年份"
)
#: What bare numbers under these headings count.
UNITS = {
    "M": _any_of(
        "m|mm|mo|mon|mth|months?|monat|maand|m[åa]n[ae]d|mois|m[eê]s|mese|kuukausi|月|月份"
    ),
    "Q": _any_of("q|qtr|quarters?|quartal|kvartal|kwartaal|trim|trimestre|季度|四半期"),
    "W": _any_of("weeks?|wk|woche|vecka|uge|uke|semaine|semana"),
}
PERIOD = _any_of(r"(sub-?|time[ _])?p[eé]r[ií]od[eo]?s?|per|zeitraum|half|semest(er|re)|halbjahr")
DAY = _any_of("d|dd|days?|tag|dag|jour|d[ií]a|giorno|日")
DATE = _any_of(
    rf"(sas|obs\w*[ _])?dat(e|es|um)|time([ _]period)?|period|quarter|month|{YEAR.pattern}"
    "|fecha|dato|tid|zeit|时间|日期"
)
ANNOTATION = _any_of(r"(.*[ _.])?(flags?|status|notes?|footnotes?|comments?)([ _.].*)?")
_CODE = _any_of("cdid|series id|((time ?)?series[ _])?key|ticker")
VALUE = _any_of(r"(obs\w*[ _]?)?(value|valeur|valore?|wert|waarde|v[äæe]rd[ei]|arvo|数值|値)")
_NOTE = _any_of(
    r"(.*[\W_])?(flags?|status|(foot)?notes?|comments?|remarks?|sources?|definitions?|methodology"
    r"|anmerkung(en)?|bemerkung(en)?|fu(ss|ß)noten?|quelle|notas?)([\W_].*)?"
)
_MEASURE = _any_of(
    r"(.*[\W_])?(units?|uom|scale|multiplier|freq(uency)?|adjustment|updated?|base|einheit|unité)"
    r"([\W_].*)?"
)
_NAME = _any_of(
    r"(.*[\W_])?(names?|descriptor|series?|indi[ck]a\w+|variable|code|title|label|item|mnemonic)"
    r"([\W_].*)?"
)
#: Cells that give a unit, or are sentences.
_UNIT_OR_NOTE = _any_of(
    r"[(\[]?(in )?[(\[]?([%$£€¥].{0,20}|(per ?cent(age)?|prozent|pct|index|thousands?|[mb]illions?"
    r"|mio|mrd|mn|bn|(usd|eur|gbp)(?=\W+\w)|persons|number|n?sa)\b.{0,30}|.{0,12}\d ?= ?100.{0,12})"
    r"|-+|(see|refer to|source|note)\b[: ].*|(\S+ ){3,}\S*[a-z)]{3}\."
)


class Heading(NamedTuple):
    """A row above the data, or a column before them if the dates run across."""

    title: str  #: what it says in line with the dates
    cells: list[str]
    compound: bool = False  #: whether each cell holds several keys

    def at(self, columns: Sequence[int]) -> "Heading":
        """The part of it over some columns."""
        return self._replace(cells=[self.cells[column] for column in columns])

    @property
    def variety(self) -> int:
        """How many different words it has."""
        return sum(bool(cell) and not is_number(cell) for cell in set(self.cells))

    @property
    def is_note(self) -> bool:
        return bool(_NOTE.fullmatch(self.title)) and not _NAME.fullmatch(self.title.split()[-1])

    @property
    def is_measure(self) -> bool:
        """Whether it holds units and the like, by its title or by most of its cells."""
        if _MEASURE.fullmatch(self.title):
            return True
        cells = [cell for cell in self.cells[:200] if cell]
        return not _NAME.fullmatch(self.title) and 2 * sum(
            bool(_UNIT_OR_NOTE.fullmatch(cell[:300])) for cell in cells
        ) > len(cells)


def _key_block(headings: Sequence[Heading]) -> range:
    """The rows of metadata, each with its title, that run down to the data with no header."""
    rows = [at for at, each in enumerate(headings) if each.title or any(each.cells)]
    if not rows:
        return range(0)
    last = headings[rows[-1]]
    if any(last.cells) and any(p.fullmatch(last.title) for p in (PERIOD, *UNITS.values())):
        return range(0)
    count = len(list(takewhile(lambda each: each.title, headings[rows[-1] :: -1])))
    # A title has one cell, so it could pass for the name of a lone series only.
    first = max(rows[-1] - count, 0) if len(last.cells) == 1 else 0
    return range(first, rows[-1] + 1) if count > 3 else range(0)


def best_heading(headings: Sequence[Heading], across: bool) -> int | None:
    """Which heading holds the names. Notes never beat names, and nor do units."""
    latest_first = [at for at in reversed(range(len(headings))) if any(headings[at].cells)]
    for at in latest_first:
        each = headings[at]
        if each.compound or (
            _CODE.fullmatch(each.title) and 2 * each.cells.count("") < len(each.cells)
        ):
            return at
    for at in latest_first * (not across):
        title = headings[at].title
        if DATE.fullmatch(title) or title.casefold() == "index":
            above = headings[max(at - 1, 0)]
            named_above = not above.title and above.variety == len(above.cells) > 1
            return at - 1 if named_above and headings[at].is_measure else at

    block = range(0) if across else _key_block(headings)

    def quality(at: int) -> tuple[int, ...]:
        heading = headings[at]
        variety, cells = heading.variety, heading.cells
        unnamed = cells.count("") - across  # a total may lack a name
        whole = unnamed <= 0.1 * len(cells) and variety >= min(2, len(cells))
        dated = not across and all(map(parse_label, cells[:30]))
        worded = whole and not heading.is_measure and not dated
        named = (across or at in block) and bool(_NAME.fullmatch(heading.title))
        # A header stands next to the data, but metadata begin with what they describe.
        place = 2 * len(headings) - at if at in block else at
        return not heading.is_note, worded, variety, named, place

    return max((at for at in latest_first if headings[at].variety), key=quality, default=None)


def _merged(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Two rows of names as one. An upper cell spans the blanks to its right that have a lower."""
    starts = [at for at, cell in enumerate(upper) if cell]
    widest = max((b - a for a, b in pairwise(starts) if lower[a]), default=len(upper))
    spans = list(upper)
    # Where the first group has begun before its name, names are centred and spans unknown.
    if starts and set(filter(None, lower[: starts[0]])) & set(lower[starts[0] :]):
        return list(lower)
    for start in starts:
        for at in range(start + 1, min(start + max(widest, 2), len(upper))):
            if upper[at] or not (lower[at] and lower[at - 1]):
                break
            spans[at] = upper[start]
    return [" ".join(filter(None, dict.fromkeys(pair))) for pair in zip(spans, lower, strict=True)]


def stacked_names(
    headings: Sequence[Heading], header: int, filled: Sequence[int]
) -> tuple[list[str], int]:
    """The header's names, joined to rows next to it until they tell the `filled` columns apart.

    The last row that was used comes with them.
    """
    title, cells = headings[header][:2]
    series = [at for at in filled if cells[at] != title or not title]
    series = [at for at in series if not ANNOTATION.fullmatch(cells[at])]

    def names(first: int, last: int) -> list[str]:
        joined = headings[last].cells
        for heading in reversed(headings[first:last]):
            joined = _merged(heading.cells, joined)
        return joined

    def distinct(first: int, last: int) -> int:
        joined = names(first, last)
        return len({joined[at] for at in series} - {""})

    def continues(at: int) -> bool:
        """Whether a row is part of the header, rather than a note or a key for select=."""
        if not 0 <= at < len(headings) or headings[at].is_note or not headings[at].variety:
            return False
        whole = all(headings[row].cells[column] for row in (at, header) for column in series)
        return not (whole and headings[at].title and title and headings[at].title != title)

    def fills_gaps(at: int) -> bool:
        unnamed = [column for column in series if not cells[column]]
        return not headings[at].is_measure and any(headings[at].at(unnamed).cells)

    first = last = header
    while (known := distinct(first, last)) < len(series):
        below = filter(continues, range(last + 1, last + 4))
        if gains := [at for at in below if distinct(first, at) > known or fills_gaps(at)]:
            last = gains[0]
        elif continues(first - 1) and distinct(first - 1, last) > known:
            first -= 1
        else:
            break
    joined, used = names(first, last), set(filled)
    return [joined[at] if at in used else cell for at, cell in enumerate(cells)], last


def row_names(headings: Sequence[Heading], selected: Sequence[str], count: int) -> list[str]:
    """Names for `count` series that run across, from as few of their keys as tell them apart."""
    headings = [each for each in headings if not (selected and each.compound)]
    chosen = [
        at
        for at, heading in enumerate(headings)
        if heading.title in selected and heading.variety >= min(2, count)
    ]
    if not chosen and (best := best_heading(headings, across=True)) is not None:
        chosen = [best]

    def names(keys: list[int]) -> list[str]:
        return [
            " ".join(filter(None, (headings[at].cells[row] for at in sorted(keys))))
            for row in range(count)
        ]

    spare = [at for at, each in enumerate(headings) if each.variety > 1 and not each.is_note]
    while (known := len(set(names(chosen)))) < count and spare:
        best = max(spare, key=lambda at: (len(set(names([*chosen, at]))), at))
        if len(set(names([*chosen, best]))) == known:
            break
        chosen.append(best)
    return names(chosen)


def split_keys(heading: Heading) -> list[Heading]:
    """The keys that share one cell, as Eurostat's do under ``unit,geo\\time``; or the heading."""
    titles = [title.strip() for title in heading.title.partition("\\")[0].split(",")]
    keys = [cell.split(",") if cell else [""] * len(titles) for cell in heading.cells]
    if titles == [heading.title] or any(len(each) != len(titles) for each in keys):
        return [heading]
    parts = [Heading(title, [each[at].strip() for each in keys]) for at, title in enumerate(titles)]
    return [*parts, heading._replace(compound=True)]
