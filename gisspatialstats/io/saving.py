"""Saving a result into a folder without overwriting or removing any file of the user's.

The last line of ``report.html`` records a SHA-256 digest of each file that the result wrote. The
next save replaces or removes only those files, and only if they are unchanged. The record is not in
``result.json``, so that the same numbers always give the same JSON.

The report is the last of the old files to be moved out, and the first of the new ones to be moved
in. So whenever a save is killed, the record in the folder covers every saved file that is there.
"""

import hashlib
import html
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from gisspatialstats.core.errors import InputError

REPORT, RESULT = "report.html", "result.json"
RECORD_VERSION = 1
_RECORD = re.compile(rb"<!-- gisspatialstats-files (\{[^\n]*\}) -->\s*\Z")
# A report of version 0.1 has no record, but names its files in its last sentence.
_FOOTER = re.compile(rb"Made by gisspatialstats [^<]*?, with ([^<]*result\.json)\.</p>")
# There a file counts as edited if it is this much newer than result.json. Copying takes less.
_COPYING_SECONDS = 60
_LOCK, _SCRATCH = ".gisspatialstats.lock", ".gisspatialstats-writing"
_LEFTOVER = re.compile(rf"{_SCRATCH}|\.writing-[0-9a-f]{{32}}|\.saving")  # of any version
_SQLITE_HEADER = 100  # bytes, with counters that change when QGIS merely opens a GeoPackage


@contextmanager
def result_folder(folder: Path, names: Iterable[str], inputs: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder. Whatever is written there then replaces the result in ``folder``.

    The report must be among the files. ``names`` are those known beforehand, so that a refusal
    comes before the work. ``inputs`` are never replaced or removed.
    """
    try:
        with _scratch_in(folder) as scratch:
            _replaceable(folder, [*names, REPORT, RESULT], inputs)
            yield scratch
            written = _record(scratch)
            _swap(folder, _replaceable(folder, written, inputs), scratch, written)
    except Exception as error:
        # GDAL reports a full disk by errors of its own, which rarely name the cause.
        if not (isinstance(error, OSError) or _is_from_gdal(error)):
            raise
        raise InputError(f"Cannot write to {folder}: {_cause(error, folder)}") from None


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Wait for other saves, clear away what killed ones left, and yield an empty folder."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / _LOCK):  # the system releases the lock of a killed process
        try:
            for path in folder.iterdir():
                if _LEFTOVER.fullmatch(path.name):
                    shutil.rmtree(path, ignore_errors=True)
            # Unlike tempfile's, a plain folder gives its files the usual permissions on Windows.
            (folder / _SCRATCH).mkdir()
            yield folder / _SCRATCH
        finally:
            shutil.rmtree(folder / _SCRATCH, ignore_errors=True)
            with suppress(OSError):  # on Windows, filelock removes the file itself
                (folder / _LOCK).unlink()


def _replaceable(folder: Path, wanted: Iterable[str], inputs: Sequence[str]) -> list[str]:
    """List the earlier result's unchanged files, which a save may replace or remove.

    It is an error if one of the ``wanted`` names is taken by an input or by any other file.
    """
    is_unchanged = _earlier_files(folder)

    def is_input(name: str) -> bool:
        return any(os.path.exists(path) and (folder / name).samefile(path) for path in inputs)

    for name in wanted:
        if not (path := folder / name).exists():
            continue
        if is_input(name):
            raise InputError(f"Saving would overwrite the input {path}. Choose another folder.")
        if not is_unchanged.get(name):
            origin = f"is not from an earlier result, as far as a {REPORT} there shows"
            if name in is_unchanged:
                origin = "was changed after an earlier result wrote it"
            raise InputError(
                f"Saving would overwrite {path}, which {origin}. Move it, or choose another folder."
            )
    return [name for name, unchanged in is_unchanged.items() if unchanged and not is_input(name)]


def _earlier_files(folder: Path) -> dict[str, bool]:
    """Map each remaining file of the earlier result in a folder to whether it is unchanged.

    The digests in the report decide. For a report of version 0.1, which has none, the files' times
    of modification do. With no report, or no readable record in it, the mapping is empty.
    """
    present = {path.name for path in folder.iterdir() if path.is_file()}
    if REPORT not in present:
        return {}
    page = (folder / REPORT).read_bytes()
    if found := _RECORD.search(page):
        try:
            record = json.loads(found[1])
            digests = dict(record["files"]) if record["format_version"] == RECORD_VERSION else {}
        except (ValueError, LookupError, TypeError):
            return {}
        return {name: _digest(folder / name) == digests[name] for name in present & set(digests)}
    if found := _FOOTER.search(page):
        names = present & {REPORT, *html.unescape(found[1].decode(errors="replace")).split(", ")}
        times = {name: (folder / name).stat().st_mtime for name in names}
        saved = times.get(RESULT, times[REPORT])
        return {name: changed <= saved + _COPYING_SECONDS for name, changed in times.items()}
    return {}


def _record(scratch: Path) -> list[str]:
    """Add the files' digests to the report, and return their names."""
    names = sorted(path.name for path in scratch.iterdir())
    files = {name: _digest(scratch / name) for name in names}
    text = json.dumps({"format_version": RECORD_VERSION, "files": files}).replace(">", r"\u003e")
    with (scratch / REPORT).open("ab") as report:
        report.write(f"<!-- gisspatialstats-files {text} -->\n".encode())
    return names


def _digest(path: Path) -> str:
    """Return a file's SHA-256, without a report's own record or a GeoPackage's SQLite header."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        if path.name == REPORT:
            digest.update(_RECORD.sub(b"", file.read()))
        elif path.suffix == ".gpkg":
            file.seek(_SQLITE_HEADER)
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def _swap(folder: Path, old: Sequence[str], scratch: Path, new: Sequence[str]) -> None:
    """Move the files named ``old`` out of ``folder``, and those named ``new`` in from ``scratch``.

    If any move fails, as it does on Windows for a file that is held open, all are undone.
    """
    (aside := scratch / ".replaced").mkdir()

    def in_order(names: Sequence[str]) -> list[str]:
        """Put the report first and ``result.json`` last, which so marks a complete folder."""
        return sorted(names, key=lambda name: (name == RESULT, name != REPORT))

    moves = [(folder / name, aside / name) for name in in_order(old)[::-1]]
    moves += [(scratch / name, folder / name) for name in in_order(new)]
    try:
        for source, target in moves:
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists() and target.exists():
                os.replace(target, source)
        raise


def _is_from_gdal(error: Exception) -> bool:
    return type(error).__module__.startswith(("pyogrio", "rasterio"))


def _cause(error: Exception, folder: Path) -> str:
    """Say why writing failed, and what the user can do about it."""
    is_full = bool(re.search("(?i)no space|not enough space|is full|quota", str(error)))
    with suppress(OSError):
        is_full |= shutil.disk_usage(folder).free < 1 << 20
    if is_full:
        return "the disk is full. Free some space, or choose another folder. Nothing was changed."
    cause = str(getattr(error, "strerror", None) or error).split("\n")[0][:200].rstrip(".")
    if isinstance(error, PermissionError):
        return f"{cause}. If another program has its files open, close them."
    return f"{cause}."
