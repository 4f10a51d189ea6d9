"""The option ``neighbours``: contiguity, a matrix, a libpysal object or a .gal file."""

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import is_auto, one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.latent.graph import Graph
from gisspatialstats.disease.neighbours import connected, contiguity


class _HasSparse(Protocol):
    """A libpysal Graph or W."""

    @property
    def sparse(self) -> object: ...


Neighbours: TypeAlias = (
    str | os.PathLike[str] | sparse.sparray | sparse.spmatrix | np.ndarray | _HasSparse
)


def read_neighbours(neighbours: Any, study: Study, is_textbook: bool) -> Graph:
    """Return the graph of the areas that are shown, from the option ``neighbours`` of
    `disease_map`.

    "auto" gives the study's own graph, or for the textbook model (``is_textbook``) on polygons,
    queen contiguity. Any separate part of a graph is linked to the nearest area outside it, with a
    note.
    """
    areas = study.layout.areas
    if is_auto(neighbours):
        if not is_textbook or areas.shapes is None:
            return study.graph
        neighbours = "queen"
    if isinstance(neighbours, os.PathLike) or str(neighbours).lower().endswith(".gal"):
        weights = _aligned(*_read_gal(Path(neighbours)), study)
    elif isinstance(neighbours, str):
        kind = one_of(neighbours, "neighbours", ("auto", "queen", "rook"))
        if areas.shapes is None:
            raise InputError(f"neighbours={kind!r} needs polygons, and the areas are points.")
        weights = contiguity(areas.shapes, rook=kind == "rook")
    else:
        ids = getattr(neighbours, "unique_ids", getattr(neighbours, "id_order", None))
        weights = _aligned(_matrix(neighbours if ids is None else neighbours.sparse), ids, study)
    count, part = connected_components(weights, directed=False)
    if count > 1:
        apart = study.full_names[part != np.bincount(part).argmax()]
        note(
            f"The neighbours leave {counted(len(apart), 'area')} cut off from the rest: "
            f"{listed(apart, most=5)}. Each separate part is linked to the nearest area outside it."
        )
    return Graph(connected(weights, areas.coords))


def _matrix(given: object) -> sparse.csr_array:
    try:
        weights = sparse.csr_array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "neighbours must be 'auto', 'queen' or 'rook', a libpysal Graph or W, a square "
            f"matrix, or a .gal file, not a {type(given).__name__}."
        ) from None
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1]:
        raise InputError(f"The matrix of neighbours must be square, not of shape {weights.shape}.")
    if not (np.isfinite(weights.data) & (weights.data >= 0)).all():
        raise InputError("The weights of the neighbours must be finite, and not negative.")
    return weights


def _read_gal(path: Path) -> tuple[sparse.csr_array, list[str]]:
    """Return the links and the areas' ids in a GAL file. After its header, such a file gives each
    area's id, its number of neighbours, and their ids.
    """
    try:
        words = iter(path.read_text("utf-8-sig", "replace").strip().partition("\n")[2].split())
        lists = {name: [next(words) for _ in range(int(next(words)))] for name in words}
        place = {name: k for k, name in enumerate(lists)}
        links = np.array([(place[name], place[each]) for name in lists for each in lists[name]])
        weights = sparse.csr_array((np.ones(len(links)), tuple(links.T)), shape=(len(lists),) * 2)
    except OSError as error:
        raise InputError(f"The neighbours in {path} cannot be read: {error.strerror}.") from None
    except KeyError as error:
        raise InputError(f"{path.name} lists {error} as a neighbour, but not as an area.") from None
    except (StopIteration, TypeError, ValueError):
        raise InputError(
            f"{path.name} is not a GAL file, in which each area has its id, its number of "
            "neighbours, and their ids."
        ) from None
    return weights, list(lists)


def _aligned(
    weights: sparse.csr_array, ids: Sequence[Hashable] | None, study: Study
) -> sparse.csr_array:
    """Put a square matrix of ``weights`` in the order of the shown areas, with no diagonal. ``ids``
    label its rows, if they are known.

    Ids such as 1 to n can match the areas in several ways. Neighbours are near each other, so the
    match with the shortest mean link is taken. Symmetric weights are then divided by their median.
    Any others become 1 wherever either direction has a link.
    """
    coords, found = study.layout.areas.coords, []
    for order in _orders(weights.shape[0], ids, study):
        links = sparse.coo_array(weights[order][:, order])
        links.data[links.row == links.col] = 0
        links.eliminate_zeros()
        if links.nnz:
            length = np.linalg.norm(coords[links.row] - coords[links.col], axis=1).mean()
            found.append((length, sparse.csr_array(links)))
    if not found:
        named = "" if ids is None else f" Their ids ({listed(ids, most=3)}) are in no column."
        raise InputError(
            f"The neighbours do not fit the map, or link none of it: they are for "
            f"{counted(weights.shape[0], 'area')}, and it has {len(study.layout.shown):,}.{named}"
        )
    length, links = min(found, key=lambda each: each[0])
    if len(coords) >= 30 and length > np.linalg.norm(coords.std(axis=0)):
        warn(
            "The neighbours are about as far apart as any two areas. Check that they are in the "
            "order of the areas."
        )
    # A row-standardised or nearest-neighbour matrix stands for plain links.
    is_symmetric = abs(links - links.T).max() <= 1e-9 * links.max()
    return links / np.median(links.data) if is_symmetric else (links + links.T).sign()


def _orders(size: int, ids: Sequence[Hashable] | None, study: Study) -> Iterator[Array]:
    """Yield each possible match of the shown areas to the rows of a matrix of this ``size``, as
    their row numbers: by position, or by finding the ``ids`` in the table's index or in a column.
    """
    layout, areas = study.layout, study.layout.areas
    keys: list[Iterable[Hashable]] = []
    for count, places in (
        (len(layout.shown), np.flatnonzero(layout.shown)),
        (len(areas.source) if isinstance(areas.source, pd.DataFrame) else -1, areas.rows),
    ):
        if count == size:
            yield places
            keys += [places, places + 1]
    if ids is not None and isinstance(areas.source, pd.DataFrame):
        frame = pd.DataFrame(areas.source).iloc[areas.rows].select_dtypes(exclude="geometry")
        keys += [frame.index, *(column for _, column in frame.items())]
    if ids is not None and (known := _as_text(ids)).is_unique:
        for key in keys:
            order = known.get_indexer(_as_text(key))
            if order.min() >= 0 and len(set(order)) == len(order):
                yield order


def _as_text(ids: Iterable[Hashable]) -> pd.Index:
    return pd.Index([str(each).removesuffix(".0").lstrip("0") for each in ids])
