"""A server, a proxy that can fail, and a way to drive the asyncio client from a plain test."""

import asyncio
import contextlib
import inspect
import os
import random
import socket
import subprocess
import threading
import time
import urllib.request

import nigh

BINARY = os.environ["NIGH_TEST_BINARY"]


def own_loopback():
    """One of Linux's many loopback addresses, so that a fixed port on it is free."""
    return f"127.{random.randrange(1, 256)}.{random.randrange(256)}.{random.randrange(1, 255)}"


def eventually(holds):
    """The bound only turns a hang into a failure."""
    end = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.01)


class Server:
    """It keeps its address and its data when it is started again."""

    def __init__(self, folder, flags):
        self.host = own_loopback()
        self.address = f"{self.host}:50051"
        self.folder = folder
        self.flags = [*flags, "--data-dir", folder]
        self.start()

    def start(self):
        listen = ["--listen", self.address, "--metrics-listen", f"{self.host}:9464", "--log-level", "error"]
        self.process = subprocess.Popen([BINARY, "serve", *listen, *self.flags], stdout=subprocess.PIPE)
        assert self.process.stdout.readline().startswith(b"nigh is listening")

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def stop(self):
        self.process.terminate()
        self.process.communicate()

    def calls(self, method, status="OK"):
        series = f'nigh_calls_total{{method="{method}",status="{status}"}} '
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.host}:9464/metrics") as page:
            lines = page.read().decode().splitlines()
        return sum(int(line.removeprefix(series)) for line in lines if line.startswith(series))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.returncode is None:
            self.stop()


class Proxy:
    """Passes TCP on. While `answers` is clear it holds what the server sends. `cut` breaks connections."""

    def __init__(self, address):
        host, port = address.split(":")
        self._to = (host, int(port))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.answers = threading.Event()
        self.answers.set()
        self.limit = None
        """It calls `at_limit`, once, when this many more bytes have come from the server."""
        self.at_limit = self.cut
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(self._to)
                self._sockets += [near, far]
                for ends in [(near, far, False), (far, near, True)]:
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, sink, is_answer):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if is_answer:
                    self.answers.wait()
                    if self.limit is not None:
                        self.limit -= len(data)
                        if self.limit < 0:
                            self.limit = None
                            self.at_limit()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with contextlib.suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.answers.set()
        with self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)
        self.cut()


class Facade:
    """An object of `nigh.aio`, whose calls run on an event loop in another thread and are waited for."""

    @classmethod
    @contextlib.contextmanager
    def of(cls, client):
        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        facade = cls(client, loop)
        try:
            yield facade
        finally:
            facade.close()
            facade._wait(loop.shutdown_asyncgens())
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    def __init__(self, inner, loop):
        self.__dict__.update(_inner=inner, _loop=loop)

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _settle(self, value):
        if inspect.iscoroutine(value):
            value = self._wait(value)
        if isinstance(value, nigh.aio.AsyncStream):
            self._wait(value.__aenter__())
        is_ours = isinstance(value, nigh.aio.Collection | nigh.aio.AsyncStream)
        return Facade(value, self._loop) if is_ours else value

    def __getattr__(self, name):
        found = getattr(self._inner, name)
        return (lambda *args, **options: self._settle(found(*args, **options))) if callable(found) else found

    def __setattr__(self, name, value):
        setattr(self._inner, name, value)

    def __getitem__(self, name):
        return self._settle(self._inner[name])

    def __iter__(self):
        return self

    def __next__(self):
        try:
            return self._wait(self._inner.__anext__())
        except StopAsyncIteration:
            raise StopIteration from None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.aclose()
