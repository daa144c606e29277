"""The exceptions, and how a gRPC status becomes one."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any
from urllib.parse import unquote

import grpc
from google.protobuf.message import DecodeError

from nigh.wire.v1 import wire_pb2 as wire

Metadata = Iterable[tuple[str, Any]]


class NighWarning(UserWarning):
    """The server answered a request as it was written, but thinks that it is mistaken."""


class Error(Exception):
    """A call failed. Each gRPC status code has a subclass."""

    reason: str | None = None
    """The server's name for the cause, such as "COLLECTION_NOT_FOUND". None if the failure came from the
    connection or from a proxy."""

    field: str | None = None
    """The field of the request that is wrong, such as "points[3].id"."""

    retry_after: float | None = None
    """The least seconds to wait, if the server says that the same call can succeed later."""

    may_have_taken_effect: bool = False
    """Whether any part of the write that failed is stored, or may be."""

    stored_rows: tuple[range, ...] = ()
    """The rows that are known to be stored, of a write that was split."""


class InvalidArgument(Error, ValueError):
    """The request is malformed. The message names the field and what was expected."""


class NotFound(Error, LookupError):
    """There is no such collection, or no such zone."""


class AlreadyExists(Error):
    """A collection already has this name."""


class FailedPrecondition(Error):
    """Numeric ids were asked for, and a neighbor's id is not a number."""


class OutOfRange(Error):
    """Events after the cursor are no longer kept, or the cursor is not of this collection."""


class Aborted(Error):
    """The collection was created anew during the call."""


class Unauthenticated(Error):
    """The server needs a key, and got none that it knows."""


class PermissionDenied(Error):
    """The key may only read."""


class ResourceExhausted(Error):
    """The call is past one of the server's limits."""


class Unavailable(Error, ConnectionError):
    """The server cannot be reached, or cannot serve now."""


class DeadlineExceeded(Error, TimeoutError):
    """The timeout passed."""


class Cancelled(Error):
    """The call was cut off, or its client was closed."""


class Unimplemented(Error):
    """The server is too old for this call."""


class Internal(Error):
    """The server, a proxy or the connection failed in some other way."""


_CLASSES: dict[grpc.StatusCode, type[Error]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InvalidArgument,
    grpc.StatusCode.NOT_FOUND: NotFound,
    grpc.StatusCode.ALREADY_EXISTS: AlreadyExists,
    grpc.StatusCode.FAILED_PRECONDITION: FailedPrecondition,
    grpc.StatusCode.OUT_OF_RANGE: OutOfRange,
    grpc.StatusCode.ABORTED: Aborted,
    grpc.StatusCode.UNAUTHENTICATED: Unauthenticated,
    grpc.StatusCode.PERMISSION_DENIED: PermissionDenied,
    grpc.StatusCode.RESOURCE_EXHAUSTED: ResourceExhausted,
    grpc.StatusCode.UNAVAILABLE: Unavailable,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineExceeded,
    grpc.StatusCode.CANCELLED: Cancelled,
    grpc.StatusCode.UNIMPLEMENTED: Unimplemented,
}

_ADVICE: dict[type[Error], str] = {
    Unauthenticated: "give a key with api_key, api_key_file or NIGH_API_KEY",
    PermissionDenied: "give one that may write",
    Unimplemented: "the server does not have this call; upgrade it",
}


def from_status(status: grpc.RpcError) -> Error:
    kind = _CLASSES.get(status.code(), Internal)
    error = kind("; ".join(filter(None, [status.details(), _ADVICE.get(kind)])))
    trailers: Any = status.trailing_metadata()
    for key, value in trailers or ():
        if key == "grpc-status-details-bin":
            try:
                _read_details(value, error)
            except DecodeError:
                pass  # A proxy's details may be anything. The code and the message still stand.
    return error


def _read_details(encoded: bytes, error: Error) -> None:
    for detail in wire.Status.FromString(encoded).details:
        match detail.type_url.rpartition("/")[2]:
            case "google.rpc.ErrorInfo":
                error.reason = wire.ErrorInfo.FromString(detail.value).reason
            case "google.rpc.RetryInfo":
                delay = wire.RetryInfo.FromString(detail.value).retry_delay
                error.retry_after = delay.seconds + delay.nanos / 1e9
            case "google.rpc.BadRequest":
                for violation in wire.BadRequest.FromString(detail.value).field_violations:
                    error.field = violation.field


def issue_warnings(metadata: Metadata | None) -> None:
    """Turns each `nigh-warning` into a Python warning."""
    for key, value in metadata or ():
        if key == "nigh-warning":
            warn(unquote(value))


def warn(message: str) -> None:
    """Warns at the line that called this package."""
    warnings.warn(message, NighWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    depth = 1
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("nigh."):
        depth += 1
        frame = frame.f_back
    return depth
