"""What a client has written, so that it never reads anything older from another replica."""

import threading


class Revisions:
    """The least revision that reads of each collection wait for. Any number of threads may share it."""

    def __init__(self) -> None:
        self._least: dict[str, int] = {}
        self._lock = threading.Lock()

    def get(self, collection: str) -> int:
        return self._least.get(collection, 0)

    def set(self, collection: str, revision: int) -> None:
        with self._lock:
            if revision:
                self._least[collection] = revision
            else:
                self._least.pop(collection, None)

    def note_write(self, collection: str, revision: int, known_before: int) -> None:
        """`known_before` is what `get` gave before the write was sent."""
        with self._lock:
            # Revisions only grow, unless the server was restored from a backup or started anew.
            was_reset = revision < known_before
            self._least[collection] = revision if was_reset else max(revision, self.get(collection))
