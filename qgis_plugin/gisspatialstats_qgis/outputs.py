"""Moving the engine's files to the destinations that the user chose."""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path
from typing import Iterable, Mapping

from qgis.core import (
    QgsFeatureSink,
    QgsFeedback,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsVectorFileWriter,
)

from gisspatialstats_qgis import tables
from gisspatialstats_qgis.base import Values
from gisspatialstats_qgis.catalogue import CATALOGUE, Output
from gisspatialstats_qgis.inputs import Location, is_empty
from gisspatialstats_qgis.legends import Variable
from gisspatialstats_qgis.loading import Arrivals
from gisspatialstats_qgis.writing import (
    add_features,
    open_raster,
    staged,
    write_features,
    write_raster,
)

_MOST_LOADED = 12  # of the rasters of a run by groups
_PROVIDER = re.compile(r"\w{2,}:")  # "memory:" or "postgres:", but not a drive letter
_IN_GEOPACKAGE = re.compile(r"""ogr:dbname='(?P<path>.*)' table="(?P<layer>[^"]*)".*""")


class Delivery:
    """The destinations of one run, by parameter id. Those in ``kept`` come from FOLDER."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: Values,
        context: QgsProcessingContext,
        inputs: Iterable[Location] = (),
        variable: Variable | None = None,
        kept: Iterable[str] = (),
    ) -> None:
        self.kept = set(kept)
        self.taken = [(source, "an input") for source in inputs if source.path]
        self.algorithm, self.parameters, self.context = algorithm, parameters, context
        self.arrivals = Arrivals(context, variable or Variable())

    def is_wanted(self, key: str) -> bool:
        return not is_empty(self.parameters.get(key)) and bool(self._destination(key))

    def is_temporary(self, key: str) -> bool:
        return self._destination(key).startswith(("memory:", QgsProcessingUtils.tempFolder()))

    def is_chosen(self, key: str) -> bool:
        """Tell whether the user named this output's file."""
        return key not in self.kept and not self.is_temporary(key)

    def format_of(self, key: str) -> str:
        return Path(self._destination(key)).suffix.lower().lstrip(".")

    def check(self) -> None:
        """Refuse, before any work is done, to write over an input or twice to one place."""
        for definition in self.algorithm.destinationParameterDefinitions():
            if self.is_wanted(key := definition.name()) and (target := self._target(key)):
                self._claim(target, definition.description())

    def save(self, key: str, file: Path, output: Output | None = None) -> str:
        """Deliver one file, to be styled as ``output`` says, and return where it went."""
        if file.suffix in (".gpkg", ".csv"):
            destination = self._save_features(key, file)
        else:
            destination = self._destination(key)
            _copy(file, Path(destination))
            if file.suffix == ".tif":
                self._load(key, destination)
        self.arrivals.expect(destination, output, self._is_named(key))
        return destination

    def save_each(self, key: str, files: Mapping[str, Path], output: Output) -> str:
        """Deliver each group's raster under a numbered name, and return the first."""
        path = Path(self._destination(key))
        numbered = {k: str(path.with_name(f"{path.stem}_{k}{path.suffix}")) for k in files}
        for destination in numbered.values():
            self._claim(Location(destination), output.label)
        for count, (number, destination) in enumerate(numbered.items()):
            _copy(files[number], Path(destination))
            if count < _MOST_LOADED:
                self._load(key, destination, f" {number}")
                self.arrivals.expect(destination, output, self._is_named(key))
        return next(iter(numbered.values()))

    def _claim(self, target: Location, label: str) -> None:
        """Reserve a destination for the output ``label``, and refuse one that is already taken."""
        for other, owner in self.taken:
            if _overlap(target, other):
                raise QgsProcessingException(
                    f"'{label}' would overwrite {owner}, {other.path}. Choose another file."
                )
        self.taken.append((target, f"'{label}'"))

    def _destination(self, key: str) -> str:
        """Read a destination without making it. A temporary file gets a new name each time."""
        return self.algorithm.parameterAsFileOutput(self.parameters, key, self.context)

    def _is_named(self, key: str) -> bool:
        return bool(getattr(self.parameters[key], "destinationName", ""))

    def _target(self, key: str) -> Location | None:
        """Return the file and layer that an output will write; None for memory or a database."""
        destination = self._destination(key)
        if found := _IN_GEOPACKAGE.fullmatch(destination):
            return Location(found["path"], found["layer"])
        return None if _PROVIDER.match(destination) else Location(destination.partition("|")[0])

    def _save_features(self, key: str, file: Path) -> str:
        content, destination = tables.read(file), self._destination(key)
        path, chosen = Path(destination), self.parameters[key]
        is_appended = hasattr(chosen, "useRemapping") and chosen.useRemapping()
        is_file = not _PROVIDER.match(destination) and not is_appended
        if is_file and QgsVectorFileWriter.driverForExtension(path.suffix):
            if path.suffix.lower() == ".csv":
                content = content._replace(features=tables.without_formulas(content.features))
            with staged(path) as draft:
                if file.suffix == path.suffix.lower() == ".csv":
                    shutil.copyfile(file, draft)  # every digit, as on the command line
                else:
                    write_features(draft, *content)
            self._load(key, destination)
            return destination
        new_keys = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
        sink, destination = self.algorithm.parameterAsSink(
            self.parameters, key, self.context, *content[:3], new_keys
        )
        if not add_features(sink, content.features) or not sink.flushBuffer():
            raise QgsProcessingException(f"{destination} could not be written: {sink.lastError()}")
        return destination

    def _load(self, key: str, destination: str, ending: str = "") -> None:
        """Have a file opened afterwards, if the user asked for that."""
        chosen = self.parameters[key]
        if (project := getattr(chosen, "destinationProject", None)) is None:
            return
        definition, hints = self.algorithm.parameterDefinition(key), QgsProcessingUtils.LayerHint
        name = (chosen.destinationName or definition.description()) + ending
        hint = hints.Vector if definition.type() == "sink" else hints.Raster
        details = QgsProcessingContext.LayerDetails(name, project, key, hint)
        details.forceName = not self.is_chosen(key)
        self.context.addLayerToLoadOnCompletion(destination, details)


def _copy(file: Path, destination: Path) -> None:
    with staged(destination) as draft:
        if file.suffix != ".tif" or draft.suffix.lower() in CATALOGUE.raster_suffixes:
            shutil.copyfile(file, draft)
            return
        layer = open_raster(file)
        write_raster(draft, layer.dataProvider(), layer.crs(), QgsFeedback())


def _overlap(one: Location, other: Location) -> bool:
    """Tell whether two places are one. Only named layers can share a file."""
    first, second = (os.path.normcase(os.path.realpath(each.path)) for each in (one, other))
    are_apart = one.layer and other.layer and one.layer.lower() != other.layer.lower()
    return first == second and not are_apart
