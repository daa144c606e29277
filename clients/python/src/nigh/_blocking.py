"""The client whose methods block."""

from typing import Self, Unpack

from nigh._client import BaseClient, BaseCollection
from nigh._connection import Connection
from nigh._modes import Blocking
from nigh._settings import Options, Servers, read_settings
from nigh._transport import BlockingTransport


class Collection(BaseCollection, Blocking):
    """A named set of points. Get one with `client[name]` or `client.create(name, ...)`."""


class Client(BaseClient[Collection], Blocking):
    """A connection to a server. Keep one for the life of the program; any number of threads may share it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(server: Servers = None, **options: Unpack[Options]) -> Client:
    """Makes a client, which connects at its first call.

    Args:
        server: "HOST:PORT", or a URL, in which https:// uses TLS. A list names replicas, which are tried
            in turn. The default is `NIGH_SERVER`, or else "127.0.0.1:50051".
        api_key: The key to send. The default is `NIGH_API_KEY`.
        api_key_file: A file whose first key is sent. The default is `NIGH_API_KEY_FILE`.
        tls_ca: A PEM file of the authority to trust in place of the system's, or `NIGH_TLS_CA`.
        tls_client_cert: A PEM file of this client's certificate, or `NIGH_TLS_CLIENT_CERT`.
        tls_client_key: A PEM file of its private key, or `NIGH_TLS_CLIENT_KEY`.
        timeout: The seconds that a method may take unless it is given its own. The default is no limit.
        retry_for: The seconds for which a call is tried again, where that is safe. The default is 10.
        keepalive: The seconds between pings. After two more without an answer, the connection counts as
            lost. The default is 10.
    """
    settings = read_settings(server, options)
    return Client(Connection(settings, BlockingTransport(settings)), Collection)
