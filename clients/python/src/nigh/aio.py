"""The client for asyncio. Its methods are those of `nigh.Client` and `nigh.Collection`.

async with nigh.aio.connect("127.0.0.1:50051") as client:
    nearest = await client["drivers"].knn([2.35, 48.85], k=3)
    async for event in client["drivers"].events():
        print(event.kind, event.zone)
"""

from typing import Self, Unpack

from nigh._client import BaseClient, BaseCollection
from nigh._connection import Connection
from nigh._modes import Asyncio, AsyncStream
from nigh._settings import Options, Servers, read_settings
from nigh._transport import AsyncioTransport

__all__ = ["AsyncStream", "Client", "Collection", "connect"]


class Collection(BaseCollection, Asyncio):
    """A named set of points. Get one with `client[name]` or `await client.create(name, ...)`."""


class Client(BaseClient[Collection], Asyncio):
    """A connection to a server. Any number of tasks of one event loop may share it."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def connect(server: Servers = None, **options: Unpack[Options]) -> Client:
    """Makes a client, which connects at its first call. It takes what `nigh.connect` takes."""
    settings = read_settings(server, options)
    return Client(Connection(settings, AsyncioTransport(settings)), Collection)
