"""How one cell spells a date, or a part of a year."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_MONTH_NAMES = (
    "jan january januar januari janner janv janvier ene enero gen gennaio janeiro",
    "feb february februar februari febr fev fevr fevrier febrero febbraio fevereiro",
    "mar march marz maerz mrz mars marts maart mrt marzo marco",
    "apr april avr avril abr abril aprile",
    "may mai maj mei mayo mag maggio maio",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juill juillet julio lug luglio julho",
    "aug august augusti augustus aout ago agosto",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember des desember decembre dic diciembre dicembre dezembro",
)
MONTHS = {name: at for at, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ORDINALS = ("i ii iii iv", "first second third fourth")
_COUNTS = MONTHS | {word: at for words in _ORDINALS for at, word in enumerate(words.split(), 1)}
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?,? ")
#: The mark of a note. After a bare year, (1) and /1 may be its first quarter.
_FLAG = re.compile(
    r"( ?(\*|[\[(]([a-z]{1,2}|note \d+|(yr)?\d{4}([qm]\d\d?)?|(prov|prel|rev|est)[a-z]*\.?)[\])]"
    r"|\[\d\d?\]|/[abcepr]\d?|(?<=\d)[pre]/|(?<= )[abcepr\d]\d?[/)]"
    r"|(?<!^\d{4})(?<!^\d{4} )(\(\d\d?\)|(?<= )/[a-z1-9]\d?)))+$|( |(?<=\d))[pre]$"
)
_TIME = re.compile(
    r"[t ](\d\d?):(\d\d)(:\d\d(\.\d+)?)? ?([ap]m)? ?(?P<zone>z|utc|[+-]00:?00)?([+-]\d\d:?\d\d)?$"
)
_NUMERALS = "一 二 三 四 五 六 七 八 九 十 十一 十二"
#: Chinese, Japanese and Korean dates, and dashes of every length.
_REWRITTEN = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        ("[\u2010-\u2015\u2212\u301c\uff5e]", "-"),
        ("[¹²³⁰-⁹]+[)⁾]?$", ""),
        *(
            (f"(?<!十){word}(?=[月季]|四半期)", str(count))
            for count, word in enumerate(_NUMERALS.split(), 1)
        ),
        (r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일]", r"\1-\2-\3"),
        (r"(\d+)[月월]?-(\d+)[月월]期?", r" \1-\2"),
        (r"(\d+)[月월]", r" m\1."),
        (r"第?(\d)(季度?|四半期|분기)", r" q\1"),
    )
]
#: Most cells are numbers that no date resembles.
_VALUE = re.compile(r"(-\d+|\d{1,3}|[03-9]\d{3}|\d{5}|\d{7})?(\.(?![12]\d{3}$)\d*)?(e[-+]?\d+)?")
_DECIMAL = re.compile(r"([12]\d{3})[.,](\d{1,6})\d*(?: ?\*+| ?\(?[pre]\)?)?")
_QUARTER = "q|k|t|kv|qtr|quarter|quartal|kvartal|kwartaal|trim|trimestre|vj|vierteljahr"
_PIECES = {
    "Y": r"(?P<year>[12]\d{3})",
    "y": r"'?(?P<year>[12]\d{3}|\d\d)",
    "Q": rf"(?:{_QUARTER})\.?",
    "q": r"0?(?P<first>[1-4]|i{1,3}|iv|first|second|third|fourth)",
    "th": r"(?:st|nd|rd|th|er|e|eme|o|\.o?)?",
    "M": r"(?P<first>0?[1-9]|1[0-2])",
    "N": r"(?P<first>[a-z]{3,10})\.?",
    "D": r"(?P<second>\d\d?)(?:st|nd|rd|th)?",
    "F": r"(?:fy|(?:fiscal|financial)(?: year)?)",
    "_": r"[-_/:., ]{0,3}",
    "S": r"[-/.] ?",
}


def _compiled(*forms: tuple[str, str]) -> list[tuple[str, re.Pattern[str]]]:
    return [(kind, re.compile(pattern.format(**_PIECES))) for kind, pattern in forms]


_LABELS = _compiled(
    ("Y", "(?:x|y|yr|cy ?)?{Y}(?:-?[ay]1?|jj00|\\.)?"),
    ("Q", "{y}{_}{Q} ?0?(?P<first>[1-4])"),
    ("Q", "{Q} ?0?(?P<first>[1-4]){_}{y}"),
    ("Q", "(?P<first>[1-4]){th} ?{Q}{_}{y}"),
    ("Q", "{Y}kw0(?P<first>[1-4])"),
    ("M", "{Y}{_}mm?{M}"),
    ("M", "{Y}(?P<first>0[1-9]|1[0-2])"),
    ("dashed", "{Y}[-/](?P<first>0[1-9]|1[0-2])"),
    ("span", "(?:{F} ?)?{Y} ?[-/] ?(?P<first>\\d\\d|[12]\\d\\d\\d)"),
    ("span", "{F} ?{y}[-/](?P<first>\\d\\d)"),
    ("fiscal", "{F}{_}{y}"),
    ("fiscal", "{Y} ?{F}"),
    ("fiscalQ", "(?:{F} ?)?{Y}[-/]\\d\\d(?:\\d\\d)?{_}q[1-4]"),
    ("fiscalQ", "{F} ?{y}{_}q[1-4]"),
    ("fiscalQ", "(?:q[1-4]|[1-4]q){_}{F} ?{y}(?:[-/]\\d\\d)?"),
    ("fiscalQ", "q[1-4]{_}{Y}[-/]\\d\\d(?:\\d\\d)?"),
    ("M", "{M}{S}{Y}"),
    ("M", "{Y}{_}{N}"),
    ("M", "{N}{_}{y}"),
    ("range", "{Y}(?:/ ?| ){M}- ?(?P<second>\\d\\d?)\\.?"),
    ("D", "{Y}{S}{M}{S}{D}\\.?"),
    ("D", "{Y}(?P<first>0[1-9]|1[0-2])(?P<second>[0-3]\\d)"),
    ("D", "{Y}{_}m{M}{_}d{D}"),
    ("D", "{Y}m(?P<first>0[1-9]|1[0-2])(?P<second>[0-3]\\d)"),
    ("D", "{D}{_}{N}{_}{y}"),
    ("D", "{N} {D},? {y}"),
    ("D", "{Y}{_}{N}{_}{D}"),
    ("day", "{Y}(?:{_}d|-(?=\\d\\d\\d))(?P<first>\\d\\d?\\d?)"),
    ("part", "{Y}[-/: ]{M}"),
    ("bracket", "{Y} ?\\({M}\\)"),
    ("triple", "(?P<first>\\d\\d?){S}(?P<second>\\d\\d?){S}{y}"),
)
_YEAR_AND_PART = _compiled(("", "{Y}{_}(?P<part>.+)"), ("", "(?P<part>.+?)[-_/:., ]+(?:de )?{Y}"))
#: A kind that ends in "?" could as well be the name of a series, as M1 and IV could.
_PARTS = _compiled(
    ("number?", "(?P<first>\\d\\d?)\\.?"),
    ("M", "{N}"),
    ("Q", "{Q}[-_ ]?{q}\\.?"),
    ("Q", "{q}{th}[- ]?{Q}"),
    ("Q?", "(?P<first>i|ii|iii|iv)\\.?"),
    ("M", "mm?(?P<first>0[1-9]|1[0-2])"),
    ("M", "(?:month ?|m(?=\\d+\\.)){M}\\.?"),
    ("M?", "m{M}"),
    ("W?", "(?:w|u|v|wk|week) ?(?P<first>\\d\\d?)"),
    ("range", "{N}(?: ?[-/] ?| to )(?P<second>[a-z]+)\\.?"),
    ("range", "{M} ?- ?(?P<second>\\d\\d?)\\.?"),
    ("ending", "{N} (?:qtr|quarter)"),
    ("D", "{N}[- ]{D}"),
    ("D", "{D}\\.?[- ]{N}"),
    ("half?", "(?:h|s|half|semester) ?0?(?P<first>[12])"),
    ("half?", "(?P<first>[12]|first|second){th} ?(?:h|half|halbjahr|semestre)"),
    ("annual?", "m13|q05|s03|a01|an|annual(?: av(?:erage|g)\\.?)?|(?:full )?year|jahr"),
    ("aside?", "(?:annual |year )?(?:total|sum|average|avg\\.?|mean)|ytd"),
)


class Label(NamedTuple):
    """One cell read as a date, before the rest of its column settles what it leaves open.

    Besides Y, Q, M, W and D, and the kinds of `Part`, there are: "dashed" (2004-05, a month or a
    fiscal year), "span" (2013-14), "fiscal" (FY2014), "fiscalQ", "day" (of the year),
    "decimal" (2004.1, with `second` digits after the point), "part" (2004:1), "bracket" (2004(1),
    a part or a footnote) and "triple" (01/02/03).
    """

    kind: str
    year: int  #: below 100 if it has two digits
    first: int
    second: int
    #: A time of day in UTC, which may be the local midnight of the next day.
    late: bool = False


class Part(NamedTuple):
    """One cell read as a part of a year.

    Besides Q, M, W and D, it may be a bare "number", a "half", the "annual" figure that goes with
    finer ones, or an "aside" such as a total.
    """

    kind: str
    first: int
    second: int = 0  #: the day, or for a quarter that is spelt by its months, the last of them
    sure: bool = True  #: whether it could be nothing else


def _plain(cell: str | float) -> str:
    text = f"{cell:.12g}" if isinstance(cell, float) else cell.casefold().lstrip("'")
    if not text.isascii():
        for pattern, plain in _REWRITTEN:
            text = pattern.sub(plain, text)
        text = unicodedata.normalize("NFKD", re.sub("年度?|년", "", text))
        text = "".join(c for c in text if not unicodedata.combining(c) and c not in "°†‡")
        text = " ".join(text.split()) if text.isascii() else ""
    return text


def _counts(match: re.Match[str]) -> tuple[int, int] | None:
    """The two numbers that a match holds, in digits or words; None if a word is unknown."""
    words = [match.groupdict().get(name) or "0" for name in ("first", "second")]
    named = MONTHS if "[a-z]" in match.re.pattern else _COUNTS
    first, second = (int(word) if word.isdigit() else named.get(word) for word in words)
    return None if first is None or second is None else (first, second)


def _months(first: int, last: int) -> Part | None:
    """The part of the year that a run of months makes."""
    if last == first + 2 and last in (3, 6, 9, 12):
        return Part("Q", last // 3, last)
    kind = {(1, 6): "half", (7, 12): "half", (1, 12): "annual"}.get((first, last))
    return Part(kind, last // 6, sure=False) if kind else None


@lru_cache(maxsize=1 << 14)
def parse_part(cell: str | float) -> Part | None:
    """The month, quarter or other part of a year that a cell spells, or None."""
    text = _plain(cell)
    text = text.removesuffix(".0")
    if not 0 < len(text) < 30 or (len(text) > 3 and _VALUE.fullmatch(text)):
        return None
    text = _FLAG.sub("", text)
    for kind, form in _PARTS:
        if (match := form.fullmatch(text)) and (counts := _counts(match)):
            if kind in ("range", "ending"):
                return _months(*counts) if kind == "range" else _months(counts[0] - 2, counts[0])
            return Part(kind.rstrip("?"), *counts, sure=not kind.endswith("?"))
    return None


@lru_cache(maxsize=1 << 16)
def parse_label(cell: str | float) -> Label | None:
    """The date that a cell spells, or None."""
    text = _plain(cell)
    if not 3 < len(text) < 45 or _VALUE.fullmatch(text) or not any(map(str.isdigit, text)):
        return None
    if decimal := _DECIMAL.fullmatch(text):
        return Label("decimal", int(decimal[1]), int(decimal[2]), len(decimal[2]))
    text, late = _FLAG.sub("", _WEEKDAY.sub("", text)), False
    if time := _TIME.search(text):
        late = bool(time["zone"]) and (0, 0) < (int(time[1]), int(time[2])) < (23, 59)
        text = text[: time.start()]
    for kind, form in _LABELS:
        if not (match := form.fullmatch(text)) or not (counts := _counts(match)):
            continue
        year, (first, second) = int(match["year"]), counts
        if kind == "range":
            if (part := _months(first, second)) and part.kind == "Q":
                return Label("Q", year, part.first, 0)
        elif kind != "span" or first in (year + 1, (year + 1) % 100):
            return Label(kind, year, first, second, late)
    for _, form in _YEAR_AND_PART:
        match = form.fullmatch(text)
        if match and (part := parse_part(match["part"])) and part.kind not in ("number", "D"):
            return Label(part.kind, int(match["year"]), part.first, 0)
    return None


@lru_cache(maxsize=1 << 14)
def split_tag(cell: str | float) -> tuple[str, str]:
    """The longest date that begins or ends a cell, and the words that tag it; or two blanks."""
    if isinstance(cell, str) and len(cell) < 300 and re.search(r"[12]\d{3}", cell):
        gaps = list(re.finditer(r"[,:;]?[ _]+(?:- )?", cell))
        splits = [(cell[: gap.start()], cell[gap.end() :]) for gap in gaps]
        for date, tag in [*reversed(splits), *(split[::-1] for split in splits)]:
            if parse_label(date) and any(map(str.isalpha, tag)):
                return date, tag
    return "", ""
