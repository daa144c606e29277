"""The only code that differs between blocking and asyncio: starting a call, reading it, and waiting.

Both kinds have coroutines as methods. Those of the blocking kind block, and never suspend. Every call is
made as one that streams its answer, which is the same on the wire.
"""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import grpc

from nigh._errors import Cancelled, Metadata
from nigh._settings import Settings, Target

T = TypeVar("T")

Body = bytes | Iterator[bytes] | AsyncIterator[bytes]
"""One encoded request, or a stream of them."""


class Call(Protocol):
    """A call that has been started. It goes on by itself until flow control holds it up."""

    async def read(self) -> bytes | None:
        """The next message, or None at the end. A failure raises `grpc.RpcError`."""

    async def headers(self) -> Metadata | None: ...

    async def trailers(self) -> Metadata | None: ...

    def cancel(self) -> None: ...


class Transport(Protocol):
    """The channels of one client. Each is opened when it is first needed."""

    def start(self, target: Target, path: str, body: Body, timeout: float | None) -> Call: ...

    async def sleep(self, seconds: float) -> None: ...

    async def run_blocking(self, work: Callable[[], T]) -> T:
        """Does file work where it holds up no other task."""

    async def close(self) -> None: ...


class Interrupt:
    """Lets one thread end the blocking stream that another is reading."""

    def __init__(self) -> None:
        self.is_set = False
        self._call: Call | None = None

    def set(self) -> None:
        self.is_set = True
        if self._call is not None:
            self._call.cancel()

    def adopt(self, call: Call) -> None:
        self._call = call
        if self.is_set:
            call.cancel()


INTERRUPT: ContextVar[Interrupt | None] = ContextVar("interrupt", default=None)
"""That of the stream which this thread is reading, if any."""


class BlockingCall:
    def __init__(self, call: Any) -> None:
        self._call = call

    async def read(self) -> bytes | None:
        return next(self._call, None)

    async def headers(self) -> Metadata | None:
        headers: Metadata | None = self._call.initial_metadata()
        return headers

    async def trailers(self) -> Metadata | None:
        trailers: Metadata | None = self._call.trailing_metadata()
        return trailers

    def cancel(self) -> None:
        self._call.cancel()


class BlockingTransport:
    """Any number of threads may share it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._channels: dict[Target, grpc.Channel] = {}
        self._lock = threading.Lock()

    def _channel(self, target: Target) -> grpc.Channel:
        with self._lock:
            if target not in self._channels:
                # The calling thread then reads its own answer, with no hand-over from another.
                options = [*self._settings.channel_options, ("SingleThreadedUnaryStream", 1)]
                if target.credentials is None:
                    self._channels[target] = grpc.insecure_channel(target.address, options)
                else:
                    self._channels[target] = grpc.secure_channel(target.address, target.credentials, options)
            return self._channels[target]

    def start(self, target: Target, path: str, body: Body, timeout: float | None) -> Call:
        channel = self._channel(target)
        invoke: Any
        if isinstance(body, bytes):
            invoke = channel.unary_stream(path)
        elif isinstance(body, Iterator):
            invoke = channel.stream_stream(path)
        else:
            raise TypeError("an asynchronous iterable needs a client from nigh.aio")
        call = BlockingCall(invoke(body, timeout=timeout, metadata=self._settings.metadata))
        if interrupt := INTERRUPT.get():
            interrupt.adopt(call)
        return call

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
        if (interrupt := INTERRUPT.get()) and interrupt.is_set:
            raise Cancelled("the stream is closed")

    async def run_blocking(self, work: Callable[[], T]) -> T:
        return work()

    async def close(self) -> None:
        with self._lock:
            for channel in self._channels.values():
                channel.close()


class AsyncioCall:
    def __init__(self, call: Any) -> None:
        self._call = call
        self._messages: AsyncIterator[bytes] = aiter(call)

    async def read(self) -> bytes | None:
        try:
            return await anext(self._messages, None)
        except asyncio.CancelledError:
            # gRPC raises this also when only its channel was closed, which must not end the task.
            task = asyncio.current_task()
            if task is None or task.cancelling():
                raise
            raise Cancelled("the call was cancelled") from None

    async def headers(self) -> Metadata | None:
        return list(await self._call.initial_metadata())

    async def trailers(self) -> Metadata | None:
        return list(await self._call.trailing_metadata())

    def cancel(self) -> None:
        self._call.cancel()


class AsyncioTransport:
    """It belongs to the event loop that makes its first call."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._channels: dict[Target, grpc.aio.Channel] = {}
        self._loop: asyncio.AbstractEventLoop | None = None

    def _channel(self, target: Target) -> grpc.aio.Channel:
        self._loop = self._loop or asyncio.get_running_loop()
        if self._loop is not asyncio.get_running_loop():
            raise RuntimeError("this client belongs to another event loop; make one in each")
        if target not in self._channels:
            options = self._settings.channel_options
            if target.credentials is None:
                self._channels[target] = grpc.aio.insecure_channel(target.address, options)
            else:
                self._channels[target] = grpc.aio.secure_channel(target.address, target.credentials, options)
        return self._channels[target]

    def start(self, target: Target, path: str, body: Body, timeout: float | None) -> Call:
        channel = self._channel(target)
        invoke: Any = channel.unary_stream(path) if isinstance(body, bytes) else channel.stream_stream(path)
        return AsyncioCall(invoke(body, timeout=timeout, metadata=self._settings.metadata))

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def run_blocking(self, work: Callable[[], T]) -> T:
        return await asyncio.to_thread(work)

    async def close(self) -> None:
        for channel in list(self._channels.values()):
            await channel.close()
