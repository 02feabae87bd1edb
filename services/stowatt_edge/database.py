"""The SQLite file in the state folder. Every call blocks, and each write outlasts a power cut."""

import fcntl
import logging
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from stowatt.base.errors import InputError

log = logging.getLogger(__name__)

MOST_MEASUREMENTS = 500_000
"""Beyond this the oldest go. It is over 80 days at the fastest usual pace."""
_RESERVE_BYTES = 500_000

# The journal keeps its length between transactions, and the reserve is given up on a full disk.
# So orders can then still be written, into space that the two files already have.
_SCHEMA = f"""
BEGIN;
CREATE TABLE documents (name TEXT PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE measurements (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, stamp REAL NOT NULL, boot TEXT, body TEXT NOT NULL
);
CREATE TABLE reserve (space BLOB);
INSERT INTO reserve VALUES (zeroblob({_RESERVE_BYTES}));
PRAGMA user_version = 1;
COMMIT;
UPDATE reserve SET space = randomblob({_RESERVE_BYTES});
"""
_RESTORE_RESERVE = f"""
INSERT INTO reserve SELECT zeroblob({_RESERVE_BYTES}) WHERE NOT EXISTS (SELECT 1 FROM reserve)
"""


class Measurement(NamedTuple):
    id: int
    kind: str
    """The list of a report that it goes in."""
    stamp: float
    boot: str | None
    body: str


class Database:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "state.sqlite"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._path.touch(mode=0o600)  # A meter's password may be in it.
            self._lock = (folder / "lock").open("w")
        except OSError as error:
            raise InputError(f"cannot keep state here: {error.strerror}", file=folder) from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError("another agent is running on this folder", file=folder) from None
        try:
            self._open()
        except sqlite3.OperationalError as error:
            self.close()
            raise InputError(f"cannot be opened: {error}", file=self._path) from error
        except sqlite3.DatabaseError as error:
            self._connection.close()
            aside = self._path.rename(self._path.with_suffix(".damaged"))
            log.error("the state is damaged (%s); it is now %s, and begins anew", error, aside)
            self._path.touch(mode=0o600)
            self._open()

    def close(self) -> None:
        self._connection.close()
        self._lock.close()

    def documents(self) -> dict[str, str]:
        return dict(self._connection.execute("SELECT * FROM documents")) if self._is_made else {}

    def last_id(self) -> int:
        query = "SELECT coalesce(max(id), 0) FROM measurements"
        return int(self._connection.execute(query).fetchone()[0]) if self._is_made else 0

    def measurements(self, after: int, most: int) -> list[Measurement]:
        query = "SELECT * FROM measurements WHERE id > ? ORDER BY id LIMIT ?"
        rows = self._connection.execute(query, (after, most)) if self._is_made else ()
        return [Measurement(*row) for row in rows]

    def write(self, documents: Mapping[str, str], added: Sequence[Measurement], sent: int) -> None:
        """All or nothing. The measurements up to the id `sent` go."""
        with self._connection as connection:
            if not self._is_made:
                connection.executescript(_SCHEMA)
            too_old = added[-1].id - MOST_MEASUREMENTS if added else 0
            connection.execute("DELETE FROM measurements WHERE id <= ?", (max(sent, too_old),))
            connection.executemany("REPLACE INTO documents VALUES (?, ?)", documents.items())
            if added:
                connection.execute(_RESTORE_RESERVE)
                connection.executemany("REPLACE INTO measurements VALUES (?, ?, ?, ?, ?)", added)

    def give_up_reserve(self) -> None:
        with suppress(sqlite3.Error), self._connection as connection:
            connection.execute("DELETE FROM reserve")

    @property
    def _is_made(self) -> bool:
        return bool(self._connection.execute("PRAGMA user_version").fetchone()[0])

    def _open(self) -> None:
        self._connection = sqlite3.connect(self._path, check_same_thread=False)
        for pragma in ("journal_mode = PERSIST", "synchronous = FULL", "secure_delete = OFF"):
            self._connection.execute(f"PRAGMA {pragma}")
        if (verdict := self._connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
