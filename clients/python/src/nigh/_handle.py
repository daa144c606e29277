"""What all the methods of a collection share: its name, and how to read it and write it."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from google.protobuf.message import Message

from nigh._arrays import vector
from nigh._connection import Connection, Deadline, Exchange, overlapped
from nigh._errors import Error, InvalidArgument
from nigh._filters import Ball, Box, Selection, geometry_of, to_filter
from nigh._modes import Batches
from nigh._parts import Part
from nigh._records import CollectionInfo, WriteResult, read_collection
from nigh._systems import for_collection, tells_system
from nigh.v1 import nigh_pb2 as pb

T = TypeVar("T")

# One request is being answered while the next is sent.
CALLS_AT_ONCE = 2


class Handle:
    """A collection's name on one connection. Making one calls nothing."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self.name = name

    def __repr__(self) -> str:
        return f"<nigh collection {self.name!r}>"

    @property
    def min_revision(self) -> int:
        """The revision that this client's reads of the collection wait for: that of its last write.

        Set it to the revision of another client's write, to read that from any replica.
        """
        return self._connection.revisions.get(self.name)

    @min_revision.setter
    def min_revision(self, revision: int) -> None:
        self._connection.revisions.set(self.name, revision)

    def _encode_read(self, request: Any) -> bytes:
        request.collection = self.name
        request.min_revision = self.min_revision
        encoded: bytes = request.SerializeToString()
        return encoded

    def _read(self, method: str, request: Message, deadline: Deadline) -> Exchange:
        return Exchange(self._connection, method, self._encode_read(request), deadline)

    async def _catch_up(self, deadline: Deadline) -> None:
        """Waits until the server has this client's writes, before a call that has no `min_revision`."""
        if self.min_revision:
            await self._read("Count", pb.CountRequest(), deadline).message()

    async def _get_collection(self, deadline: Deadline, *, with_summary: bool) -> pb.GetCollectionResponse:
        await self._catch_up(deadline)
        body = pb.GetCollectionRequest(name=self.name, with_summary=with_summary).SerializeToString()
        message = await Exchange(self._connection, "GetCollection", body, deadline).message()
        return pb.GetCollectionResponse.FromString(message)

    async def _describe(self, deadline: Deadline) -> CollectionInfo:
        return read_collection((await self._get_collection(deadline, with_summary=False)).collection)

    async def _placed(self, values: Any, name: str, deadline: Deadline) -> Any:
        """Coordinates or shapes as the collection takes them.

        Only if they have a `crs` or telling names does this ask the server about the collection.
        """
        if not tells_system(values):
            return values
        return for_collection(values, name, await self._get_collection(deadline, with_summary=True))

    async def _placed_region(self, selection: Selection, deadline: Deadline) -> Selection:
        """The same for the region of a selection."""
        name = "the region's coordinates"
        match selection.get("region"):
            case None:
                return selection
            case Ball(center, radius):
                return {**selection, "region": Ball(await self._placed(center, name, deadline), radius)}
            case Box(low, high):
                corners = [await self._placed(corner, name, deadline) for corner in (low, high)]
                return {**selection, "region": Box(*corners)}
            case shape:
                await self._placed(geometry_of(shape), name, deadline)
                return selection

    async def _filter(self, selection: Selection, deadline: Deadline) -> pb.Filter | None:
        return to_filter(await self._placed_region(selection, deadline))

    async def _settle(self, request: Any, query: Any, selection: Selection, deadline: Deadline) -> None:
        """The same for a request that was made of `query` and `selection` as they were given."""
        if (placed := await self._placed_region(selection, deadline)) is not selection:
            request.filter.CopyFrom(to_filter(placed))
        if query is not None and (place := await self._placed(query, "query", deadline)) is not query:
            request.query[:] = vector(place, "query")

    async def _stream(
        self,
        method: str,
        request: Message,
        deadline: Deadline,
        items: Callable[[bytes], Iterable[T]],
        query: Any = None,
        selection: Selection | None = None,
    ) -> Batches[T]:
        await self._settle(request, query, selection or {}, deadline)
        exchange = self._read(method, request, deadline)
        try:
            first, rest = await exchange.open()
            yield items(first)
            async for message in rest:
                yield items(message)
        finally:
            exchange.cancel()

    async def _read_parts(
        self,
        method: str,
        parts: Iterable[Part],
        deadline: Deadline,
        read: Callable[[AsyncIterator[bytes], range], Awaitable[T]],
    ) -> list[T]:
        """Shows `read` the answer to each part, with its rows."""
        calls = ((part.rows, Exchange(self._connection, method, part.body, deadline)) for part in parts)
        results = []
        with overlapped(calls, CALLS_AT_ONCE) as in_turn:
            for rows, exchange in in_turn:
                try:
                    results.append(await exchange.read(lambda answer: read(answer, rows)))  # noqa: B023
                except InvalidArgument as error:
                    _note_offset(error, rows)
                    raise
        return results

    async def _write(
        self,
        method: str,
        response_type: Any,
        parts: Iterable[Part],
        deadline: Deadline,
        *,
        in_order: bool = False,
    ) -> WriteResult:
        """After a failure it sends no more parts, but waits for those under way, to tell what is stored."""
        connection = self._connection
        known_before = self.min_revision
        failures: list[Exception] = []
        stored: list[tuple[range, Any]] = []

        def calls() -> Iterator[tuple[range, Exchange]]:
            try:
                for part in parts:
                    yield part.rows, Exchange(connection, method, part.body, deadline, is_write=True)
                    if failures:
                        return
            except Exception as failure:
                failures.append(failure)

        try:
            with overlapped(calls(), 1 if in_order else CALLS_AT_ONCE) as in_turn:
                for rows, exchange in in_turn:
                    try:
                        response = response_type.FromString(await exchange.message())
                    except Error as failure:
                        _note_offset(failure, rows)
                        if failure.may_have_taken_effect:
                            failure.add_note(f"The write{_of_rows(rows)} may have taken effect, in full.")
                        failures.append(failure)
                    else:
                        stored.append((rows, response))
                        connection.revisions.note_write(self.name, response.revision, known_before)
        except BaseException as interruption:
            # Ctrl-C, a cancelled task, or a warning that is raised as an error.
            interruption.add_note("What was already sent of this write may have taken effect.")
            _add_account([interruption], [rows for rows, _ in stored], is_uncertain=True)
            raise
        if failures:
            is_uncertain = any(isinstance(each, Error) and each.may_have_taken_effect for each in failures)
            _add_account(failures, [rows for rows, _ in stored], is_uncertain=is_uncertain)
            raise failures[0]
        return WriteResult(
            revision=max(response.revision for _, response in stored),
            parts=len(stored),
            deleted=sum(getattr(response, "deleted_count", 0) for _, response in stored),
            skipped=[rows[at] for rows, response in stored for at in getattr(response, "skipped", ())],
        )


def _of_rows(rows: range) -> str:
    return f" of rows {rows.start} to {rows.stop - 1}" if len(rows) > 1 else ""


def _note_offset(error: Error, rows: range) -> None:
    if isinstance(error, InvalidArgument) and rows.start > 0:
        error.add_note(f"Indexes count from the start of the request{_of_rows(rows)}.")


def _add_account(failures: Sequence[BaseException], stored: list[range], *, is_uncertain: bool) -> None:
    """Tells the first failure, whatever its type, what became of the other parts."""
    first = failures[0]
    for later in failures[1:]:
        first.add_note(" ".join([f"Another part failed too: {later}.", *getattr(later, "__notes__", [])]))
    if stored:
        rows = ", ".join(f"{part.start} to {part.stop - 1}" for part in _merged(stored))
        first.add_note(f"The write was split, and only each part is atomic. These rows are stored: {rows}.")
    vars(first).update(stored_rows=tuple(_merged(stored)), may_have_taken_effect=bool(stored) or is_uncertain)


def _merged(parts: list[range]) -> list[range]:
    merged: list[range] = []
    for part in parts:
        start = merged.pop().start if merged and merged[-1].stop == part.start else part.start
        merged.append(range(start, part.stop))
    return merged
