"""Messages for failed requests. Those of `requests` quote the link, which may hold secrets."""

import socket
import ssl
import time
import zipfile
from collections.abc import Iterator
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import urlsplit

import requests
import urllib3

from posevi.errors import InputError

TIMEOUT_S = 30

_CHECK = "Check the link and the connection"
# The first row that matches any exception in the chain gives the cause and the advice.
_CAUSES = (
    (
        requests.exceptions.ProxyError,
        "the proxy cannot be reached or refuses the request",
        "Check HTTPS_PROXY and HTTP_PROXY",
    ),
    (
        ssl.SSLCertVerificationError,
        "the server's TLS certificate is not trusted",
        "If your network inspects traffic, name its certificate in REQUESTS_CA_BUNDLE",
    ),
    (
        (requests.exceptions.SSLError, ssl.SSLError),
        "no secure (TLS) connection could be made",
        _CHECK,
    ),
    (socket.gaierror, "the server's name is unknown", _CHECK),
    (ConnectionRefusedError, "the server refuses the connection", _CHECK),
    ((requests.Timeout, TimeoutError), f"the server was silent for {TIMEOUT_S} seconds", _CHECK),
    (requests.TooManyRedirects, "the link redirects without end", "Ask for a fresh link"),
    (
        (OSError, EOFError, urllib3.exceptions.HTTPError),
        "the connection failed or was dropped",
        _CHECK,
    ),
)


def explain(error: BaseException) -> tuple[str, str]:
    """The cause of a failed request, and advice for the user."""
    if (answer := _answer(error)) is not None:
        return explain_status(answer)
    if isinstance(error, zipfile.BadZipFile) and "CRC" in str(error):
        return "it fails its checksum", _CHECK
    if not isinstance(error, zipfile.BadZipFile):
        for kinds, cause, remedy in _CAUSES:
            if any(isinstance(link, kinds) for link in _chain(error)):
                return cause, remedy
    return "the server sends no valid zip archive", _CHECK


def explain_status(answer: requests.Response) -> tuple[str, str]:
    status = f"{answer.status_code} {answer.reason}"
    if answer.status_code == requests.codes.proxy_authentication_required:
        return f"the proxy answers {status}", "Check the login in HTTPS_PROXY and HTTP_PROXY"
    if is_busy(answer):
        return f"the server answers {status}", "Wait a while"
    return f"the server answers {status}", "Check the link, or ask KITTI's site for a fresh one"


def is_busy(answer: requests.Response) -> bool:
    """Whether the same request may succeed later."""
    return answer.status_code >= 500 or answer.status_code in (408, 429)


def retry_after_s(error: BaseException) -> float:
    """How long the server asked us to wait, in seconds or until a date; 0 if it did not."""
    if (answer := _answer(error)) is None:
        return 0.0
    asked = answer.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    try:
        # Compare with the server's clock, which may differ from this machine's.
        until, now = parsedate_tz(asked), parsedate_tz(answer.headers.get("Date", ""))
        return (
            max(mktime_tz(until) - (mktime_tz(now) if now else time.time()), 0.0) if until else 0.0
        )
    except (ValueError, OverflowError):
        return 0.0


def without_secrets(url: str) -> str:
    """The link as it may be shown: with neither a login nor a query, which may hold a token."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            # A password that contains / ? or # ends the host early, so part of it would be shown.
            if ":" in parts.netloc and url.count("@") > parts.netloc.count("@"):
                return "the link"
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    except ValueError:
        pass
    if "@" in url:
        raise InputError(
            "A link with a login is not a valid http or https link. "
            "In a password, write / as %2F, ? as %3F, # as %23 and @ as %40."
        )
    raise InputError(
        f"{url.partition('?')[0]} is not an http or https link. "
        "An archive that is already on disk goes straight to --data."
    )


def _answer(error: BaseException) -> requests.Response | None:
    return next((e.response for e in _chain(error) if isinstance(e, requests.HTTPError)), None)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
