"""Taking one layer or table out of a zip file."""

import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.io import formats
from gisspatialstats.io.layers.content import one_layer

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_DESCRIPTION = re.compile(r"(?i)metadata|^meta_|read.?me")
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeError)


@contextmanager
def unpacked(path: Path, layer: str | None) -> Iterator[tuple[Path, str | None]]:
    """Extract one layer or table of a zip file into a temporary folder, and yield its path.

    The second item is the layer still to be chosen within that file: ``layer``, or None if
    ``layer`` served to choose the file.
    """
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                members = {
                    PurePosixPath(member.filename.replace("\\", "/")): member
                    for member in archive.infolist()
                    if not member.is_dir()
                }
                main, layer = _choose(_datasets(members), layer, path.name)
                parts = [member for member in members if _belongs(member, main)]
                size = sum(members[part].file_size for part in parts)
                require(3 * size, f"Reading {path.name}", "Unpack it, and keep only what you need.")
                # Only the last part of a member's name is used, so none can leave the folder.
                stem = main.stem.replace(":", "_")
                for part in parts:
                    target = Path(folder, stem + part.suffix.lower())
                    if part.parent == main:
                        target = Path(folder, stem + ".gdb", part.name.replace(":", "_"))
                        target.parent.mkdir(exist_ok=True)
                    with archive.open(members[part]) as source, target.open("wb") as copy:
                        shutil.copyfileobj(source, copy)
        except _DAMAGED as error:
            raise InputError(f"{path.name} cannot be unpacked: {error}.") from None
        yield Path(folder, stem + main.suffix.lower()), layer


def data_members(path: Path, *, descriptions: bool = False) -> list[str]:
    """List the paths within a zip file of its layers, tables and rasters.

    A Shapefile is listed once, by its .shp, and a file geodatabase by its folder. Files named like
    "readme" or "metadata" are listed only with ``descriptions``.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()]
    except _DAMAGED as error:
        raise InputError(f"{path.name} cannot be unpacked: {error}.") from None
    whole = _datasets(members)
    shapefiles = [member for member in whole if member.suffix.lower() == ".shp"]
    return [
        str(member)
        for member in whole
        if member.suffix.lower() in set(formats.SUFFIXES) - set(formats.ARCHIVES)
        and not member.name.startswith(".")
        and (descriptions or not _DESCRIPTION.search(member.stem))
        and (member in shapefiles or not any(_belongs(member, main) for main in shapefiles))
    ]


def _datasets(members: Iterable[PurePosixPath]) -> list[PurePosixPath]:
    """List a zip file's members, with a file geodatabase's folder in place of its files."""
    return [*dict.fromkeys(m.parent if m.parent.suffix.lower() == ".gdb" else m for m in members)]


def _belongs(member: PurePosixPath, main: PurePosixPath) -> bool:
    """Tell whether a zip file's member is ``main``, or a part of that Shapefile or geodatabase."""
    if main.suffix.lower() != ".shp":
        return main in (member, member.parent)
    is_namesake = (member.parent, member.stem.lower()) == (main.parent, main.stem.lower())
    return is_namesake and member.suffix.lower() in _SHAPEFILE_PARTS


def _choose(
    members: list[PurePosixPath], layer: str | None, name: str
) -> tuple[PurePosixPath, str | None]:
    """Choose the member of the zip file ``name`` to read, and the layer to read within it.

    A member that ``layer`` names is taken. Otherwise layers come before tables, and tables before
    plain text, which is probably a read-me.
    """
    members = [member for member in members if not member.name.startswith(".")]
    for member in members:
        if str(member) == layer and member.suffix.lower() in (*formats.LAYERS, *formats.TABLES):
            return member, None
    for suffixes in (
        set(formats.LAYERS) - {".json", ".dbf"},
        {*formats.TABLES, ".dbf"} - {".txt"},
        {".json", ".txt"},
    ):
        if found := [member for member in members if member.suffix.lower() in suffixes]:
            break
    else:
        raise InputError(f"{name} holds no layer or table. Unpack a raster before reading it.")
    if layer is None:  # statistical offices pack a description of the columns with each table
        found = [member for member in found if not _DESCRIPTION.search(member.stem)] or found
    if len(found) == 1:
        has_layers = found[0].suffix.lower() in (".gpkg", ".gdb", ".kml", *formats.JSON)
        return found[0], layer if has_layers else None
    is_distinct = len({member.stem for member in found}) == len(found)
    by_name = {member.stem if is_distinct else str(member): member for member in found}
    return by_name[one_layer(list(by_name), layer, name, "holds several files")], None
