"""Making calls: deadlines, moving between replicas, and trying again when that is safe."""

import functools
import itertools
import random
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn, Self, TypeVar

import grpc

from nigh._errors import (
    Aborted,
    Cancelled,
    DeadlineExceeded,
    Error,
    Internal,
    ResourceExhausted,
    Unavailable,
    from_status,
    issue_warnings,
)
from nigh._revisions import Revisions
from nigh._settings import Settings
from nigh._transport import Body, Transport

T = TypeVar("T")

_SERVICE = "/nigh.v1.SpatialIndexService/"

# In seconds. gRPC takes a much later deadline for one that has passed.
_LONGEST_TIMEOUT = 1e9

# In seconds, between tries.
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 1.0

# What gRPC says of a call for which it had no connection. Should the words change, such a write is only
# reported as uncertain, and not sent again.
_NEVER_SENT = ("failed to connect to all addresses", "dns resolution failed", "errors resolving")


class Deadline:
    """When a method has to be done, with all its calls and retries."""

    def __init__(self, timeout: float | None) -> None:
        self._end = None if timeout is None or timeout > _LONGEST_TIMEOUT else time.monotonic() + timeout

    def left(self) -> float | None:
        return None if self._end is None else max(self._end - time.monotonic(), 0)


class Connection:
    """What a client and its collections share. Calls go to one server until it fails, then to the next."""

    def __init__(self, settings: Settings, transport: Transport) -> None:
        self.settings = settings
        self.transport = transport
        self.revisions = Revisions()
        self.target = 0
        self.has_been_answered = False
        self.is_closed = False

    def deadline(self, timeout: float | None) -> Deadline:
        return Deadline(self.settings.timeout if timeout is None else timeout)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a client or collection cannot be pickled; call nigh.connect() in the other process")

    async def close(self) -> None:
        self.is_closed = True
        await self.transport.close()


class Attempt:
    """One try of a call, as an iterator over its encoded answers."""

    def __init__(self, connection: Connection, method: str, body: Body, deadline: Deadline) -> None:
        if connection.is_closed:
            raise Cancelled("the client is closed")
        self._connection = connection
        self._target = connection.target
        self._has_headers = False
        target = connection.settings.targets[self._target]
        path = method if method.startswith("/") else _SERVICE + method
        self._call = connection.transport.start(target, path, body, deadline.left())

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        try:
            message = await self._call.read()
        except grpc.RpcError as status:
            raise self._failure(status) from None
        if not self._has_headers:
            self._has_headers = self._connection.has_been_answered = True
            issue_warnings(await self._call.headers())
        if message is None:
            issue_warnings(await self._call.trailers())
            raise StopAsyncIteration
        return message

    def _failure(self, status: grpc.RpcError) -> Error:
        connection = self._connection
        if connection.is_closed:
            return Cancelled("the client is closed")
        error = from_status(status)
        connection.has_been_answered |= error.reason is not None
        if error.reason == "REVISION_NOT_REACHED":
            error.add_note(
                "If the server was restored to an older state, set the collection's min_revision to 0."
            )
        if isinstance(error, Unavailable):
            targets = connection.settings.targets
            connection.target = (self._target + 1) % len(targets)
            if error.reason is None:
                error.add_note(
                    f"Check that `nigh serve` runs at {targets[self._target].address}, "
                    "and whether it expects TLS or a client certificate."
                )
        return error

    def cancel(self) -> None:
        self._call.cancel()


def _was_never_sent(error: Error) -> bool:
    words = str(error).lower()
    return isinstance(error, Unavailable) and error.reason is None and words.startswith(_NEVER_SENT)


def _had_no_effect(error: Error) -> bool:
    """Whether a write that failed this way is known not to be stored."""
    if isinstance(error, Unavailable | DeadlineExceeded | Internal | Cancelled):
        # A shard says RANGE_UNAVAILABLE only before it writes. After that it says OUTCOME_UNKNOWN.
        return error.reason in ("LOADING", "RANGE_UNAVAILABLE") or _was_never_sent(error)
    return error.reason is not None or not isinstance(error, ResourceExhausted | Aborted)


