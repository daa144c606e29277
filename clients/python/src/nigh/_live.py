"""The methods whose answers never end, and go on after a lost connection."""

import functools
import logging
import math
from collections.abc import Awaitable, Callable, Iterable
from datetime import timedelta
from typing import Protocol, TypeVar, Unpack

from numpy.typing import ArrayLike

from nigh._arrays import Ids, vector
from nigh._connection import Attempt, Deadline, Retries
from nigh._errors import Error, Unavailable
from nigh._filters import Selection, to_filter
from nigh._handle import Handle
from nigh._modes import Batches, stream
from nigh._queries import checked_k
from nigh._records import Change, Event, Neighbor, read_event, read_neighbor
from nigh._zones import zone_ids
from nigh.v1 import nigh_pb2 as pb

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")

_LOG = logging.getLogger("nigh")
_MAX_WATCH_K = 1000
# A server that stays behind for this many of its waits has more likely been restored to an older state.
_MAX_REVISION_WAITS = 3


class _Follower(Protocol[T_co]):
    """How far an endless answer has come."""

    def request(self) -> bytes:
        """Starts a call that goes on from there."""

    def take(self, message: bytes) -> Iterable[T_co]: ...


class Live(Handle):
    @stream
    def watch(
        self,
        query: ArrayLike | None = None,
        k: int | None = None,
        *,
        heartbeat: float | None = None,
        timeout: float | None = None,
        **selection: Unpack[Selection],
    ) -> Batches[Change]:
        """The k points nearest to `query`, or without those all that are selected, and then each change.

        After a lost connection it watches again, and gives the net change of what it missed. With
        `heartbeat`, an empty change comes after that many seconds of silence.
        """
        request = pb.WatchRequest(
            collection=self.name,
            query=None if query is None else vector(query, "query"),
            k=None if k is None else checked_k(k, _MAX_WATCH_K),
            filter=to_filter(selection),
            min_revision=self.min_revision,
        )
        if heartbeat is not None:
            request.heartbeat.FromTimedelta(timedelta(seconds=heartbeat))
        deadline = Deadline(timeout)
        settle = functools.partial(self._settle, request, query, selection, deadline)
        return self._follow("Watch", _WatchedAnswer(request), deadline, settle)

    @stream
    def events(
        self,
        zones: Ids | None = None,
        *,
        cursor: str | None = None,
        from_oldest: bool = False,
        timeout: float | None = None,
    ) -> Batches[Event]:
        """Each time that a point enters, leaves or crosses one of these zones, or any zone.

        It starts after `cursor`, or else with the oldest event that is kept, or else with the next write.
        After a lost connection it goes on where it was, so no event is missed or repeated.
        """
        request = pb.EventsRequest(collection=self.name, zones=zone_ids(zones))
        if cursor is not None:
            request.cursor = cursor
        elif from_oldest:
            request.from_oldest = True
        return self._follow("Events", _EventCursor(request), Deadline(timeout))

    async def _follow(
        self,
        method: str,
        follower: _Follower[T],
        deadline: Deadline,
        prepare: Callable[[], Awaitable[None]] | None = None,
    ) -> Batches[T]:
        """Until its first message, it gives up as any read does. After that, it tries for ever."""
        connection = self._connection
        if prepare is not None:
            await prepare()
        await self._catch_up(deadline)
        retries = Retries(connection, deadline, connection.settings.retry_for)
        has_begun = False
        waits = 0
        while True:
            answer = Attempt(connection, method, follower.request(), deadline)
            try:
                async for message in answer:
                    if retries.failures or not has_begun:
                        retries = Retries(connection, deadline, math.inf)
                        has_begun = True
                    yield follower.take(message)
                failure: Error = Unavailable("the server ended the stream")
            except Error as error:
                failure = error
            finally:
                answer.cancel()
            waits = waits + 1 if failure.reason == "REVISION_NOT_REACHED" else 0
            if waits > _MAX_REVISION_WAITS:
                raise failure
            await retries.pause(failure)
            if retries.failures == 1:
                _LOG.warning("%s of %r is reconnecting: %s", method, self.name, failure)


class _EventCursor:
    def __init__(self, request: pb.EventsRequest) -> None:
        self._request = request

    def request(self) -> bytes:
        return self._request.SerializeToString()

    def take(self, message: bytes) -> Iterable[Event]:
        response = pb.EventsResponse.FromString(message)
        self._request.cursor = response.cursor
        return map(read_event, response.events)


class _WatchedAnswer:
    """Joins the messages of one revision, and turns the first answer of a later call into a change."""

    def __init__(self, request: pb.WatchRequest) -> None:
        self._request = request
        # The answer as the caller has it, if the caller has any. Each point is kept encoded, since the
        # caller may change the objects that it is given.
        self._told: dict[str, bytes] | None = None
        self._unfinished: list[pb.WatchResponse] = []
        self._is_anew = True

    def request(self) -> bytes:
        self._unfinished = []
        self._is_anew = True
        return self._request.SerializeToString()

    def take(self, message: bytes) -> Iterable[Change]:
        response = pb.WatchResponse.FromString(message)
        self._unfinished.append(response)
        if not response.complete:
            return []
        messages, self._unfinished = self._unfinished, []
        is_resumed = self._is_anew and self._told is not None
        self._is_anew = False
        # A replica that is behind must not take the answer back in time.
        self._request.min_revision = response.revision

        told = self._told = self._told or {}
        found = [neighbor for each in messages for neighbor in (*each.entered, *each.updated)]
        if is_resumed:
            left = sorted(told.keys() - {neighbor.point.id for neighbor in found})
        else:
            left = [gone for each in messages for gone in each.left]
        for gone in left:
            told.pop(gone, None)

        entered: list[Neighbor] = []
        updated: list[Neighbor] = []
        for neighbor in found:
            encoded = neighbor.SerializeToString(deterministic=True)
            before = told.get(neighbor.point.id)
            told[neighbor.point.id] = encoded
            if before is None:
                entered.append(read_neighbor(neighbor))
            elif before != encoded or not is_resumed:
                updated.append(read_neighbor(neighbor))
        is_news = entered or updated or left or not is_resumed
        return [Change(response.revision, entered, updated, left)] if is_news else []
