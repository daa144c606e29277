"""One implementation of each method, for blocking callers and for asyncio.

A method is written once, as a coroutine. On a blocking object it awaits only a transport that never
suspends, so it can be run to its end with no event loop. A type checker sees the right signature on each.
"""

import asyncio
import functools
import threading
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

from nigh._errors import Cancelled, Error
from nigh._transport import INTERRUPT, Interrupt

P = ParamSpec("P")
T = TypeVar("T")

Batches = AsyncGenerator[Iterable[T], None]
"""The items of a stream, as they arrive. The first batch comes as soon as the stream is open."""


_BROKEN = "the stream has failed or was interrupted, and cannot go on; open a new one"


class Blocking:
    """Marks a class whose methods return their results."""


class Asyncio:
    """Marks a class whose methods return awaitables."""


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine that never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    coroutine.close()
    raise RuntimeError("a blocking call tried to suspend")


class Stream(Generic[T]):
    """An iterator over an answer that is still arriving. It is open from the moment that it is made.

    Closing it, from any thread, cancels the call and ends the iteration. So does leaving a `with` block.
    After a failure or a Ctrl-C it keeps raising, so that a part is never taken for the whole.
    """

    def __init__(self, batches: Batches[T]) -> None:
        self._batches = batches
        self._items: deque[T] = deque()
        self._has_failed = False
        self._interrupt = Interrupt()
        self._reading = threading.RLock()
        self._fetch()

    def _fetch(self) -> bool:
        token = INTERRUPT.set(self._interrupt)
        try:
            with self._reading:
                self._items.extend(run(self._batches.asend(None)))
        except StopAsyncIteration:
            return False
        except BaseException as failure:
            self._has_failed = True
            if not self._interrupt.is_set or not isinstance(failure, Error):
                raise
        finally:
            INTERRUPT.reset(token)
        return True

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        while not self._interrupt.is_set:
            if self._has_failed:
                raise Cancelled(_BROKEN)
            if self._items:
                return self._items.popleft()
            if not self._fetch():
                break
        raise StopIteration

    def close(self) -> None:
        self._interrupt.set()
        with self._reading:
            # It is still running only if a signal handler of the reading thread called this.
            if not self._batches.ag_running:  # type: ignore[attr-defined]
                run(self._batches.aclose())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()


class AsyncStream(Generic[T]):
    """An asynchronous iterator over an answer that is still arriving.

    It opens at `async with`, or else when its first item is asked for. Closing it, from any task, cancels
    the call and ends the iteration. So does leaving that block. A wait for an item may be cancelled, as by
    `asyncio.wait_for`, and nothing is lost.
    """

    def __init__(self, batches: Batches[T]) -> None:
        self._batches = batches
        self._items: deque[T] = deque()
        self._fetching: asyncio.Task[Iterable[T] | None] | None = None
        self._is_closed = False

    async def _fetch(self) -> bool:
        # A task of its own outlasts a caller that gives up. One that has failed stays, and raises again.
        fetching = self._fetching = self._fetching or asyncio.create_task(_next_batch(self._batches))
        await asyncio.wait([fetching])
        batch = None if self._is_closed else fetching.result()
        if batch is not None and self._fetching is fetching:
            self._fetching = None
            self._items.extend(batch)
        return batch is not None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while not self._items:
            if self._is_closed or not await self._fetch():
                raise StopAsyncIteration
        return self._items.popleft()

    async def aclose(self) -> None:
        self._is_closed = True
        self._items.clear()
        if self._fetching is not None and self._fetching.cancel():
            await asyncio.wait([self._fetching])
        await self._batches.aclose()

    close = aclose

    async def __aenter__(self) -> Self:
        await self._fetch()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __del__(self) -> None:
        if self._fetching is not None and not self._fetching.get_loop().is_closed():
            self._fetching.get_loop().call_soon_threadsafe(self._fetching.cancel)


async def _next_batch(batches: Batches[T]) -> Iterable[T] | None:
    return await anext(batches, None)


class _Dual:
    """Gives each class that is marked with a mode its own form of a method."""

    def __init__(
        self,
        function: Callable[..., Any],
        for_blocking: Callable[[Any], Any],
        for_asyncio: Callable[[Any], Any] | None,
    ) -> None:
        def wrap(adapt: Callable[[Any], Any]) -> Any:
            return functools.wraps(function)(lambda *args, **kwargs: adapt(function(*args, **kwargs)))

        self._blocking = wrap(for_blocking)
        self._asyncio = wrap(for_asyncio) if for_asyncio else function

    def _bind(self, instance: object, owner: type) -> Any:
        form = self._blocking if issubclass(owner, Blocking) else self._asyncio
        return form.__get__(instance, owner)


class method(_Dual, Generic[P, T]):
    """Decorates a coroutine, which a blocking object runs."""

    def __init__(self, function: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]) -> None:
        super().__init__(function, run, None)

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, instance: Asyncio, owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self._bind(instance, owner)


class stream(_Dual, Generic[P, T]):
    """Decorates a function that gives batches, which become a stream of their items."""

    def __init__(self, function: Callable[Concatenate[Any, P], Batches[T]]) -> None:
        super().__init__(function, Stream, AsyncStream)

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, Stream[T]]: ...
    @overload
    def __get__(self, instance: Asyncio, owner: type) -> Callable[P, AsyncStream[T]]: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self._bind(instance, owner)
