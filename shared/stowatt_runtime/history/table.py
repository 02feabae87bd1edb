"""One Delta table, as it was when it was opened. Every method here blocks.

A change is one commit, so a process that is killed leaves all of it or none. The commit fails if
another writer has changed the same rows since the table was opened.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self

import polars as pl
from arro3.core import RecordBatch, RecordBatchReader
from arro3.core import Table as ArrowTable
from deltalake import DeltaTable, Schema, WriterProperties, write_deltalake
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError

from stowatt_runtime.errors import HistoryConflictError, HistoryUnavailableError
from stowatt_runtime.history.location import Location
from stowatt_runtime.history.schemas import Layout

FILE_BYTES = 16 << 20
"""A restatement rewrites the files that it touches, so they are smaller than is usual for Delta."""
_ROWS_SORTED_AT_ONCE = 1_000_000
_PARTITIONS = ["tenant", "month"]
_PARQUET = WriterProperties(compression="ZSTD", max_row_group_size=1 << 15)
_SETTINGS = {
    "delta.checkpointInterval": "20",
    "delta.logRetentionDuration": "interval 1 days",
    "delta.deletedFileRetentionDuration": "interval 6 hours",
}


@dataclass(frozen=True)
class Selection:
    """Rows of one tenant. Nothing reads or changes a table but through one of these."""

    tenant: str
    subjects: Sequence[str] | None = None
    first: date | datetime | None = None
    last: date | datetime | None = None
    """Both are included. They are days or UTC times, as the table's time column is."""
    month: str | None = None

    def sql(self, layout: Layout) -> str:
        subject, time = f'"{layout.subject}"', f'"{layout.time}"'
        terms = [f"tenant = {_quoted(self.tenant)}"]
        if self.month:
            terms.append(f'"month" = {_quoted(self.month)}')
        if self.subjects is not None:
            names = [_quoted(name) for name in sorted(self.subjects)] or ["''"]
            # The range lets files be passed over, which a long list alone does not.
            terms += [f"{subject} >= {names[0]}", f"{subject} <= {names[-1]}"]
            terms.append(f"{subject} IN ({', '.join(names)})")
        for bound, sign in ((self.first, ">="), (self.last, "<=")):
            if bound:
                terms.append(f"\"month\" {sign} '{bound:%Y-%m}'")
                terms.append(f"{time} {sign} '{bound.isoformat()}'")
        return " AND ".join(terms)


