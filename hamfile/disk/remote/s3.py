"""S3 through s3fs's client. Its files and listings are not used: they cache, and cannot be
made conditional."""

import errno
import os
import time
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from hashlib import md5
from typing import Any
from urllib.parse import unquote, urlencode

import fsspec  # type: ignore[import-untyped]
from botocore import exceptions  # type: ignore[import-untyped]
from botocore.config import Config  # type: ignore[import-untyped]
from fsspec.asyn import sync  # type: ignore[import-untyped]
from s3fs import S3FileSystem  # type: ignore[import-untyped]
from xxhash import xxh3_128

from hamfile.disk.base import Output
from hamfile.disk.output import already_exists
from hamfile.disk.remote.service import CONNECT_TIMEOUT, READ_TIMEOUT, Location, Version
from hamfile.errors import ArchivedError, BusyError, HamfileError
from hamfile.format.geometry import KIB, MIB, round_up
from hamfile.urls import parse

MAX_PARTS = 10_000
_ATTEMPTS = 3
# A stalled upload or a trickle trips no socket's timeout, so each request has a deadline too.
_PATIENCE, _SLOWEST_RATE = 300, 64 * KIB
#: S3 serves no client whose clock is further off, in seconds.
_CLOCK_SKEW = 900
_ARCHIVE_CLASSES = ("GLACIER", "DEEP_ARCHIVE")
_KEPT = (
    "BucketKeyEnabled",
    "CacheControl",
    "ContentDisposition",
    "ContentEncoding",
    "ContentLanguage",
    "ContentType",
    "Expires",
    "Metadata",
    "ObjectLockLegalHoldStatus",
    "ObjectLockMode",
    "ObjectLockRetainUntilDate",
    "SSEKMSKeyId",
    "ServerSideEncryption",
    "StorageClass",
    "WebsiteRedirectLocation",
)
_BAD_CREDENTIALS = ("ExpiredToken", "InvalidToken", "AuthorizationHeaderMalformed")
_NO_CREDENTIALS = (exceptions.NoCredentialsError, exceptions.PartialCredentialsError)
_NO_ANSWER = (exceptions.ConnectionError, exceptions.HTTPClientError, fsspec.FSTimeoutError)


class _Declined(Exception):
    """The service answered with one of the statuses that the caller was prepared for."""

    def __init__(self, status: int) -> None:
        self.status = status


