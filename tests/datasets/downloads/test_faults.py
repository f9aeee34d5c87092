import random
import socket
import ssl
from email.utils import formatdate
from types import SimpleNamespace

import pytest
import requests

from posevi import InputError
from posevi.datasets.downloads import remote_zip
from posevi.datasets.downloads.http_faults import explain, without_secrets
from tests.datasets import made_up
from tests.datasets.loopback import serving

CONTENT = random.Random(0).randbytes(100_000)  # more than comes with the table of contents


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(remote_zip, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def server(tmp_path, monkeypatch, pauses):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(made_up.pack({"a.zip": {"member": CONTENT}}, tmp_path)) as running:
        yield running


@pytest.fixture
def deaf_port():
    """A port that this test has bound, and that does not listen."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


def download(link):
    with requests.Session() as session:
        secret = link.replace("://", "://me:hush@") + "?token=hush"
        return remote_zip.RemoteArchive(secret, session).download("member")


def complaint(link):
    with pytest.raises(InputError) as raised:
        download(link)
    assert "hush" not in str(raised.value) and "zip archive" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize("status", [403, 407, 429, 503])
@pytest.mark.parametrize("after", [0, 1, 2])
def test_a_refusal_is_named_whichever_request_meets_it(server, status, after):
    server.refuses = lambda: len(server.bodies) >= after and (status, {})
    assert f"answers {status}" in complaint(server.link("a.zip"))


@pytest.mark.parametrize("request_number", [0, 1, 2])
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(server, pauses, monkeypatch, request_number, as_date):
    now, later = (formatdate(10**9 + seconds, usegmt=True) for seconds in (0, 60))
    monkeypatch.setattr(server.RequestHandlerClass, "date_time_string", lambda handler: now)
    header = {"Retry-After": later if as_date else 60}
    server.refuses = lambda: len(server.bodies) == request_number and (429, header)
    assert download(server.link("a.zip")) == CONTENT
    assert pauses == [60]


def test_a_long_wait_is_left_to_the_user(server, pauses):
    server.refuses = lambda: (503, {"Retry-After": 3600})
    assert "wait 3600 s" in complaint(server.link("a.zip")) and pauses == []


@pytest.mark.parametrize("header", ["soon", "-5", "Mon, 01 Jan 99999 00:00:00 GMT"])
def test_a_senseless_retry_after_is_ignored(server, pauses, header):
    server.refuses = lambda: (503, {"Retry-After": header})
    assert "503" in complaint(server.link("a.zip")) and tuple(pauses) == remote_zip.PAUSES_S


def test_a_failed_handshake_is_named(server, monkeypatch):
    def answer_in_the_clear(handler):
        handler.connection.recv(4096)
        handler.wfile.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        # Wait for the client to hang up. Closing with unread data would reset the connection.
        while handler.connection.recv(4096):
            pass

    monkeypatch.setattr(server.RequestHandlerClass, "handle", answer_in_the_clear)
    assert "TLS" in complaint(server.link("a.zip").replace("http:", "https:"))


def test_a_refused_connection_is_named(server, deaf_port):
    assert "refuses the connection" in complaint(f"http://127.0.0.1:{deaf_port}/a.zip")


def test_a_proxy_that_is_down_is_named(server, deaf_port, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://me:hush@127.0.0.1:{deaf_port}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert "HTTP_PROXY" in complaint(server.link("a.zip"))


@pytest.mark.parametrize(
    ("inner", "words"),
    [
        (ssl.SSLCertVerificationError(), "certificate"),
        (socket.gaierror(), "name is unknown"),
        (TimeoutError(), "silent"),
    ],
)
def test_the_innermost_cause_is_found(inner, words):
    outer = requests.ConnectionError()
    outer.__context__ = inner
    assert words in explain(outer)[0]


@pytest.mark.parametrize("start", ["https://", "ftp://", "htps://", "https:/", ""])
@pytest.mark.parametrize("password", ["hush", "hush/x", "12/hush", "hush?x", "1#hush", "a@hush/x"])
def test_no_password_is_shown_however_the_link_is_mistyped(start, password):
    try:
        shown = without_secrets(f"{start}me:{password}@host.invalid/a.zip")
    except InputError as error:
        shown = str(error)
    assert "hush" not in shown
