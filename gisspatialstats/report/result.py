"""What every result can do."""

import dataclasses
import json
import math
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from gisspatialstats.core.checks import one_of
from gisspatialstats.core.distribute import using
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Executor
from gisspatialstats.core.version import __version__
from gisspatialstats.report.panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gisspatialstats.report.atlas import Atlas

FORMAT = "gisspatialstats-result"
FORMAT_VERSION = 1
FIGURE_FORMATS = ("pdf", "svg", "png")
# What a disease map needs in order to have each of these pictures.
_PANEL_NEEDS = {
    **dict.fromkeys(("periods", "course", "alarm"), "the option time"),
    **dict.fromkeys(("groups", "ratio", "difference"), "the option groups"),
    "change": "the option time, and rates that do not swing as an epidemic's do",
    "season": "periods that are shorter than a year, and span two years",
    "curve": "the option smooth",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of an analysis.

    Attributes
    ----------
    n
        The number of observations used.
    table
        The estimates, as a DataFrame or GeoDataFrame.
    notes
        What was left out, assumed or warned about on the way.
    seed
        The seed that repeats the result: the one given, or else the one that was drawn. None
        for a tool that takes no seed.

    Notes
    -----
    Every tool returns a frozen subclass, which adds its own numbers. Printing a result gives its
    `summary`.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> result = gss.estimate_variogram(gss.datasets.nc_sids(), "SID74")
    >>> isinstance(result, gss.Result), result.n
    (True, 100)
    """

    n: int
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    seed: int | np.random.SeedSequence | None = None
    _sources: tuple[str, ...] = ()  # the input's files, which `save` must not replace

    _title: ClassVar[str] = "Result"

    def summary(self) -> str:
        """Describe the result in a few lines, with a conclusion in plain words."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the result's numbers as valid JSON data, with None for NaN.

        Notes
        -----
        This is what `save` writes to ``result.json``. It includes the summary and the notes.

        Examples
        --------
        >>> import gisspatialstats as gss
        >>> numbers = gss.estimate_variogram(gss.datasets.nc_sids(), "SID74").to_dict()
        >>> numbers["format_version"], numbers["n"]
        (1, 100)
        """
        stamp = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
        words = {"summary": self.summary(), "notes": self.notes}
        seed = {} if self.seed is None else {"seed": self.seed}
        return jsonable({**stamp, "n": self.n, **self._facts(), **seed, **words})

    def plot(self, ax: "Axes | None" = None, *, panel: str | None = None, **options: Any) -> "Axes":
        """Draw one of the report's pictures, and return its axes.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on; by default those of a new figure.
        panel
            The picture's name; by default the first. A wrong name lists the right ones.
        **options
            For a disease map: the ``period`` to map, by default the last with data; the ``group``,
            by default the reference; or the ``area`` to follow over time, by name or position.

        Notes
        -----
        Polygons are drawn in an equal-area projection, with insets for far-off parts, so the
        axes' coordinates are not those of the data's CRS.

        Examples
        --------
        >>> import gisspatialstats as gss
        >>> result = gss.disease_map(gss.datasets.nc_sids(), cases="SID74", population="BIR74")
        >>> result.plot(panel="observed").get_title("left")
        'Observed rate'
        """
        from gisspatialstats.report import figures

        panels = {each.name: each for each in self._panels()}
        if "smoothed" in panels and (needs := _PANEL_NEEDS.get(str(panel))) and panel not in panels:
            raise InputError(
                f"This map has no panel {panel!r}, which needs {needs}. "
                f"Its panels are {', '.join(map(repr, panels))}."
            )
        name = next(iter(panels)) if panel is None else one_of(panel, "panel", panels)
        if unknown := sorted(set(options) - set(panels[name].options)):
            raise InputError(f"The {name!r} panel of this result has no option {unknown[0]!r}.")
        return figures.draw(panels[name], ax, **options)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        executor: Executor | None = None,
        figure: str | None = None,
    ) -> Path:
        """Write ``report.html``, ``result.json`` and the data outputs, and return the folder.

        Parameters
        ----------
        folder
            Where to write; it is made if need be.
        executor
            A Dask client, on whose workers a large raster is computed tile by tile.
        figure
            "pdf", "svg" or "png", to write the main picture too, fit to print, as ``figure.pdf``
            or the like.

        Notes
        -----
        The files appear only once all are written. An earlier result's own, unchanged files are
        replaced or removed, and no others.

        Examples
        --------
        >>> import tempfile
        >>> import gisspatialstats as gss
        >>> result = gss.estimate_variogram(gss.datasets.nc_sids(), "SID74")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (result.save(folder, figure="pdf") / "figure.pdf").exists()
        True
        """
        with using(executor):
            self._save(Path(folder), figure)
        return Path(folder)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from gisspatialstats.report import html

        return html.notebook_card(self._title, self.summary(), self.notes, self.table)

    def _censored(self, text: str) -> str:
        """Return a note or an error message as it may be published with the result.

        A disease map with ``hide_below`` removes the numbers in it, which could reveal small
        counts.
        """
        return text

    def _facts(self) -> dict[str, Any]:
        """The numbers for `to_dict`. Top-level scalars also go to the report's table."""
        return {}

    def _panels(self) -> list[Panel]:
        """The pictures, the main one first."""
        raise NotImplementedError

    def _atlas(self) -> "Atlas | None":
        """The rates by area, if there are any, for the report's interactive map."""
        return None

    def _outputs(self) -> dict[str, Any]:
        """The GeoDataFrames, DataFrames and Grids to save, by file name without extension."""
        return {"table": self.table}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Small tables by heading. An atlas folds away those without ``attrs["for_readers"]``."""
        return {}

    def _save(self, folder: Path, figure: str | None = None) -> dict[str, Path]:
        """Save, and return the files by name, the report and the result among them."""
        from gisspatialstats.io import saving, write
        from gisspatialstats.report import figures, html
        from gisspatialstats.report.viewer import viewer_of

        kind = None if figure is None else one_of(figure, "figure", FIGURE_FORMATS)
        atlas = self._atlas()
        viewer = _in_background(viewer_of, atlas) if atlas else None
        outputs, panels = self._outputs(), self._panels()
        files = {name: folder / f"{name}{write.suffix_of(each)}" for name, each in outputs.items()}
        files |= {"figure": folder / f"figure.{kind}"} if kind else {}
        staging = saving.result_folder(folder, [p.name for p in files.values()], self._sources)
        facts = self.to_dict()
        with staging as scratch, warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "'crs' was not provided|.*is equal to Affine.identity"
            )
            for name, output in outputs.items():
                write.write_output(output, scratch / files[name].name)
            if kind:
                picture = figures.rendered(panels[0], kind)
                (scratch / files["figure"].name).write_bytes(picture)
            title = (atlas and atlas.title) or self._title
            page = html.report(title, facts, panels, self._tables(), files, viewer and viewer())
            (scratch / saving.REPORT).write_text(page, encoding="utf-8")
            (scratch / saving.RESULT).write_text(json.dumps(facts, indent=1), encoding="utf-8")
        return files | {"report": folder / saving.REPORT, "result": folder / saving.RESULT}


def _in_background(work: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Start work in a thread of its own, and return a function that waits for its outcome."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(copy_context().run, work, *arguments)
    pool.shutdown(wait=False)
    return future.result


def jsonable(value: Any) -> Any:
    """Convert NumPy, pandas and dataclass values to plain lists, mappings and scalars."""
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes(exclude="geometry").to_dict("list")
    elif isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, int | str) else str(value)
