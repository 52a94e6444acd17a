"""What the folders of a Parquet data set say: which files count, and columns such as year=2020."""

import contextlib
import decimal
import glob
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, require
from pumastat.frames import values

# These formats keep files that are no longer part of the table, or not yet. Each has the mark
# that it leaves in its top folder, and a reader that follows its log.
_TABLE_FORMATS = {
    "_delta_log": (
        "a Delta Lake table",
        "pass deltalake.DeltaTable(path).to_pyarrow_dataset()",
    ),
    "metadata/[v0-9]*.metadata.json*": (
        "an Iceberg table",
        "load it with pyiceberg, and pass table.scan().to_arrow_batch_reader()",
    ),
    ".hoodie": ("a Hudi table", "read a snapshot with the hudi package, and pass its batches"),
    "snapshot/snapshot-[0-9]*": ("a Paimon table", "read it with pypaimon, and pass its batches"),
    "_spark_metadata": ("the output of a Spark stream", "export it from Spark as plain Parquet"),
}


def list_files(root: Path) -> list[str]:
    """The data files at or under `root`, in the order that pyarrow and pandas read them."""
    if not root.is_dir():
        return [str(root)]
    refuse_tables([root])
    files = sorted(walk(root, hidden), key=Path.as_posix)
    refuse_tables({path.parent for path in files})
    return list(map(str, files))


def walk(
    folder: Path, skip: Callable[[Path], bool], above: tuple[Path, ...] = ()
) -> Iterator[Path]:
    """The files under a folder, through links. pyarrow's listing would go round a loop of them."""
    if (real := folder.resolve()) in above:
        raise PumaError(
            f"{str(folder)!r} leads back to {str(real)!r}, so unlabeled would reach its files "
            "twice. Remove the link, or pass a list that names each file once."
        )
    with os.scandir(folder) as listing:
        entries = [entry for entry in listing if not entry.name.startswith(".")]
    for entry in entries:
        if os.path.isdir(entry):
            if not skip(Path(entry.name, "file")):
                yield from walk(folder / entry.name, skip, (*above, real))
        elif not skip(Path(entry.name)):
            if not os.path.exists(entry):
                raise PumaError(
                    f"{entry.path!r} is a link that leads to no file, so unlabeled may lack rows. "
                    "Repair the link, or remove it."
                )
            if entry.is_file():
                yield folder / entry.name


def hidden(path: Path) -> bool:
    """_SUCCESS and _temporary/ hold no data, but _wave=1/ does."""
    folders = (name for name in path.parent.parts if "=" not in name)
    return any(name.startswith("_") for name in (*folders, path.name))


def refuse_tables(folders: Iterable[Path]) -> None:
    real = [folder.resolve() for folder in folders]
    for top in sorted({above for folder in real for above in (folder, *folder.parents)}):
        for mark, (kind, remedy) in _TABLE_FORMATS.items():
            if glob.glob(mark, root_dir=top):
                raise PumaError(
                    f"{str(top)!r} is {kind}. Read as plain Parquet, its files can give rows that "
                    f"were deleted, replaced or never committed. For unlabeled, {remedy}."
                )


@dataclass(frozen=True)
class _Key:
    """How to read one key. A value that fits no type stays text, and is refused where used."""

    name: str
    types: tuple[str, ...] = ()  # Arrow's, in the order to try them
    convert: Callable[[str], Any] = str  # for what Arrow cannot parse in a path

    @classmethod
    def like(cls, labeled: pd.DataFrame, name: str) -> "_Key":
        known = labeled.loc[:, labeled.columns == name].dropna()
        example = known.iloc[0, 0] if known.size else 0
        if isinstance(example, bool | np.bool_):
            return cls(name, ("bool",))
        if isinstance(example, decimal.Decimal):
            return cls(name, convert=decimal.Decimal)
        if isinstance(example, values.DATES):  # ISO only, since 01-02-2020 could be either month
            return cls(name, convert=partial(pd.to_datetime, format="ISO8601"))
        if known.size and values.is_single(known.iloc[:, 0]):
            # The scalar's type becomes the column's, which tells its readers how it was rounded.
            return cls(name, convert=np.float32)
        return cls(name, ("int64", "uint64", "float64") if values.is_number(example) else ())

    def read(self, folder: str) -> Any:
        for kind in self.types:
            with contextlib.suppress(ValueError):
                return self._parse(folder, kind)
        text = self._parse(folder, "string")
        with contextlib.suppress(ValueError, decimal.InvalidOperation):
            return self.convert(text) if isinstance(text, str) else text
        return text

    def _parse(self, folder: str, kind: str) -> Any:
        dataset = _arrow("dataset")
        hive = dataset.HivePartitioning(_arrow().schema([(self.name, kind)]))
        value = dataset.get_partition_keys(hive.parse(f"{folder}/"))[self.name]
        return np.nan if value is None else value


def read_keys(paths: Sequence[Sequence[str]], labeled: pd.DataFrame) -> list[dict[str, Any]]:
    """For each file, the columns in the names of its folders, typed as in labeled."""
    names = {f: unquote(f.partition("=")[0]) for path in paths for f in path if "=" in f}
    keys = {name: _Key.like(labeled, name) for name in set(names.values())}
    found = {folder: keys[name].read(folder) for folder, name in names.items()}
    return [{names[f]: found[f] for f in path if f in names} for path in paths]


def _arrow(module: str = "") -> Any:
    return require(f"pyarrow.{module}" if module else "pyarrow", "arrow", "Reading Parquet")
