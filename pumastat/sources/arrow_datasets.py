"""A pyarrow Dataset, scanned in order with its own filter and partitioning."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from pumastat.frames.tables import gathered
from pumastat.sources.paths import check_files
from pumastat.sources.queries import Batches, Query


class ArrowDataset(Query):
    kind = "a pyarrow Dataset"
    trial = ".head(5)"
    keep = ".to_table()"

    def names(self) -> list[str]:
        return list(self.data.schema.names)

    def batches(self, columns: list[str], rows: int) -> Batches:
        check_files(_local_files(self.data))
        with closing(self._scan(columns, rows)) as scan:
            yield from gathered(scan, rows)

    def _scan(self, columns: list[str], rows: int) -> Batches:
        field = sys.modules["pyarrow.dataset"].field
        options = _page_by_page(self.data)
        for scanner in [self.data.scanner] if options is None else _scanners(self.data, rows):
            # With threads, the scan runs ahead of a slow reader and piles up what it has read.
            with scanner(
                columns={name: field(name) for name in columns},
                batch_size=rows,
                batch_readahead=1,
                fragment_readahead=1,
                fragment_scan_options=options,
                use_threads=False,
            ).to_reader() as reader:
                yield from map(_copied, reader)


def _copied(batch: Any) -> Any:
    """A batch is a view that keeps its whole row group in memory, while the next one is decoded."""
    arrow = sys.modules["pyarrow"]
    columns = [arrow.concat_arrays([column]) for column in batch.columns]
    return arrow.RecordBatch.from_arrays(columns, schema=batch.schema)


def _scanners(dataset: Any, rows: int) -> Iterator[Callable[..., Any]]:
    """A scan decodes a whole row group and the next, so each large one gets a scan of its own."""
    try:
        files = dataset.get_fragments()
    except ValueError:  # it has a filter, which pyarrow applies only to a scan of the whole
        yield dataset.scanner
        return
    for file in files:
        large = any(group.num_rows > rows for group in file.row_groups)
        for part in file.split_by_row_group() if large else [file]:
            yield partial(part.scanner, schema=dataset.schema)


def _local_files(dataset: Any) -> Iterator[Path]:
    """A table format's own reader brings its own file system, and so is not held to our checks."""
    for child in getattr(dataset, "children", ()):
        yield from _local_files(child)
    if getattr(getattr(dataset, "filesystem", None), "type_name", None) == "local":
        yield from map(Path, dataset.files)


def _page_by_page(dataset: Any) -> Any:
    """The dataset's Parquet options, less the buffering that keeps a whole file in memory."""
    kind: Any = getattr(dataset, "format", None)
    if not isinstance(kind, sys.modules["pyarrow.dataset"].ParquetFileFormat):
        return None
    if _has_keys(own := kind.default_fragment_scan_options):
        return None
    options = copy.copy(own)
    options.pre_buffer, options.use_buffered_stream, options.buffer_size = False, True, 1 << 20
    return options


def _has_keys(options: Any) -> bool:
    """A copy of the options would lose the keys of encrypted files."""
    try:
        return any(getattr(options, f"decryption_{end}", None) for end in ("config", "properties"))
    except NotImplementedError:  # pyarrow was built without encryption
        return False
