"""One implementation of each method, for blocking callers and for asyncio.

A method is written once, as a coroutine. On a blocking object it awaits only a transport that never
suspends, so it can be run to its end with no event loop. A type checker sees the right signature on each.
"""

import functools
import threading
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

from nigh._errors import Error
from nigh._transport import INTERRUPT, Interrupt

P = ParamSpec("P")
T = TypeVar("T")

Batches = AsyncGenerator[Iterable[T], None]
"""The items of a stream, as they arrive. The first batch comes as soon as the stream is open."""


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
    """

    def __init__(self, batches: Batches[T]) -> None:
        self._batches = batches
        self._items: deque[T] = deque()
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
        except Error:
            if not self._interrupt.is_set:
                raise
        finally:
            INTERRUPT.reset(token)
        return True

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        while not self._interrupt.is_set:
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

    It opens at `async with`, or else when its first item is asked for. Leaving that block, or cancelling
    the task that reads it, cancels the call.
    """

    def __init__(self, batches: Batches[T]) -> None:
        self._batches = batches
        self._items: deque[T] = deque()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while not self._items:
            self._items.extend(await anext(self._batches))
        return self._items.popleft()

    async def aclose(self) -> None:
        self._items.clear()
        await self._batches.aclose()

    async def __aenter__(self) -> Self:
        self._items.extend(await anext(self._batches, ()))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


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
