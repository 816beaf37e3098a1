"""A report as Chromium prints it."""

import os
import shutil
import subprocess

import pytest

needs_printer = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")),
    reason="needs chromium and poppler",
)


def printed(page, folder, *options):
    """Its text, with a form feed after each page. `options` are those of pdftotext."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={folder / 'profile'}", f"--print-to-pdf={folder / 'page.pdf'}"]
    subprocess.run(
        ["chromium", *flags, page.as_uri()], check=True, capture_output=True, timeout=300
    )
    return subprocess.check_output(["pdftotext", *options, folder / "page.pdf", "-"], text=True)
