"""What the report's interactive map is made from: SVG paths, legends, and the numbers as JSON."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup

from gisspatialstats.core.arrays import Array
from gisspatialstats.report.atlas import Atlas
from gisspatialstats.report.cartography.basemap import UNITS, Basemap, Lines
from gisspatialstats.report.cartography.classes import HIDDEN, NO_DATA
from gisspatialstats.report.layers import (
    MapLayer,
    basemap_for,
    has_outlines,
    layers_of,
    verdict_codes,
)
from gisspatialstats.report.names import key_columns, name_columns, state_spellings
from gisspatialstats.report.packing import packed_rows

MOST_AREAS = 100_000  # a browser draws more too slowly
_MAIN_LAYERS = ("smoothed", "observed", "fitted", "verdict", "ratio", "alarm", "change")


def viewer_of(atlas: Atlas) -> dict[str, Any] | None:
    """Gather what ``atlas.html`` needs; None where the areas can only be shown as pictures."""
    if atlas.shape[2] > MOST_AREAS or not has_outlines(atlas):
        return None
    basemap = basemap_for(atlas)
    width, height = basemap.size.tolist()
    has_alarms = np.any(atlas.columns.get("alarm", False))  # if not, their button would mislead
    layers = [each for each in layers_of(atlas) if each.name != "alarm" or has_alarms]
    margin, change, regions = UNITS // 100, atlas.change, atlas.regions
    return {
        "atlas": atlas,
        "layers": layers,
        "main_layers": _MAIN_LAYERS,
        "colours": {"no_data": NO_DATA, "hidden": HIDDEN},
        "view": [-margin, -margin, width + 2 * margin, height + 2 * margin],
        "line_width": round(float(np.clip(14 / np.sqrt(basemap.count), 0.1, 0.8)), 2),
        "areas": _areas(basemap, layers[0], atlas.row()),
        "coast": "".join(_path_data(basemap.coast, basemap)),
        "borders": "".join(_path_data(basemap.borders, basemap)),
        "insets": [_inset(basemap, k, name) for k, name in enumerate(basemap.inset_names, 1)],
        "data": {
            **_names(atlas),
            "groups": list(atlas.groups),
            "referenceGroup": int(atlas.reference_group),
            "periods": list(atlas.periods),
            "latest": int(atlas.latest),
            "times": None if atlas.times is None else atlas.times.tolist(),
            "headlines": [atlas.headline(row) for row in range(len(atlas.reference))],
            "label": atlas.unit,
            "noun": atlas.noun,
            "unit": None if basemap.sheet.is_world else basemap.unit,
            "inMetres": atlas.space.unit == "m",
            "stacking": [] if basemap.has_polygons else basemap.stacking.tolist(),
            "hiddenColour": HIDDEN,
            "layers": [_layer(each) for each in layers],
            "columns": _columns(atlas),
            "changeTitle": change and change.title,
            "changeVerdicts": change and atlas.by_group(change.verdict).tolist(),
            "regions": regions and {"labels": list(regions.labels), "of": regions.codes.tolist()},
        },
    }


def _names(atlas: Atlas) -> dict[str, Any]:
    """Give all that an area may be found by: its names, its keys, its state and its region."""
    names, keys = atlas.full_names(), key_columns(atlas.sites)
    members: dict[tuple[str, ...], list[int]] = {}
    for area, spellings in enumerate(state_spellings(names, atlas.states, keys)):
        members.setdefault(spellings, []).append(area)
    for k, label in enumerate(atlas.regions.labels if atlas.regions else ()):
        if atlas.regions and not any(label in spellings for spellings in members):
            members[label,] = np.flatnonzero(atlas.regions.codes == k).tolist()
    return {
        "names": names,
        "otherNames": [
            cells
            for cells in name_columns(atlas.sites, atlas.names).values()
            if not all(map(str.startswith, names, cells))
        ],
        "keys": [{"name": n, "codes": codes} for n, codes in keys.items()],
        "places": [{"names": each, "areas": areas} for each, areas in members.items() if each],
    }


def _inset(basemap: Basemap, number: int, name: str) -> dict[str, Any]:
    """Return the rectangle and the caption of an inset, in the SVG's coordinates."""
    frame = basemap.sheet.frames[number]
    (west, south), (east, north) = (np.reshape(frame.box, (2, 2)) - basemap.origin) // basemap.unit
    corner = {"x": west, "y": basemap.size[1] - north}
    return corner | {"width": east - west, "height": north - south, "label": frame.caption(name)}


