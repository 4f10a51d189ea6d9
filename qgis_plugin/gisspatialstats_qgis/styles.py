"""Colouring the outputs, with ramps that colour-blind readers can tell apart."""

from __future__ import annotations

import math
from typing import Any, Callable, Sequence

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRectangle,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from gisspatialstats_qgis.catalogue import Output

# As in the reports: viridis, Brewer's blue to red, magma reversed, and Okabe and Ito's.
_RAMPS = {
    "sequential": ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725"),
    "diverging": ("#2166ac", "#67a9cf", "#d1e5f0", "#fddbc7", "#ef8a62", "#b2182b"),
    "uncertainty": ("#fcfdbf", "#feb078", "#f1605d", "#b73779", "#721f81", "#2c115f"),
    "categories": ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
}
_RAMPS["chance"] = _RAMPS["diverging"]
_CHANCES = (0, 0.05, 0.2, 0.5, 0.8, 0.95, 1)
_CLASSES = 7
# Columns and bands that get a style of their own, under the layer's Styles menu.
_FURTHER = {
    "smoothed": "sequential",
    "fitted": "sequential",
    "residual": "diverging",
    "exceedance": "chance",
    "se": "uncertainty",
    "variance": "uncertainty",
}


def apply(layer: QgsMapLayer, output: Output) -> None:
    """Style a layer as the catalogue says."""
    if isinstance(layer, QgsRasterLayer):
        _style_raster(layer, output)
    elif layer.isSpatial():
        _style_features(layer, output)
    layer.triggerRepaint()


def _style_features(layer: QgsVectorLayer, output: Output) -> None:
    def field(name: str) -> str | None:
        names = layer.fields().names()
        return next((each for each in (name, name[:10]) if each in names), None)  # Shapefiles cut

    main = field(output.column or "")
    if main is None or output.ramp == "plain":
        layer.setRenderer(QgsSingleSymbolRenderer(_symbol(layer, None)))
        return
    further = {name: ramp for name, ramp in _FURTHER.items() if field(name) not in (None, main)}
    _add_styles(
        layer,
        {main: output.ramp, **further},
        lambda name, ramp: (_categories if ramp == "categories" else _classes)(layer, name, ramp),
    )


def _style_raster(layer: QgsRasterLayer, output: Output) -> None:
    # QGIS calls a band "Band 1: prediction".
    bands = {layer.bandName(k).split(": ", 1)[-1]: k for k in range(1, layer.bandCount() + 1)}
    first, *others = bands
    ramp = output.ramp if output.ramp == "diverging" else "sequential"
    ramps = {first: ramp, **{name: _FURTHER.get(name, "sequential") for name in others}}
    _add_styles(layer, ramps, lambda name, ramp: _shades(layer, bands[name], ramp))


def _add_styles(
    layer: QgsMapLayer, ramps: dict[str, str], renderer: Callable[[str, str], Any]
) -> None:
    """Keep a named style for each column or band, and show the first."""
    styles, first = layer.styleManager(), next(iter(ramps))
    for stale in ramps.keys() - {styles.currentStyle()}:
        styles.removeStyle(stale)
    styles.renameStyle(styles.currentStyle(), first)
    for name, ramp in reversed(ramps.items()):
        if (made := renderer(name, ramp)) is not None:
            layer.setRenderer(made)
            if name != first:
                styles.addStyleFromLayer(name)


def _classes(layer: QgsVectorLayer, name: str, ramp: str) -> Any:
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    cells = (
        f[name] for f in layer.getFeatures(request.setSubsetOfAttributes([name], layer.fields()))
    )
    values = sorted(v for v in cells if isinstance(v, (int, float)) and math.isfinite(v))
    if not values:
        return None
    edges, colours = _edges(values, ramp), _gradient(ramp)
    ranges, is_discrete = [], edges[0] == edges[1]
    for k, (low, high) in enumerate(zip(edges, edges[1:])):
        colour = colours.color(k / max(len(edges) - 2, 1))
        label = _number(high) if is_discrete else f"{_number(low)} to {_number(high)}"
        ranges.append(QgsRendererRange(low, high, _symbol(layer, colour), label))
    renderer = QgsGraduatedSymbolRenderer(name, ranges)
    renderer.setSourceColorRamp(colours)
    renderer.setSourceSymbol(_symbol(layer, colours.color(0.5)))
    return renderer


