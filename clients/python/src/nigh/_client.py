"""A client and a collection, before they are made blocking or asynchronous."""

import os
import tempfile
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Generic, TypeVar, get_args

from nigh._connection import Attempt, Connection, Deadline, Exchange
from nigh._errors import AlreadyExists, InvalidArgument, Unavailable
from nigh._live import Live
from nigh._modes import method
from nigh._queries import Queries
from nigh._records import Cluster, CollectionInfo, Metric, read_cluster, read_collection
from nigh._settings import FilePath
from nigh._writes import Writes
from nigh._zones import Zones
from nigh.v1 import nigh_pb2 as pb

_HEALTH_CHECK = "/grpc.health.v1.Health/Check"
# A HealthCheckResponse whose status is SERVING.
_SERVING = b"\x08\x01"


class BaseCollection(Writes, Queries, Zones, Live):
    @method
    async def describe(self, *, timeout: float | None = None) -> CollectionInfo:
        """Its dimensions, metric, size and revision."""
        return await self._describe(self._connection.deadline(timeout))


C = TypeVar("C", bound=BaseCollection)


class BaseClient(Generic[C]):
    def __init__(self, connection: Connection, collection: Callable[[Connection, str], C]) -> None:
        self._connection = connection
        self._collection = collection

    def __repr__(self) -> str:
        addresses = ", ".join(target.address for target in self._connection.settings.targets)
        return f"<nigh client of {addresses}>"

    # Otherwise Python would take it for a sequence, and ask for the items 0, 1 and so on.
    __iter__ = None

    def __getitem__(self, name: str) -> C:
        """The collection with this name. Only a call on it finds out whether it exists."""
        return self._collection(self._connection, name)

    @method
    async def create(
        self,
        name: str,
        dimensions: int | None = None,
        metric: Metric = "euclidean",
        *,
        exist_ok: bool = False,
        timeout: float | None = None,
    ) -> C:
        """Makes an empty collection of 1 to 128 dimensions. With "haversine" they are longitude and latitude.

        With `exist_ok`, one that already has this name, dimensions and metric is given as it is.
        """
        if metric not in get_args(Metric):
            raise InvalidArgument(f"metric: got {metric!r}, expected one of {', '.join(get_args(Metric))}")
        deadline = self._connection.deadline(timeout)
        request = pb.CreateCollectionRequest(
            name=name, dimensions=dimensions, metric=f"METRIC_{metric.upper()}"
        )
        collection = self[name]
        call = Exchange(
            self._connection, "CreateCollection", request.SerializeToString(), deadline, is_write=True
        )
        try:
            created = pb.CreateCollectionResponse.FromString(await call.message())
            collection.min_revision = created.collection.revision
        except AlreadyExists as error:
            if not exist_ok:
                raise
            found = await collection._describe(deadline)
            if found.metric != metric or dimensions not in (None, found.dimensions):
                error.add_note(f"It has {found.dimensions} dimensions and the metric {found.metric}.")
                raise
        return collection

    @method
    async def drop(self, name: str, *, timeout: float | None = None) -> None:
        """Deletes a collection, with its points, zones and events."""
        body = pb.DeleteCollectionRequest(name=name).SerializeToString()
        deadline = self._connection.deadline(timeout)
        await Exchange(self._connection, "DeleteCollection", body, deadline, is_write=True).message()
        self[name].min_revision = 0

    @method
    async def collections(self, *, timeout: float | None = None) -> list[CollectionInfo]:
        """Describes every collection, in the order of their names."""
        deadline = self._connection.deadline(timeout)
        found: list[CollectionInfo] = []
        request = pb.ListCollectionsRequest()
        while True:
            call = Exchange(self._connection, "ListCollections", request.SerializeToString(), deadline)
            page = pb.ListCollectionsResponse.FromString(await call.message())
            found.extend(map(read_collection, page.collections))
            if not page.next_page_token:
                return found
            request.page_token = page.next_page_token

    @method
    async def cluster(self, *, timeout: float | None = None) -> Cluster:
        """The nodes of the server's group, and the ranges that are missing or have no spare.

        A standalone server lists only itself.
        """
        call = Exchange(self._connection, "ListNodes", b"", self._connection.deadline(timeout))
        return read_cluster(pb.ListNodesResponse.FromString(await call.message()))

    @method
    async def backup(self, path: FilePath, *, timeout: float | None = None) -> None:
        """Writes a backup of every collection, for `nigh restore`. The file appears only once it is whole."""
        run_blocking = self._connection.transport.run_blocking
        target = Path(path)
        with tempfile.TemporaryDirectory(prefix=".nigh-", dir=target.parent) as folder:
            partial = Path(folder, "backup")

            async def save(answer: AsyncIterator[bytes]) -> None:
                with partial.open("wb") as file:
                    async for message in answer:
                        await run_blocking(lambda: file.write(pb.BackupResponse.FromString(message).data))  # noqa: B023
                    await run_blocking(file.flush)
                    await run_blocking(lambda: os.fsync(file.fileno()))

            partial.touch(0o600)
            await Exchange(self._connection, "Backup", b"", Deadline(timeout)).read(save)
            partial.replace(target)
        await run_blocking(lambda: _sync_folder(target.parent))

    @method
    async def is_serving(self, *, timeout: float | None = None) -> bool:
        """Whether the server can be reached, has its data, and is not stopping. It asks only once."""
        answer = Attempt(self._connection, _HEALTH_CHECK, b"", self._connection.deadline(timeout))
        try:
            return [message async for message in answer] == [_SERVING]
        except Unavailable:
            return False
        finally:
            answer.cancel()

    @method
    async def close(self) -> None:
        """Closes the connection. Calls that are under way raise `Cancelled`."""
        await self._connection.close()


def _sync_folder(path: Path) -> None:
    """Makes a new name durable. Windows cannot open a folder, and has no need to."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
