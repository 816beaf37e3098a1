"""A mock of every service, on this machine."""

import gzip
import json
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import pytest

from fancast.data.online import client
from fancast.data.online.services import ADDRESSES

PAGES = [f"/economy/timeseries/{page}" for page in ("abcd/qna", "abcd/pn2", "abcd5/lms")]
ANSWERS = {
    "fred": "observation_date,CPI\n2004-01-01,1\n2004-02-01,2\n2004-03-01,6\n",
    "boe": "DATE,IUDBEDR\n02 Jan 1975,11.5\n03 Jan 1975,11.25\n",
    "ons": '"Title","A series"\n"CDID","ABCD"\n"2004","5"\n"2004 Q1","1"\n"2004 Q2","2"\n',
    "ons-search": json.dumps({"items": [{"uri": page} for page in PAGES]}),
}


class Asked(NamedTuple):
    path: str
    query: dict
    agent: str
    time: float


class Mock(BaseHTTPRequestHandler):
    """Answers in the ways listed in the server's `script`, and after that as its `mode` says.

    A way is a status, a status and its Retry-After, or one of the words below.
    """

    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        path, query = self.path.partition("?")[0], dict(parse_qsl(address.query))
        server.requests.append(Asked(path, query, self.headers["User-Agent"], time.monotonic()))
        mode = server.script.pop(0) if server.script else server.mode
        mode, wait = mode if isinstance(mode, tuple) else (mode, None)
        if mode in ("silent", "drop"):
            server.finished.wait(5 * (mode == "silent"))
            return
        answer = server.answers[address.path.split("/")[1]]
        body = (answer(query) if callable(answer) else answer).encode()
        self.send_response(mode if isinstance(mode, int) else 200)
        if wait is not None:
            self.send_header("Retry-After", wait)
        if mode == "gzip":
            body = gzip.compress(body)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body) + (mode == "cut")))
        self.end_headers()
        while mode == "trickle" and body and not server.finished.wait(0.05):
            self.wfile.write(body[:1])
            body = body[1:]
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Start a mock, with TLS if given a context, and send every request to it."""
    for name in list(os.environ):
        if name.upper().endswith(("_PROXY", "_CA_BUNDLE", "FANCAST_USER_AGENT")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("FANCAST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(client, "BACKOFF", 0.001)
    started = []

    def start(context=None):
        started.append(mock := ThreadingHTTPServer(("127.0.0.1", 0), Mock))
        mock.mode, mock.script, mock.requests, mock.answers = 200, [], [], dict(ANSWERS)
        mock.finished, mock.handle_error = threading.Event(), lambda *_: None
        if context:
            mock.socket = context.wrap_socket(mock.socket, server_side=True)
        mock.address = f"{'https' if context else 'http'}://127.0.0.1:{mock.server_port}"
        for name in ADDRESSES:
            monkeypatch.setitem(ADDRESSES, name, f"{mock.address}/{name}")
        threading.Thread(target=mock.serve_forever, args=(0.01,)).start()
        return mock

    yield start
    for mock in started:
        mock.finished.set()
        mock.shutdown()
        mock.server_close()


@pytest.fixture(autouse=True)
def server(serve):
    return serve()
