"""Which server to call and how, from arguments and from the command line's `NIGH_` variables."""

import os
import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict
from urllib.parse import urlsplit

import grpc

FilePath = str | os.PathLike[str]
Servers = str | Sequence[str] | None

_DEFAULT_SERVER = "http://127.0.0.1:50051"
_KEY = re.compile(r"[!-~]+")


class Options(TypedDict, total=False):
    """The keyword arguments of `connect`."""

    api_key: str | None
    api_key_file: FilePath | None
    tls_ca: FilePath | None
    tls_client_cert: FilePath | None
    tls_client_key: FilePath | None
    timeout: float | None
    retry_for: float
    keepalive: float


@dataclass(frozen=True)
class Target:
    """One server."""

    address: str
    credentials: grpc.ChannelCredentials | None


@dataclass(frozen=True)
class Settings:
    """All that a client needs, checked, and with its files read."""

    targets: list[Target]
    metadata: tuple[tuple[str, str], ...] = field(repr=False)
    timeout: float | None
    retry_for: float
    channel_options: list[tuple[str, int]]


def read_settings(servers: Servers, options: Options) -> Settings:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"connect() got an unexpected keyword argument {min(unknown)!r}")
    if servers is None:
        servers = os.environ.get("NIGH_SERVER") or _DEFAULT_SERVER
    urls = [servers] if isinstance(servers, str) else list(servers)
    if not urls:
        raise ValueError("server: got an empty list, expected at least one address")

    ca = options.get("tls_ca") or os.environ.get("NIGH_TLS_CA")
    certificate = options.get("tls_client_cert") or os.environ.get("NIGH_TLS_CLIENT_CERT")
    private_key = options.get("tls_client_key") or os.environ.get("NIGH_TLS_CLIENT_KEY")
    if bool(certificate) != bool(private_key):
        raise ValueError("give both tls_client_cert and tls_client_key, or neither")

    targets = []
    for url in urls:
        address, is_tls = _parse_url(url)
        if not is_tls and (ca or certificate):
            raise ValueError(f"the TLS options need an https:// URL, and the server is {url!r}")
        targets.append(Target(address, _credentials(ca, certificate, private_key) if is_tls else None))

    key = _api_key(options)
    return Settings(
        targets=targets,
        metadata=(("authorization", f"Bearer {key}"),) if key else (),
        timeout=options.get("timeout"),
        retry_for=options.get("retry_for", 10.0),
        channel_options=_channel_options(options.get("keepalive", 10.0)),
    )


def _parse_url(url: str) -> tuple[str, bool]:
    """The host and port, and whether to use TLS."""
    expected = f"server: got {url!r}, expected HOST:PORT, http://HOST:PORT or https://HOST:PORT"
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        port = parts.port
    except ValueError:
        raise ValueError(expected) from None
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.path not in ("", "/"):
        raise ValueError(expected)
    is_tls = parts.scheme == "https"
    if port is None:
        port = 443 if is_tls else 80 if "://" in url else 50051
    host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
    return f"{host}:{port}", is_tls


def _credentials(
    ca: FilePath | None, certificate: FilePath | None, private_key: FilePath | None
) -> grpc.ChannelCredentials:
    # By itself, gRPC trusts only the authorities that came with it, and not the system's.
    paths = [ca or ssl.get_default_verify_paths().cafile, private_key, certificate]
    return grpc.ssl_channel_credentials(*(Path(path).read_bytes() if path else None for path in paths))


def _api_key(options: Options) -> str | None:
    """An argument comes before any variable, and a key before a file."""
    key = options.get("api_key")
    path = options.get("api_key_file")
    if not key and not path:
        key = os.environ.get("NIGH_API_KEY")
        path = os.environ.get("NIGH_API_KEY_FILE")
    if not key and path:
        lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
        key = next((line.strip() for line in lines if line.strip()), None)
        if key is None:
            raise ValueError(f"{os.fspath(path)} holds no key")
    if key and not _KEY.fullmatch(key):
        source = f"the first line of {os.fspath(path)}" if path else "the key"
        raise ValueError(f"{source} is not printable ASCII without spaces, in UTF-8")
    return key


def _channel_options(keepalive: float) -> list[tuple[str, int]]:
    return [
        # Pings notice a server that has gone, also during a silent watch.
        ("grpc.keepalive_time_ms", int(1000 * keepalive)),
        ("grpc.keepalive_timeout_ms", int(2000 * keepalive)),
        ("grpc.http2.ping_timeout_ms", int(2000 * keepalive)),
        ("grpc.http2.max_pings_without_data", 0),
        # Despite its name, the first is how long a connection may take.
        ("grpc.min_reconnect_backoff_ms", 10_000),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        # Otherwise a new client would inherit the connections, and the failures, of the others.
        ("grpc.use_local_subchannel_pool", 1),
        # `Get` answers in one message of any size.
        ("grpc.max_receive_message_length", -1),
        # As in the command line, `http_proxy` does not apply.
        ("grpc.enable_http_proxy", 0),
    ]