def part_size(parts_sent: int, size: int | None = None) -> int:
    """Return the size of an upload's next part.

    Parts are equal, as R2 demands, with room for a quarter more than the `size` expected. If that
    is not known, they must grow: 10,000 of them then hold 3.8 TiB.
    """
    if size is None:
        return min(8 * MIB << parts_sent // 1000, 1024 * MIB)
    return max(8 * MIB, round_up(size * 5 // 4 // MAX_PARTS + 1, MIB))


class S3Location(Location):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        _, login, place, query = parse(url)
        self._bucket, _, self._key = (place + query).partition("/")
        if not self._bucket or "?" in self._bucket:
            raise HamfileError("it names no bucket; write it like s3://bucket/key")
        settings = [item for item in os.environ.items() if item[0].startswith("AWS_")]
        self._fs = _connect(login, (os.getpid(), repr(settings), repr(fsspec.config.conf)))

    def version(self) -> Version | None:
        if not self._key:
            return None
        try:
            head = self.call("head_object", 404)
        except _Declined:
            return None
        return _version_of(head, head["ContentLength"])

    def fetch(self, version: Version, start: int, end: int) -> bytes:
        for _ in range(_ATTEMPTS):  # botocore does not try again once the body has begun
            try:
                answer = self.call(
                    "get_object", 404, 412, Range=f"bytes={start}-{end - 1}", IfMatch=version.tag
                )
            except _Declined:
                raise BusyError from None
            try:
                data: bytes = sync(
                    self._fs.loop, _read_body, answer, end - start, timeout=_deadline(end - start)
                )
            except Exception as error:
                failure = error
                continue
            if answer.get("ETag", version.tag) != version.tag:
                raise BusyError
            if len(data) == end - start:
                return data
            failure = EOFError(f"it did not send the {end - start} bytes that were asked for")
        raise self.unreachable(failure)

    def objects(self) -> Iterator[tuple[str, Version]]:
        prefix = self._key and self._key.removesuffix("/") + "/"
        onward: dict[str, str] = {}
        while True:
            page = self.call("list_objects_v2", Prefix=prefix, **onward)
            for entry in page.get("Contents", ()):
                if not entry["Key"].endswith("/"):  # a console's stand-in for a folder
                    yield entry["Key"][len(prefix) :], _version_of(entry, entry["Size"])
            if not page.get("IsTruncated"):
                return
            if not page.get("NextContinuationToken"):
                raise self.failed(EOFError("the service does not give the rest of the listing"))
            onward = {"ContinuationToken": page["NextContinuationToken"]}

    def create(self, *, overwrite: bool, size: int | None) -> Output:
        if not self._key:
            raise IsADirectoryError(errno.EISDIR, "it is a bucket; name an object", self.shown)
        if size is None and getattr(self._fs, "fixed_upload_size", False):
            size = self._fs.default_block_size * MAX_PARTS * 4 // 5 - MAX_PARTS
        if overwrite:
            return _Upload(self, lambda: None, {}, {}, size)
        with suppress(PermissionError):  # see `_Upload._finish`
            self.require_free()
        return _Upload(self, self.require_free, {"IfNoneMatch": "*"}, {}, size)

    def replace(self, version: Version) -> Output:
        unchanged = partial(self.require_version, version)
        return _Upload(self, unchanged, {"IfMatch": version.tag}, self._properties(), version.size)

    def call(self, method: str, *foreseen: int, **parameters: Any) -> Any:
        if method != "list_objects_v2":
            parameters["Key"] = self._key
        deadline = _deadline(len(parameters.get("Body", b"")))
        try:
            return self._fs.call_s3(method, Bucket=self._bucket, timeout=deadline, **parameters)
        except Exception as error:
            failure = self._translate(error, foreseen)
        raise failure  # out here, it has no context that could quote a credential

    def _translate(self, error: BaseException, foreseen: tuple[int, ...]) -> Exception:
        """Turn a failure into hamfile's error, going by the service's own answer.

        s3fs turns many into EIO or `FileNotFoundError`.
        """
        if isinstance(error.__cause__, exceptions.ClientError):
            error = error.__cause__
        answer = getattr(error, "response", None) or {}
        status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        code = answer.get("Error", {}).get("Code")
        if code == "NoSuchBucket":
            return HamfileError(
                f"there is no bucket {self._bucket}; check the URL and the endpoint"
            )
        if code == "InvalidObjectState":
            return ArchivedError("it is in an archive class that cannot be read; restore it first")
        if code == "InvalidPart":
            return HamfileError(
                "the service refused the parts; if it needs equal ones, as R2 does, set "
                """FSSPEC_S3='{"fixed_upload_size": true}'"""
            )
        if status in foreseen:
            return _Declined(status)
        if status in (401, 403) or code in _BAD_CREDENTIALS or isinstance(error, _NO_CREDENTIALS):
            return self.refused(error)
        if status in (502, 503, 504) or isinstance(error, (*_NO_ANSWER, ConnectionError)):
            return self.unreachable(error)
        return self.failed(error)

    def _properties(self) -> dict[str, Any]:
        head = self.call("head_object")
        kept = {name: head[name] for name in _KEPT if head.get(name)}
        until = kept.get("ObjectLockRetainUntilDate")
        if until and until.timestamp() < time.time() + _CLOCK_SKEW:  # a past date is refused
            kept.pop("ObjectLockMode", None)
            del kept["ObjectLockRetainUntilDate"]
        try:
            tags = self.call("get_object_tagging", 403, 405, 501)["TagSet"]
        except _Declined:  # the data matters more than tags that may not exist
            tags = []
        if tags:
            kept["Tagging"] = urlencode([(tag["Key"], tag["Value"]) for tag in tags])
        return kept


class _Upload(Output):
    """A new object, sent in one request if small and in parts if large. It appears whole."""

    def __init__(
        self,
        location: S3Location,
        precondition: Callable[[], object],
        condition: dict[str, str],
        properties: dict[str, Any],
        size: int | None,
    ) -> None:
        self._location, self._call = location, location.call
        self._precondition, self._condition, self._properties = precondition, condition, properties
        self._size, self._written, self._digest = size, 0, xxh3_128()
        self._pending = bytearray()
        self._parts: list[dict[str, Any]] = []
        self._id: str | None = None

    def write(self, data: Any, /) -> int:
        if len(self._pending) == part_size(len(self._parts), self._size):
            self._send_part()
        room = part_size(len(self._parts), self._size) - len(self._pending)
        taken = memoryview(data).cast("B")[:room]
        self._pending += taken
        self._written += len(taken)
        self._digest.update(taken)
        return len(taken)

    def commit(self) -> None:
        if self._id:
            self._send_part()
            parts = {"Parts": self._parts}
            self._finish("complete_multipart_upload", UploadId=self._id, MultipartUpload=parts)
            self._id = None
        else:
            self._finish("put_object", **self._body(), **self._properties)

    def discard(self) -> None:
        upload, self._id, self._pending = self._id, None, bytearray()
        if upload:
            with suppress(HamfileError, OSError):  # the first failure is the one to report
                self._call("abort_multipart_upload", UploadId=upload)

    def _send_part(self) -> None:
        if len(self._parts) == MAX_PARTS:
            raise HamfileError("it is too large for one object; split it into files under 3 TiB")
        if not self._id:
            self._id = self._call("create_multipart_upload", **self._properties)["UploadId"]
        number = len(self._parts) + 1
        answer = self._call("upload_part", UploadId=self._id, PartNumber=number, **self._body())
        self._parts.append({"PartNumber": number, "ETag": answer["ETag"]})
        self._pending = bytearray()

    def _body(self) -> dict[str, Any]:
        if self._properties.get("StorageClass") not in _ARCHIVE_CLASSES:
            return {"Body": self._pending}
        # It cannot be read back, so the service must check what it receives.
        checksum = md5(self._pending, usedforsecurity=False).digest()
        return {"Body": self._pending, "ContentMD5": b64encode(checksum).decode()}

    def _finish(self, method: str, **parameters: Any) -> None:
        # Without the right to list the bucket, a key that is free is answered with a refusal.
        with suppress(PermissionError):
            self._precondition()  # for the services that ignore the condition
        try:
            foreseen = (404, 409, 412, 501) if self._condition else ()
            self._call(method, *foreseen, **self._condition, **parameters)
            return
        except _Declined as declined:
            status = declined.status
        if status == 501:  # it takes no condition, so here the check must succeed
            self._precondition()
            self._call(method, **parameters)
        elif self._has_landed():
            return
        elif status == 412 and "IfNoneMatch" in self._condition:
            raise already_exists(self._location.shown)
        else:
            raise BusyError("another program wrote it meanwhile")

    def _has_landed(self) -> bool:
        """Tell whether the object already holds what was written.

        A request is sent again if its answer is lost, and then meets its own object.
        """
        with suppress(PermissionError, BusyError, ArchivedError):
            version, digest = self._location.version(), xxh3_128()
            if version and version.size == self._written:
                for start in range(0, version.size, 8 * MIB):
                    end = min(start + 8 * MIB, version.size)
                    digest.update(self._location.fetch(version, start, end))
                return digest.digest() == self._digest.digest()
        return False


@lru_cache(maxsize=8)
def _connect(login: str, _circumstances: object) -> Any:
    """Return a client with timeouts and retries, unless the user's fsspec settings differ."""
    limits = {
        "connect_timeout": CONNECT_TIMEOUT,
        "read_timeout": READ_TIMEOUT,
        "retries": {"mode": "standard", "total_max_attempts": _ATTEMPTS},
    }
    if "response_checksum_validation" in Config.OPTION_DEFAULTS:
        limits["response_checksum_validation"] = "when_required"  # damaged bytes are wanted too
    options = fsspec.config.apply_config(S3FileSystem, {})
    options["config_kwargs"] = limits | options.get("config_kwargs", {})
    if login:
        key, _, secret = login[:-1].partition(":")
        options |= {"key": unquote(key), "secret": unquote(secret)}
    fs = S3FileSystem(**options, skip_instance_cache=True)
    fs.retries = 1  # s3fs would multiply botocore's attempts by its own five
    return fs


async def _read_body(answer: dict[str, Any], size: int) -> bytes:
    try:
        # A service that ignores the range would send the whole object.
        return await answer["Body"].read() if answer.get("ContentLength", size) == size else b""
    finally:
        answer["Body"].close()


def _deadline(size: int) -> int:
    return _PATIENCE + size // _SLOWEST_RATE


def _version_of(entry: dict[str, Any], size: int) -> Version:
    """Return an object's version, with its mtime in whole seconds: only a listing gives more."""
    return Version(size, int(entry["LastModified"].timestamp()) * 10**9, entry["ETag"])
