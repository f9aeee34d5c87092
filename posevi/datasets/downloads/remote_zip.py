"""A zip archive on a web server, read member by member with HTTP range requests."""

import logging
import time
import zipfile
from collections.abc import Callable
from typing import Any, TypeVar

import remotezip
import requests
import urllib3

from posevi.datasets.downloads import http_faults
from posevi.datasets.downloads.http_faults import without_secrets
from posevi.errors import InputError
from posevi.formats.file_tree import ZIP_ERRORS, Archive, InArchive, check_index_size, read_stated

Result = TypeVar("Result")

PAUSES_S = (0.25, 1.0, 3.0)  # the pause before each retry
LONGEST_WAIT_S = 120  # the longest Retry-After that is waited for
_TRANSIENT_ERRORS = (*ZIP_ERRORS, remotezip.RemoteZipError, urllib3.exceptions.HTTPError)


class RemoteArchive(Archive):
    """A remote zip that retries failed requests. Messages show its link `without_secrets`."""

    def __init__(self, url: str, session: requests.Session) -> None:
        self._url, self._session, self.label = url, session, without_secrets(url)
        super().__init__(self._with_retries(self._connect, self.label), self.label)
        self._connected = True

    def download(self, path: str) -> bytes:
        """Download a member, and verify its CRC-32."""

        def attempt() -> bytes:
            if not self._connected:  # remotezip cannot continue after a broken response
                self.zip = self._connect()
            self._connected = False
            content = read_stated(InArchive(self, path), self.files[path].file_size)
            self._connected = True
            return content

        return self._with_retries(attempt, f"{path} from {self.label}")

    def _connect(self) -> zipfile.ZipFile:
        return remotezip.RemoteZip(
            self._url,
            session=self._session,
            fetcher=_Fetcher,
            support_suffix_range=False,
            timeout=http_faults.TIMEOUT_S,
            headers={"Accept-Encoding": "identity"},
        )

    def _with_retries(self, attempt: Callable[[], Result], what: str) -> Result:
        pauses = list(PAUSES_S)
        while True:
            try:
                return attempt()
            except InputError:
                raise
            except _TRANSIENT_ERRORS as error:
                cause, remedy = http_faults.explain(error)
                if (asked := http_faults.retry_after_s(error)) > 0:
                    cause += f" and asks to wait {asked:.0f} s"
                if not pauses or asked > LONGEST_WAIT_S:
                    raise InputError(
                        f"Cannot fetch {what}: {cause}. "
                        f"{remedy}, then repeat the command: it resumes where it stopped."
                    ) from None
            if asked > 0:
                logging.getLogger("posevi").info(f"Waiting, as {cause}.")
            time.sleep(max(pauses.pop(0), asked))


class _Fetcher(remotezip.RemoteFetcher):
    def get_file_size(self) -> int:
        """Get the size by requesting one byte.

        Signed links refuse HEAD requests, and this also shows whether the server supports ranges.
        """
        with self._session.get(self._url, stream=True, **self.prepare_request((0, 0))) as answer:
            size = answer.headers.get("Content-Range", "").rpartition("/")[2]
            if answer.status_code == requests.codes.partial_content and size.isdecimal():
                return int(size)
            if http_faults.is_busy(answer):
                answer.raise_for_status()
            raise InputError(f"{without_secrets(self._url)}: {_refusal(answer)}")

    def fetch(self, data_range: tuple[int, int | None], stream: bool = False) -> Any:
        first, last = data_range
        if not stream and last is not None:  # only members are streamed
            check_index_size(last - first, without_secrets(self._url))
        try:
            return super().fetch(data_range, stream)
        except OSError as error:  # zipfile would report an OSError as a file that is too short
            raise remotezip.RemoteIOError from error


def _refusal(answer: requests.Response) -> str:
    if not answer.ok:
        return "{}. {}.".format(*http_faults.explain_status(answer))
    if "html" in answer.headers.get("Content-Type", ""):
        return "this is a web page, not an archive. Sign in at KITTI and copy the .zip file's link."
    return (
        "the server does not support range requests, so single frames cannot be fetched. "
        "Download the whole archive and give it to --data; it need not be unpacked."
    )
