"""One patient HTTP request: retries, a deadline, and the certificates that the machine trusts."""

import contextlib
import html
import os
import re
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self

import requests
import truststore
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader, MaxRetryError

from fancast.data.reading.cells import LARGEST_FILE
from fancast.errors import InputError

RETRIES = 3
BACKOFF = 0.5  #: seconds; the pauses are 0, then twice this, then four times
_PASSING = (408, 429, 500, 502, 503, 504)
_AGENT_ADVICE = "If that persists, try another user_agent= or FANCAST_USER_AGENT."
SIZE_ADVICE = (
    "Ask for fewer series, with a narrower key: fill its empty places, or join fewer codes."
)
_JSON_WORDS = re.compile(
    r'(?i)"\w*(?:message|label|detail|description|title|text|error)s?"[\s:\[]*"((?:\\.|[^"\\])*)"'
)
_WEB_PAGE = re.compile(rb"(?is)[^<,]{0,200}(<[?!][^>]*>\s*)*<(!doctype html|html|head|body|div)\b")


class Unavailable(InputError):
    """The service gave no usable answer, as opposed to answering that there is no such series."""


def trust() -> ssl.SSLContext:
    """The system's certificates, to which requests adds its own or those of REQUESTS_CA_BUNDLE.

    Unlike the default context of Python 3.13, it does not set VERIFY_X509_STRICT, which many
    corporate authorities fail. Chains and host names are verified as ever.
    """
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


class _Adapter(HTTPAdapter):
    """Uses `trust`, with or without a proxy."""

    def init_poolmanager(self, *args: Any, **options: Any) -> None:
        super().init_poolmanager(*args, **options, ssl_context=trust())

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        return super().proxy_manager_for(proxy, **options, ssl_context=trust())


class _Retry(urllib3.Retry):
    """Retries that stop, rather than wait past a deadline or come back sooner than asked."""

    deadline = 0.0

    def new(self, **changes: Any) -> Self:
        retry = super().new(**changes)
        retry.deadline = self.deadline
        return retry

    def get_retry_after(self, response: Any) -> float | None:
        try:
            return super().get_retry_after(response)
        except (InvalidHeader, ValueError, OverflowError):
            return None

    def increment(self, method: Any = None, url: Any = None, *args: Any, **named: Any) -> Self:
        retry, response = super().increment(method, url, *args, **named), named.get("response")
        asked = None if response is None else self.get_retry_after(response)
        if time.monotonic() + (asked or retry.get_backoff_time()) >= self.deadline:
            raise MaxRetryError(named["_pool"], url, named.get("error"))
        return retry


def _cause(error: BaseException) -> str:
    """The innermost reason for a failure, which names no proxy and so no password."""
    while inner := getattr(error, "reason", None) or error.__cause__ or error.__context__:
        if not isinstance(inner, BaseException):
            break
        error = inner
    return str(getattr(error, "verify_message", None) or getattr(error, "strerror", None) or error)


def _explanation(body: bytes) -> str:
    """What a service says of a fault, in JSON, XML or plain text, as a sentence to add to ours."""
    text = "" if _WEB_PAGE.match(body) else body[:10_000].decode(errors="replace")
    if text.lstrip().startswith(("{", "[")):
        text = " ".join(_JSON_WORDS.findall(text)).replace('\\"', '"')
    words = html.unescape(re.sub(r"<!\[CDATA\[|\]\]>|<[^<>]*>", " ", text)).split()
    text = "".join(filter(str.isprintable, " ".join(words)))
    return f' It says: "{text[:300]}"' if text else ""


def _require_success(response: requests.Response, deadline: float) -> None:
    status = response.status_code
    if status in (400, 404, 422):
        said = ""
        with contextlib.suppress(Unavailable):  # the status is an answer, even with no body
            said = _explanation(_body(response, deadline))
        raise InputError(f"The service has no such series ({status}). Check the code.{said}")
    if status != 200:
        advice = {403: f" {_AGENT_ADVICE}", 413: f" {SIZE_ADVICE}"}.get(status, "")
        if wait := response.headers.get("Retry-After", "")[:40]:
            advice += f" It asks for no request before {wait}{' seconds' * wait.isdigit()}."
        raise Unavailable(f"The service answered {status} {response.reason}.{advice}")


def _body(response: requests.Response, deadline: float) -> bytes:
    content = bytearray()
    try:
        while chunk := response.raw.read1(1 << 16, decode_content=True):
            content += chunk
            if len(content) > LARGEST_FILE:
                raise Unavailable(f"The answer is over {LARGEST_FILE // 10**6} MB. Ask for less.")
            if time.monotonic() > deadline:
                raise Unavailable("The answer was too slow. Raise timeout=.")
    except (urllib3.exceptions.HTTPError, OSError) as error:
        raise Unavailable(f"The answer was cut short ({_cause(error)}).") from error
    return bytes(content)


@dataclass(frozen=True)
class Client:
    """How to ask. `timeout` is the seconds within which a request may be tried again."""

    timeout: float
    user_agent: str | None = None

    def _agent(self, plain: bool) -> str:
        library = requests.utils.default_user_agent()
        own = library if plain else f"fancast/{version('fancast')} {library}"
        agent = (self.user_agent or os.environ.get("FANCAST_USER_AGENT") or own).strip()
        if not (agent and agent.isascii() and agent.isprintable()):
            raise InputError(f"The user agent must be one line of ASCII text, not {agent!r}.")
        return agent

    def get(self, address: str, query: Mapping[str, str], plain_agent: bool = False) -> bytes:
        """The body of an answer. `plain_agent` leaves our name out of the default User-Agent."""
        retry = _Retry(
            RETRIES,
            other=0,
            status_forcelist=_PASSING,
            backoff_factor=BACKOFF,
            raise_on_status=False,
        )
        retry.deadline = time.monotonic() + self.timeout
        headers = {"User-Agent": self._agent(plain_agent)}
        try:
            with requests.Session() as session:
                for scheme in ("https://", "http://"):
                    session.mount(scheme, _Adapter(max_retries=retry))
                with session.get(
                    address, params=query, headers=headers, timeout=self.timeout, stream=True
                ) as response:
                    _require_success(response, retry.deadline)
                    body = _body(response, retry.deadline)
        except requests.exceptions.SSLError as error:
            raise Unavailable(
                f"The service's certificate could not be verified ({_cause(error)}). Behind a "
                "corporate proxy, set REQUESTS_CA_BUNDLE to the file of its certificate authority."
            ) from error
        except (requests.exceptions.ProxyError, requests.exceptions.InvalidURL) as error:
            raise Unavailable(
                "The proxy could not be used. Check HTTPS_PROXY, with any name and password in it."
            ) from error
        except (OSError, urllib3.exceptions.HTTPError) as error:
            cause = _cause(error)
            advice = f" {_AGENT_ADVICE}" if "timed out" in cause else ""
            raise Unavailable(f"The service could not be reached ({cause}).{advice}") from error
        if _WEB_PAGE.match(body):
            raise Unavailable(
                "The answer was a web page, not a table. Check the code. A service may also answer "
                f"so to a user agent that it does not know. {_AGENT_ADVICE}"
            )
        return body
