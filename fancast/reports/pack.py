"""A report as a web page, as slides, and as files of charts and tables."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fancast.plots.style import stamp_unreliable
from fancast.plots.theme import band_levels
from fancast.reports import layout
from fancast.reports.appendix import appendix
from fancast.reports.committee import ALARM, committee_pages
from fancast.reports.contents import Report
from fancast.reports.parts import FULL, Picture, Table, Text, clipped, rendered
from fancast.reports.slides import write_slides
from fancast.reports.tables import wide, write_csv, write_workbook
from fancast.reports.years import year_table

CSV_TABLES = (
    *("quantiles", "bins", "events", "missing", "by_year"),
    *("revision", "revision_by_year", "revision_releases", "revision_data", "track_record"),
    *("responses", "variance_shares", "restrictions"),
)
_OF_SCENARIOS = ("scenario_differences", "scenario_plausibility")
_WIDE = ("bins", "events", "revision", "revision_by_year", "scenario_differences")


def _pictures(part: Any) -> Iterator[Picture]:
    """Every picture in some pages or sections, in order."""
    if isinstance(part, Picture):
        yield part
    elif isinstance(part, Mapping | list | tuple) and not isinstance(part, Table | Text):
        for each in part.values() if isinstance(part, Mapping) else part:
            yield from _pictures(each)


def _file_name(number: int, title: str) -> str:
    """Safe on any system. The number keeps it apart from others, and from Windows' own names."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", title).lower())
    return "-".join([f"{number:02}", *words])[:50].rstrip("-")


class Pack:
    """A report, with its pictures drawn once for all its forms."""

    def __init__(self, report: Report) -> None:
        self.report = report
        with report.style.applied():
            self.pages, self.overflow = committee_pages(report)
            self.appendix = appendix(report)
            self.pictures = list(_pictures([self.pages, self.overflow, self.appendix]))
            if report.unreliable:
                for picture in self.pictures:
                    stamp_unreliable(picture.figure)

    def html(self) -> str:
        """The page. The template escapes every piece of text."""
        with self.report.style.applied():
            return rendered(
                "report.html",
                title=self.report.heading,
                report=self.report,
                pages=self.pages,
                overflow=self.overflow,
                column_widths=layout.column_widths,
                full=FULL,
                **self.appendix,
            )

    def write_slides(self, path: Path) -> None:
        """Write the committee's pages as a PowerPoint file."""
        report, sections = self.report, [section for page in self.pages for section in page]
        footer = ALARM.subject if report.unreliable else clipped(report.title, 80)
        with report.style.applied():
            write_slides(report.heading, footer, sections, path)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        """The tables with dates across, and with the fans' own bands."""
        report, levels = self.report, band_levels(self.report.style._fan_bands)
        sheets = {name: wide(t) if name in _WIDE else t for name, t in report.tables.items()}
        fans = {name: report.banded(chart) for name, chart in report._tabled.items()}
        sheets["quantiles"] = wide(pd.concat(fans, names=["variable"]))
        years = year_table(report.forecast, report.years, list(levels.values()), report.inflation)
        if years is not None:
            named = years.set_axis([*levels, "measure", "kind"], axis=1)
            sheets["by_year"] = wide(named.set_index("measure", append=True).swaplevel())
        for name in sheets.keys() & {"responses", "variance_shares"}:
            sheets[name] = wide(
                report.shock_tables(tuple(levels.values()))[name].set_axis(list(levels), axis=1)
            )
        if report.sources is not None:
            sheets["uncertainty"] = report.sources.T.rename_axis(["figure", "source"])
        return sheets

    def write_files(self, folder: Path) -> None:
        """Write the tables, the workbook, and each chart with its data."""
        for name in (*CSV_TABLES, *_OF_SCENARIOS):
            if name in self.report.tables:
                write_csv(self.report.tables[name], folder / f"{name}.csv")
        write_workbook(self._sheets(), folder / "tables.xlsx")
        (charts := folder / "charts").mkdir()
        with self.report.style.applied():
            for number, picture in enumerate(self.pictures, 1):
                name = _file_name(number, picture.title)
                (charts / f"{name}.svg").write_bytes(picture.svg)
                write_csv(picture.data, charts / f"{name}.csv")
