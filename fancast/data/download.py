"""Series from outside services, with a cache on disk that only a good answer replaces."""

import contextlib
import os
import time
from pathlib import Path

import pandas as pd

from fancast.data.dates import PER_YEAR, HalfYearly
from fancast.data.online.client import Client, Unavailable
from fancast.data.online.sdmx import read_sdmx
from fancast.data.online.services import ADDRESSES as ADDRESSES
from fancast.data.online.services import SDMX, Source, fetch, parse_source
from fancast.data.reading.reader import read_content
from fancast.data.reading.series import Request
from fancast.errors import InputError, require_choice, require_finite, require_positive, warn
from fancast.saving.files import FilePath, replacing

_LONGEST_TIMEOUT = 86_400  # seconds; sockets refuse far larger ones


def _frame(source: Source, content: bytes, freq: str | None) -> pd.DataFrame:
    if source.service in SDMX:
        return read_sdmx(content, source.code.partition("/")[2], freq)
    return read_content(content, Request(freq))


def _holds_series(source: Source, content: bytes) -> bool:
    """Whether a file has dated numbers, at any frequency."""
    for freq in reversed(PER_YEAR):
        with contextlib.suppress(InputError):
            return not _frame(source, content, freq).empty
    return False


def _copy(path: Path) -> tuple[bytes, float]:
    """The cached copy, and its age in hours."""
    try:
        return path.read_bytes(), max(time.time() - path.stat().st_mtime, 0) / 3600
    except OSError:
        return b"", float("inf")


def _cached(source: Source, copy: bytes, freq: str | None) -> pd.DataFrame | None:
    """The frame in a copy, or None if it is absent or spoilt."""
    try:
        return _frame(source, copy, freq)
    except InputError:
        if _holds_series(source, copy):
            raise
    return None


def _keep(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as temporary:
            temporary.write_bytes(content)
    except InputError as error:
        warn(f"{error} The download was not cached; set cache= or FANCAST_CACHE.")


def _fresh(source: Source, freq: str | None, client: Client, path: Path) -> pd.DataFrame:
    """Ask the service, and cache its answer if that is good."""
    content = fetch(source, client)
    try:
        data = _frame(source, content, freq)
    except HalfYearly:
        raise
    except InputError as error:
        if not _holds_series(source, content):
            raise Unavailable(
                "The answer was not a table of dates and numbers. Check the code, or try later."
            ) from error
        if not path.is_file():  # the fault is in `freq`, so spare the next try a request
            _keep(path, content)
        raise Unavailable(str(error)) from error
    _keep(path, content)
    return data


def download(
    source: str,
    freq: str | None = None,
    *,
    max_age: float = 24,
    timeout: float = 30,
    cache: FilePath | None = None,
    user_agent: str | None = None,
) -> pd.DataFrame:
    """Download a series from FRED, the ONS, the Bank of England, the ECB, Eurostat, OECD or BIS.

    Parameters
    ----------
    source : str
        Such as "fred:CPIAUCSL", "ons:D7BT" or "boe:IUDBEDR". An ONS series that is in several data
        sets needs one named: "ons:ABMI/QNA". The services "ecb", "eurostat", "oecd" and "bis" take
        an SDMX data flow and key, as in "bis:WS_CBPOL/M.GB+US", and give a column for each series.
        "alfred:GDPC1/2010Q1:2020Q4" gives a column for each of FRED's vintages in the middle of
        those quarters, for `read_vintages`. It takes months too, or days joined by "+".
    freq : {"Y", "Q", "M"}, optional
        As for `read`.
    max_age : float
        Hours for which a cached copy serves. An older one is used, with a warning, only if the
        service cannot be reached or its answer holds no numbers.
    timeout : float
        Seconds to allow each request. It is tried again only within that time.
    cache : path, optional
        By default the folder in ``FANCAST_CACHE``, or ``~/.cache/fancast``.
    user_agent : str, optional
        How to introduce yourself to the service. By default ``FANCAST_USER_AGENT``, if it is set.

    Returns
    -------
    DataFrame
    """
    wanted = parse_source(source)
    require_choice("freq", freq, (None, *PER_YEAR))
    if not isinstance(user_agent, str | None):
        raise InputError(f"user_agent must be text, not {user_agent!r}.")
    client = Client(min(require_positive("timeout", timeout), _LONGEST_TIMEOUT), user_agent)
    folder = Path(cache or os.environ.get("FANCAST_CACHE") or "~/.cache/fancast").expanduser()
    copy, age = _copy(path := folder / wanted.file_name)
    is_recent = age < require_finite("max_age", max_age)
    try:
        if is_recent and (data := _cached(wanted, copy, freq)) is not None:
            return data
        try:
            return _fresh(wanted, freq, client, path)
        except Unavailable as error:
            if (data := _cached(wanted, copy, freq)) is None:
                raise
            warn(f"Using a copy of {source} that is {age / 24:.1f} days old. {error}")
            return data
    except InputError as error:
        raise InputError(f"Cannot download {source}. {error}") from error