class Table:
    def __init__(self, location: Location, layout: Layout, delta: DeltaTable) -> None:
        self.layout, self._location, self._delta = layout, location, delta

    @classmethod
    def open(cls, location: Location, layout: Layout) -> Self | None:
        """None if there is no such table."""
        with _outages():
            try:
                uri = f"{location.root}/{layout.name}"
                return cls(location, layout, DeltaTable(uri, storage_options=location.options))
            except TableNotFoundError:
                return None

    @classmethod
    def create(cls, location: Location, layout: Layout) -> None:
        """A table that exists is left as it is."""
        with _outages():
            DeltaTable.create(
                f"{location.root}/{layout.name}",
                _schema(layout),
                mode="ignore",
                partition_by=_PARTITIONS,
                configuration=_SETTINGS,
                storage_options=location.options,
            )

    def add_new_columns(self) -> None:
        """Those that the release which made the table did not have."""
        held = self._held_columns()
        if new := [field for field in _schema(self.layout).fields if field.name not in held]:
            with _outages():
                self._delta.alter.add_columns(new)

    def read(self, selection: Selection, columns: Sequence[str] = ()) -> pl.DataFrame:
        """In no particular order."""
        wanted = self.layout.frame().select(columns or pl.all())
        held = self._held_columns()
        with _outages():
            names = [name for name in wanted.columns if name in held]
            rows = pl.DataFrame(self._delta.scan(names, selection.sql(self.layout)))
        return pl.concat([wanted, rows], how="diagonal")

    def replace(self, tenant: str, old: pl.DataFrame, new: pl.DataFrame) -> None:
        """Put `new` in the place of `old`. If they are the same, nothing is written.

        `old` must be all that the table has of some subjects over some span, and `new` must lie
        within those.
        """
        subject, time = pl.col(self.layout.subject), pl.col(self.layout.time)
        both = pl.concat([old, new.select(old.columns)])
        changed = both.filter(both.is_unique()) if len(old) else both
        if changed.is_empty():
            return
        first, last = changed.select(first=time.min(), last=time.max()).row(0)
        subjects = changed[self.layout.subject].unique().to_list()
        rows = new.filter(subject.is_in(subjects), time.is_between(first, last))
        self._overwrite(Selection(tenant, subjects, first, last), self._stored(tenant, rows))

    def erase(self, tenant: str, site: str, generations_below: int) -> None:
        """Delete a site's rows, and at once the files that held them."""
        rows = Selection(tenant, [site]).sql(self.layout)
        with _outages():
            self._delta.delete(f"{rows} AND generation < {generations_below:d}", _PARQUET)
            self._delta.vacuum(0, dry_run=False, enforce_retention_duration=False)
        self.delete_unused_files()  # The log no longer names those that were replaced long ago.

    def files(self) -> pl.DataFrame:
        """Each file's `tenant`, `month`, `size_bytes`, and its `lowest` and `highest` subject."""
        with _outages():
            files = pl.DataFrame(self._delta.get_add_actions(flatten=True))
        names = {"size_bytes": "size_bytes"} | {name: f"partition.{name}" for name in _PARTITIONS}
        names |= {"lowest": f"min.{self.layout.subject}", "highest": f"max.{self.layout.subject}"}
        if files.is_empty():
            return pl.DataFrame(schema=dict.fromkeys(names, pl.String) | {"size_bytes": pl.Int64})
        return files.select(**names)

    def join_small_files(self, tenant: str, month: str) -> None:
        """Quick, since it leaves the large files alone and sorts nothing."""
        with _outages():
            self._delta.optimize.compact(
                [("tenant", "=", tenant), ("month", "=", month)],
                target_size=FILE_BYTES // 2,
                writer_properties=_PARQUET,
            )

    def sort(self, tenant: str, month: str) -> None:
        """Write a month again in order of its subjects, so that each lies in one or two files."""
        whole, subject = Selection(tenant, month=month), self.layout.subject
        with _outages():
            # Polars reads these, since Delta cannot read while it is taking rows to write.
            stored = pl.scan_parquet(
                self._delta.file_uris(file_pruning_predicate=whole.sql(self.layout)),
                schema=self.layout.columns,
                missing_columns="insert",
                hive_partitioning=False,
                glob=False,
                storage_options=self._location.s3_access or None,
                credential_provider=None,
            )
            sizes = stored.group_by(subject).len().sort(subject).collect(engine="streaming")
        shares = sizes.with_columns(share=pl.col("len").cum_sum() // _ROWS_SORTED_AT_ONCE)

        def in_order() -> Iterator[RecordBatch]:
            for share in shares.partition_by("share"):
                first, last = (pl.lit(share[subject][end]) for end in (0, -1))
                rows = stored.filter(pl.col(subject).is_between(first, last)).collect()
                yield from self._stored(tenant, rows).to_batches()

        schema = self._stored(tenant, self.layout.frame()).schema
        self._overwrite(whole, RecordBatchReader.from_batches(schema, in_order()))

    def delete_unused_files(self) -> None:
        """Those that were replaced hours ago, and those that a killed writer left behind."""
        with _outages():
            self._delta.vacuum(dry_run=False, full=True)

    def _held_columns(self) -> set[str]:
        return {field.name for field in self._delta.schema().fields}

    def _stored(self, tenant: str, rows: pl.DataFrame) -> ArrowTable:
        ordered = rows.select(list(self.layout.columns)).sort(self.layout.subject, self.layout.time)
        return _with_partitions(self.layout, tenant, ordered)

    def _overwrite(self, selection: Selection, rows: Any) -> None:
        with _outages():
            write_deltalake(
                self._delta,
                rows,
                mode="overwrite",
                predicate=selection.sql(self.layout),
                target_file_size=FILE_BYTES,
                writer_properties=_PARQUET,
            )


def _with_partitions(layout: Layout, tenant: str, rows: pl.DataFrame) -> ArrowTable:
    month = pl.col(layout.time).dt.strftime("%Y-%m")
    return ArrowTable.from_arrow(rows.with_columns(tenant=pl.lit(tenant), month=month))


def _schema(layout: Layout) -> Schema:
    return Schema.from_arrow(_with_partitions(layout, "", layout.frame()).schema)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


@contextmanager
def _outages() -> Iterator[None]:
    try:
        yield
    except CommitFailedError as error:
        raise HistoryConflictError(_on_one_line(error)) from error
    except (DeltaError, OSError, pl.exceptions.ComputeError) as error:
        raise HistoryUnavailableError(_on_one_line(error)) from error


def _on_one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:500]
