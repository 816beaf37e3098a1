"""Saved reports and dashboards."""

from pathlib import Path

from fancast.saving.files import FilePath, replacing, require_own_file

_DASHBOARD = "<title>Diagnostics</title>"


def write_page(page: str, path: FilePath) -> None:
    """Write a web page, which may replace only one of its own kind."""
    opening, dashboard = page.partition("<title>")[0], _DASHBOARD in page

    def holds(file: Path) -> bool:
        with file.open(encoding="utf-8", errors="replace") as text:
            start = text.read(len(opening + _DASHBOARD))
        return start.startswith(opening) and start.endswith(_DASHBOARD) == dashboard

    require_own_file(path, "dashboard" if dashboard else "report", ".html", holds)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