def _is_passing(error: Error) -> bool:
    """Whether the same call can succeed later."""
    if error.reason is None:
        return isinstance(error, Unavailable | Internal | Cancelled)
    # An answer stalls when it waits for its turn to be read.
    return error.reason == "STALL_TIMEOUT" or (
        error.retry_after is not None and not isinstance(error, DeadlineExceeded)
    )


class Retries:
    """The pauses after some failures in a row. It gives up after `patience` seconds."""

    def __init__(self, connection: Connection, deadline: Deadline, patience: float) -> None:
        self._connection = connection
        self._deadline = deadline
        self._patience = patience
        self._first_failure = 0.0
        self.failures = 0

    async def pause(self, error: Error) -> None:
        """Returns once it is time to try again, or raises the error if that cannot help."""
        connection = self._connection
        if self.failures == 0:
            self._first_failure = time.monotonic()
        self.failures += 1
        if connection.is_closed or self._patience <= 0 or not _is_passing(error):
            raise error
        if isinstance(error, Unavailable) and self.failures < len(connection.settings.targets):
            return
        # A server that has never answered is more likely at another address than about to come back.
        if not connection.has_been_answered:
            raise error

        pause = min(_FIRST_PAUSE * 2 ** min(self.failures, 10), _LONGEST_PAUSE) * random.uniform(0.5, 1)
        pause = max(pause, error.retry_after or 0)
        left = self._deadline.left()
        if time.monotonic() + pause > self._first_failure + self._patience or (
            left is not None and pause >= left
        ):
            raise error
        await connection.transport.sleep(pause)


class Exchange:
    """One call, which starts at once and is tried again while that is safe."""

    def __init__(
        self, connection: Connection, method: str, body: bytes, deadline: Deadline, *, is_write: bool = False
    ) -> None:
        self._start = functools.partial(Attempt, connection, method, body, deadline)
        self._is_write = is_write
        self._retries = Retries(connection, deadline, connection.settings.retry_for)
        self._attempt = self._start()

    async def _try(self, read: Callable[[Attempt], Awaitable[T]]) -> T:
        while True:
            try:
                return await read(self._attempt)
            except Error as error:
                self.cancel()
                if self._is_write and not _had_no_effect(error):
                    error.may_have_taken_effect = True
                    raise
                await self._retries.pause(error)
            self._attempt = self._start()

    async def read(self, whole: Callable[[AsyncIterator[bytes]], Awaitable[T]]) -> T:
        """Gives the answer to `whole`, and gives it anew if it breaks off."""
        try:
            return await self._try(whole)
        finally:
            self.cancel()

    async def messages(self) -> list[bytes]:
        async def collect(answer: AsyncIterator[bytes]) -> list[bytes]:
            return [message async for message in answer]

        return await self.read(collect)

    async def message(self) -> bytes:
        """The answer of a call that has only one message."""
        return b"".join(await self.messages())

    async def open(self) -> tuple[bytes, Attempt]:
        """The first message and the rest, which is not tried again. The caller must cancel it."""
        return await self._try(_first), self._attempt

    def cancel(self) -> None:
        self._attempt.cancel()


async def _first(answer: Attempt) -> bytes:
    return await anext(answer, b"")


@contextmanager
def overlapped(calls: Iterable[tuple[T, Exchange]], most: int) -> Iterator[Iterator[tuple[T, Exchange]]]:
    """Takes calls ahead of their turn, so that up to `most` are under way. It cancels any that are left."""
    calls = iter(calls)
    started: deque[tuple[T, Exchange]] = deque()

    def in_turn() -> Iterator[tuple[T, Exchange]]:
        while True:
            started.extend(itertools.islice(calls, most - len(started)))
            if not started:
                return
            yield started[0]
            started.popleft()

    try:
        yield in_turn()
    finally:
        for _, exchange in started:
            exchange.cancel()