def _layer(layer: MapLayer) -> dict[str, Any]:
    """Describe a map layer for the page's script. An area's class is 0 for no data, then from 1."""
    marks = layer.marks if layer.marks and layer.marks.areas.any() else None
    return {
        "name": layer.name,
        "title": layer.title,
        "colours": [NO_DATA, *layer.classes.colours],
        "labels": [layer.blank, *layer.classes.labels],
        "classes": {"rows": packed_rows(layer.classes.of(layer.values) + 1)},
        "marks": marks and {"rows": packed_rows(1 * marks.areas), "style": marks.style},
        "byPeriod": layer.by_period,
        "isGap": layer.is_gap,
    }


def _columns(atlas: Atlas) -> dict[str, Any]:
    """Pack each column that the page shows as whole numbers of its last decimal place.

    Each column gets its number of decimal ``places``, and its ``rows`` from `packed_rows`.
    """
    columns = {**atlas.columns, "reference": atlas.reference[:, None]}
    columns["overall"] = atlas.levels[:, None]
    columns |= {n: verdict_codes(columns[n]) for n in ("verdict", "gap_verdict") if n in columns}
    columns |= {"alarm": atlas.alarms} if "alarm" in columns else {}
    for name in {"cases_lower", "cases_upper"} & set(columns):  # only a forecast's are shown
        columns[name] = np.where(atlas.is_forecast[:, None], columns[name], np.nan)
    if change := atlas.change:
        ends = {"": change.percent, "_lower": change.lower, "_upper": change.upper}
        columns |= {f"change{end}": atlas.by_group(values) for end, values in ends.items()}
    if atlas.regions:
        columns |= {f"region_{name}": values for name, values in atlas.regions.columns.items()}

    rate = _rate_places(columns["smoothed"])
    places = {"smoothed": rate, "observed": rate, "verdict": 0, "reliable": 0, "predicted": 0}
    for name in ("cases", "expected", "population"):
        places[name] = int((np.nan_to_num(columns.get(name, 0)) % 1).any())
    places |= {"cases_least": 0, "cases_most": 0, "alarm": 0, "rank": 0}
    places["excess"] = int(np.nanmedian(np.abs(columns.get("excess", 0))) < 5)
    places |= {"ratio": _rate_places(columns["ratio"]) if "ratio" in columns else 0}
    places |= {"difference": rate, "gap_verdict": 0, "smoothed_exceedance": 2, "fitted": rate}
    places |= {"reference": rate, "overall": rate, "region_smoothed": rate, "change": 1}
    return {
        name + end: {"places": count, "rows": packed_rows(columns[name + end] * 10.0**count)}
        for name, count in places.items()
        for end in ("", "_lower", "_upper")
        if name + end in columns and not np.isnan(columns[name + end]).all()
    }


def _rate_places(rates: Array) -> int:
    """The decimal places that give a typical rate about three digits, and a low one two."""
    low, typical = np.percentile(rates[rates > 0], [5, 50]) if (rates > 0).any() else (1.0, 1.0)
    return int(max(typical < 500, np.ceil(np.log10(50 / typical)), np.ceil(np.log10(10 / low)), 0))


def _areas(basemap: Basemap, layer: MapLayer, row: int) -> Markup:
    """Write a path for each area, coloured as in the row that the page opens on."""
    paths = [""] * basemap.count
    owners = basemap.area[basemap.rings.is_start].tolist()
    for area, ring in zip(owners, _path_data(basemap.rings, basemap)):
        paths[area] += ring
    fills = np.array([*layer.classes.colours, NO_DATA])[layer.classes.of(layer.values[row])]
    elements = [f'<path fill="{fill}" d="{d}"/>' for fill, d in zip(fills, paths)]
    # Only our own colours and numbers are in it, and no text of the user's.
    return Markup("".join(elements))  # nosec B704


def _path_data(lines: Lines, basemap: Basemap) -> list[str]:
    """Write each line as SVG path data: a move and then relative steps, with y running down."""
    xy = lines.xy * [1, -1] + [0, basemap.size[1]]
    steps = np.diff(xy, axis=0, prepend=0)
    steps[lines.is_start] = 0
    drawn = _joined(pa.array(steps.ravel()), 2 * np.flatnonzero(lines.is_start))
    x, y = xy[lines.is_start].T.tolist()
    # Each line's steps start with "0 0 ", which is dropped unless it is the only step.
    return [f"M{a} {b}l{rest[4:] or rest}" for a, b, rest in zip(x, y, drawn)]


def _joined(numbers: pa.Array, starts: Array) -> list[str]:
    """Write whole numbers with spaces between, starting a new string at each of ``starts``.

    Arrow does so several times faster than Python.
    """
    words = numbers.cast(pa.string())
    runs = pa.ListArray.from_arrays(np.append(starts, len(words)).astype(np.int32), words)
    return pc.binary_join(runs, " ").to_pylist()