def _edges(values: Sequence[float], ramp: str) -> list[float]:
    """Choose rounded class limits for sorted values: quantiles, or steps either side of zero."""
    if ramp == "chance":
        return list(_CHANCES)
    if ramp == "diverging":
        sizes = _quantiles([0, *sorted(map(abs, values))], (0, 0.5, 0.85, 1))
        return [-size for size in sizes[:0:-1]] + sizes
    distinct = sorted(set(values))
    if len(distinct) <= _CLASSES:  # QGIS puts a value on a limit in the class below
        return [distinct[0], *distinct]
    return _quantiles(values, [k / _CLASSES for k in range(_CLASSES + 1)])


def _quantiles(values: Sequence[float], shares: Sequence[float]) -> list[float]:
    exact = [values[round(share * (len(values) - 1))] for share in shares]
    gap = min((high - low for low, high in zip(exact, exact[1:]) if high > low), default=1)
    digits = -math.floor(math.log10(gap / 2))
    low, high = _outwards(exact[0], exact[-1], digits)
    edges = sorted({low, high, *(round(edge, digits) for edge in exact[1:-1])})
    return edges if len(edges) > 1 else edges * 2


def _outwards(low: float, high: float, digits: int) -> tuple[float, float]:
    step, down, up = 10.0**-digits, round(low, digits), round(high, digits)
    return round(down - step * (down > low), digits), round(up + step * (up < high), digits)


def _number(value: float) -> str:
    return f"{value + 0:,.10g}"


def _categories(layer: QgsVectorLayer, name: str, ramp: str) -> Any:
    values, colours = (
        sorted(layer.uniqueValues(layer.fields().indexOf(name)), key=str),
        _RAMPS[ramp],
    )
    categories = [
        QgsRendererCategory(value, _symbol(layer, QColor(colours[k % len(colours)])), str(value))
        for k, value in enumerate(values)
    ]
    return QgsCategorizedSymbolRenderer(name, categories)


def _shades(layer: QgsRasterLayer, band: int, ramp: str) -> Any:
    """Stretch a ramp over all but the most extreme cells."""
    provider = layer.dataProvider()
    low, high = provider.cumulativeCut(band, 0.005, 0.995, QgsRectangle(), 250_000)
    if not (math.isfinite(low) and math.isfinite(high) and high > low):
        return None
    low, high = _outwards(low, high, 1 - math.floor(math.log10(high - low)))
    if ramp == "chance":
        low, high = 0, 1
    elif ramp == "diverging":
        low, high = min(low, -high), max(high, -low)
    colours, shader = QgsColorRampShader(low, high, _gradient(ramp)), QgsRasterShader(low, high)
    colours.classifyColorRamp()
    shader.setRasterShaderFunction(colours)
    renderer = QgsSingleBandPseudoColorRenderer(provider, band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer


def _gradient(ramp: str) -> QgsGradientColorRamp:
    first, *middle, last = map(QColor, _RAMPS[ramp])
    stops = [QgsGradientStop((k + 1) / (len(middle) + 1), each) for k, each in enumerate(middle)]
    return QgsGradientColorRamp(first, last, False, stops)


def _symbol(layer: QgsVectorLayer, colour: QColor | None) -> QgsSymbol:
    """Make a symbol for the layer's geometry. With no colour, an area is only outlined."""
    kinds, count = QgsWkbTypes.GeometryType, layer.featureCount()
    fill = colour.name() if colour else "#444444"
    if layer.geometryType() == kinds.LineGeometry:
        return QgsLineSymbol.createSimple({"color": fill, "width": "0.6", "capstyle": "round"})
    if layer.geometryType() == kinds.PointGeometry:
        size = str(2.6 if count < 1000 else 1.8 if count < 10_000 else 1)
        edge = {"outline_color": "60,60,60,160", "outline_width": "0.1"}
        return QgsMarkerSymbol.createSimple({"color": fill, "size": size, **edge})
    if colour is None:
        outline = {"style": "no", "outline_color": fill, "outline_width": "0.4"}
        return QgsFillSymbol.createSimple(outline)
    width = "0.15" if count < 400 else "0.04"
    edge = {"outline_color": "255,255,255,200", "outline_width": width}
    return QgsFillSymbol.createSimple({"color": fill, **edge})
