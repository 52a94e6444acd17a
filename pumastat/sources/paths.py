"""A path, a glob or a list of those → the files that they name."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

from pumastat.errors import PumaError
from pumastat.sources.folders import hidden, list_files, refuse_tables, walk

Name: TypeAlias = str | os.PathLike[str]

_REMEDY = (
    "Give the path of a local Parquet file or folder; read remote ones with "
    "pyarrow.dataset.dataset or dask.dataframe.read_parquet."
)


def find_files(names: Name | Sequence[Name]) -> dict[str, tuple[str, ...]]:
    """The files in reading order, each with the folders whose names may hold its keys.

    Those are the folders below a lone path. A list or a glob has no top folder, so all that it
    spells out count: a key must not vanish when the files chosen happen to share its value.
    """
    if isinstance(names, str | os.PathLike):
        root = Path(names).expanduser().absolute()
        if root.exists():
            listed = list_files(root)
            _refuse_repeats(map(Path, listed))
            return {path: Path(path).parts[len(root.parts) : -1] for path in listed}
        names = [names]
    files = [path for name in names for path in _expand(name)]
    check_files(files)
    return {str(path.absolute()): Path(os.path.normpath(path)).parent.parts for path in files}


def check_files(files: Iterable[Path]) -> None:
    """Refuse a choice of files that would count rows twice, or rows that a table has deleted."""
    files = list(files)
    _refuse_repeats(files)
    refuse_tables({path.parent for file in files for path in (file, file.resolve())})


def _refuse_repeats(files: Iterable[Path]) -> None:
    seen: dict[Path, Path] = {}
    for path in files:
        if (identity := path.resolve()) in seen:
            also = "" if seen[identity] == path else f", also as {str(seen[identity])!r}"
            raise PumaError(
                f"unlabeled names {str(path)!r} twice{also}, so its rows would count twice. "
                "Name each file once, and remove any link to it from the folder."
            )
        seen[identity] = path


def _expand(name: Name) -> list[Path]:
    path = Path(name).expanduser()
    # What exists is meant as it is written: data[1]/*.parquet must not match data1/.
    root = next((part for part in (path, *path.parents) if part.exists()), path)
    pattern = str(path.relative_to(root))
    if not os.fspath(name) or not (path.exists() or glob.escape(pattern) != pattern):
        raise PumaError(f"unlabeled names {os.fspath(name)!r}, which does not exist. {_REMEDY}")
    if root == path:
        return _files(path)
    _refuse_loops(root, pattern)
    matches = glob.glob(pattern, root_dir=root, recursive=True)
    # A set, since ** matches a folder and also the files in it.
    found = {file for match in matches for file in _files_unless_hidden(root, Path(match))}
    if not found:
        raise PumaError(
            f"unlabeled names {os.fspath(name)!r}, which does not exist and, as a glob, matches no "
            f"data file. Names that start with '.' or '_' are skipped. {_REMEDY}"
        )
    return sorted(found, key=Path.as_posix)


def _refuse_loops(root: Path, pattern: str) -> None:
    """** follows links, and with two loops among them it would never finish."""
    if "**" in (parts := Path(pattern).parts):
        for top in glob.glob(str(Path(*parts[: parts.index("**")])), root_dir=root):
            if (root / top).is_dir():
                list(walk(root / top, skip=lambda path: len(path.parts) == 1))  # every file


def _files_unless_hidden(root: Path, match: Path) -> list[Path]:
    inside = match / "file" if (root / match).is_dir() else match  # _wave=1 may be a folder
    return [] if hidden(inside) else _files(root / match)


def _files(path: Path) -> list[Path]:
    """The data files at or under `path`, spelled as it is."""
    top = path.absolute()
    return [path / Path(file).relative_to(top) for file in list_files(top)]
