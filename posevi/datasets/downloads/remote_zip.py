"""A zip archive on a web server, read member by member with HTTP range requests."""

import time
import zipfile
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import remotezip
import requests
import urllib3

from posevi.errors import InputError
from posevi.formats.file_tree import ZIP_ERRORS, Archive, InArchive, check_index_size, read_stated

Result = TypeVar("Result")

PAUSES_S = (0.25, 1.0, 3.0)  # before each further attempt
_TIMEOUT_S = 30
_PASSING_FAULTS = (*ZIP_ERRORS, remotezip.RemoteZipError, urllib3.exceptions.HTTPError)


class RemoteArchive(Archive):
    """Messages show the link without its query, which may hold the user's token."""

    def __init__(self, url: str, session: requests.Session) -> None:
        self._url, self._session, self.label = url, session, _without_secrets(url)
        super().__init__(self._persist(self._connect, self.label), self.label)
        self._connected = True

    def download(self, path: str) -> bytes:
        """A member, verified against its CRC-32."""

        def attempt() -> bytes:
            if not self._connected:  # remotezip cannot go on after a broken response
                self.zip = self._connect()
            self._connected = False
            content = read_stated(InArchive(self, path), self.files[path].file_size)
            self._connected = True
            return content

        return self._persist(attempt, f"{path} from {self.label}")

    def _connect(self) -> zipfile.ZipFile:
        return remotezip.RemoteZip(
            self._url,
            session=self._session,
            fetcher=_Fetcher,
            support_suffix_range=False,
            timeout=_TIMEOUT_S,
            headers={"Accept-Encoding": "identity"},
        )

    def _persist(self, attempt: Callable[[], Result], what: str) -> Result:
        pauses = list(PAUSES_S)
        while True:
            try:
                return attempt()
            except InputError:
                raise
            except _PASSING_FAULTS as error:
                if not pauses:
                    raise InputError(
                        f"Cannot fetch {what}: {_cause(error)}. Check the link and the "
                        "connection, then repeat the command: it resumes where it stopped."
                    ) from error
                time.sleep(pauses.pop(0))


class _Fetcher(remotezip.RemoteFetcher):
    def get_file_size(self) -> int:
        """By asking for one byte: signed links refuse HEAD, and this shows if ranges work."""
        with self._session.get(self._url, stream=True, **self.prepare_request((0, 0))) as answer:
            size = answer.headers.get("Content-Range", "").rpartition("/")[2]
            if answer.status_code == requests.codes.partial_content and size.isdecimal():
                return int(size)
            if answer.status_code >= 500 or answer.status_code == requests.codes.too_many:
                answer.raise_for_status()
            raise InputError(f"{_without_secrets(self._url)}: {_refusal(answer)}")

    def fetch(self, data_range: tuple[int, int | None], stream: bool = False) -> Any:
        first, last = data_range
        if not stream and last is not None:  # only members are streamed
            check_index_size(last - first, _without_secrets(self._url))
        return super().fetch(data_range, stream)


def _refusal(answer: requests.Response) -> str:
    if not answer.ok:
        return (
            f"the server answers {answer.status_code} {answer.reason}. "
            "Check the link, or ask KITTI's site for a fresh one."
        )
    if "html" in answer.headers.get("Content-Type", ""):
        return "this is a web page, not an archive. Sign in at KITTI and copy the .zip file's link."
    return (
        "the server does not support range requests, so single frames cannot be fetched. "
        "Download the whole archive and give it to --data; it need not be unpacked."
    )


def _cause(error: BaseException) -> str:
    """In our words, since those of requests quote the whole link."""
    if isinstance(error, remotezip.RemoteIOError) and error.__context__:
        error = error.__context__
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answers {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made"
    if isinstance(error, requests.Timeout | urllib3.exceptions.TimeoutError):
        return f"the server was silent for {_TIMEOUT_S} seconds"
    if isinstance(error, OSError | EOFError | urllib3.exceptions.HTTPError):
        return "the connection failed or was dropped"
    if "CRC" in str(error):
        return "it fails its checksum"
    return f"the server sends no sound zip archive ({error})"


def _without_secrets(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    except ValueError:
        pass
    raise InputError(
        f"{url.partition('?')[0]} is not an http or https link. "
        "An archive that is already on disk goes straight to --data."
    )
