"""Colouring the outputs, with ramps that colour-blind readers can tell apart."""

from __future__ import annotations

import math
from typing import Any, Callable, Iterator

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsExpression,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsLinePatternFillSymbolLayer,
    QgsLineSymbol,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRectangle,
    QgsRendererCategory,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from gisspatialstats_qgis import legends
from gisspatialstats_qgis.catalogue import Output
from gisspatialstats_qgis.legends import Variable, number
from gisspatialstats_qgis.tables import field_named, is_true

# As in the reports: viridis, Brewer's blue to red, magma reversed, and Okabe and Ito's.
_RAMPS = {
    "sequential": ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#fde725"),
    "diverging": ("#2166ac", "#67a9cf", "#d1e5f0", "#fddbc7", "#ef8a62", "#b2182b"),
    "uncertainty": ("#fcfdbf", "#feb078", "#f1605d", "#b73779", "#721f81", "#2c115f"),
    "categories": ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
}
_RAMPS["chance"] = _RAMPS["ratio"] = _RAMPS["diverging"]
_VERDICTS = {
    "high": ("Surely high", "#b2182b"),
    "unclear": ("Unclear", "#e0e0e0"),
    "low": ("Surely low", "#2166ac"),
}
_GAP_VERDICTS = {
    **_VERDICTS,
    "high": ("Surely above the whole map's ratio", "#b2182b"),
    "low": ("Surely below the whole map's ratio", "#2166ac"),
}
# Each has its column, test and label, the angle of its hatching and the shape of its marker.
_MARKS = (
    ("forecast", is_true("forecast"), "Forecast", 90, "line"),
    ("reliable", f"NOT {is_true('reliable')}", "Too uncertain to publish", 45, "cross2"),
)
# Columns and bands that get a style of their own, under the layer's Styles menu.
_FURTHER = {
    "smoothed": "sequential",
    "verdict": "categories",
    "smoothed_exceedance": "chance",
    "observed": "sequential",
    "fitted": "sequential",
    "residual": "diverging",
    "exceedance": "chance",
    "ratio": "ratio",
    "difference": "diverging",
    "excess": "diverging",
    "se": "uncertainty",
    "variance": "uncertainty",
}


def apply(layer: QgsMapLayer, output: Output, variable: Variable) -> None:
    """Style a layer as the catalogue says, with legends in the variable's unit."""
    if isinstance(layer, QgsRasterLayer):
        _style_raster(layer, output, variable)
    elif layer.isSpatial():
        _style_features(layer, output, variable)
    layer.triggerRepaint()


def _style_features(layer: QgsVectorLayer, output: Output, variable: Variable) -> None:
    def renderer(name: str, ramp: str) -> Any:
        field = str(field_named(layer, name))
        if ramp == "categories":
            verdicts = _GAP_VERDICTS if output.name == "disparities" else _VERDICTS
            return _marked(layer, _categories(layer, field, verdicts))
        made = _classes(layer, field, variable.ramp_for(name, ramp), variable.factor_for(name))
        return _marked(layer, made) if name in ("smoothed", "ratio", "difference") else made

    # A series that is too short for a yearly change has a change per period in its place.
    is_short = output.column == "change" and field_named(layer, "period_change")
    column = "period_change" if is_short else output.column
    if output.ramp == "plain" or field_named(layer, column or "") is None:
        layer.setRenderer(QgsSingleSymbolRenderer(_symbol(layer, None)))
        return
    names = layer.fields().names()
    # A long name that was cut short might be another column's.
    further = {name: ramp for name, ramp in _FURTHER.items() if name in names}
    further.pop(column, None)
    _add_styles(layer, {column: output.ramp, **further}, renderer)


def _style_raster(layer: QgsRasterLayer, output: Output, variable: Variable) -> None:
    def renderer(name: str, ramp: str) -> Any:
        return _shades(layer, bands[name], variable.ramp_for(name, ramp), variable.factor_for(name))

    # QGIS calls a band "Band 1: prediction".
    bands = {layer.bandName(k).split(": ", 1)[-1]: k for k in range(1, layer.bandCount() + 1)}
    first, *others = bands
    ramp = "sequential" if output.ramp in ("categories", "plain") else output.ramp
    ramps = {first: ramp, **{name: _FURTHER.get(name, "sequential") for name in others}}
    _add_styles(layer, ramps, renderer)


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


def _classes(layer: QgsVectorLayer, name: str, ramp: str, factor: float) -> Any:
    """Make a graduated renderer for a column, with labels ``factor`` times its values."""
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    cells = (
        f[name] for f in layer.getFeatures(request.setSubsetOfAttributes([name], layer.fields()))
    )
    values = sorted(v * factor for v in cells if isinstance(v, (int, float)) and math.isfinite(v))
    if not values:
        return None
    edges, colours = legends.edges(values, ramp), _gradient(ramp)
    ranges, is_discrete = [], edges[0] == edges[1]
    limits = [edge / factor for edge in edges]
    if factor != 1:  # rounding in the division must not push a value out of its class
        slack = 1e-12 * max(map(abs, limits))
        limits[0] -= slack
        for k in range(1 if is_discrete else len(limits) - 1, len(limits)):
            limits[k] += slack
    for k, (low, high) in enumerate(zip(edges, edges[1:])):
        colour = colours.color(k / max(len(edges) - 2, 1))
        label = number(high) if is_discrete else f"{number(low)} to {number(high)}"
        ranges.append(QgsRendererRange(*limits[k : k + 2], _symbol(layer, colour), label))
    renderer = QgsGraduatedSymbolRenderer(name, ranges)
    renderer.setSourceColorRamp(colours)
    renderer.setSourceSymbol(_symbol(layer, colours.color(0.5)))
    return renderer


def _categories(layer: QgsVectorLayer, name: str, verdicts: dict[str, Any]) -> Any:
    """Make a renderer with a colour for each value of a column; verdicts get their fixed ones."""
    values = sorted(layer.uniqueValues(layer.fields().indexOf(name)), key=str)
    colours = _RAMPS["categories"]
    keys = {value: (str(value), colours[k % len(colours)]) for k, value in enumerate(values)}
    if name == "verdict" and {each for each in values if each} <= verdicts.keys():
        keys = verdicts
    categories = [
        QgsRendererCategory(value, _symbol(layer, QColor(colour)), label)
        for value, (label, colour) in keys.items()
    ]
    return QgsCategorizedSymbolRenderer(name, categories)


def _marked(layer: QgsVectorLayer, renderer: Any) -> Any:
    """Draw a pattern over forecasts, and over estimates that are too uncertain to publish."""
    marks = [
        (_pattern(layer, angle, shape), test, label)
        for column, test, label, angle, shape in _MARKS
        if field_named(layer, column) and any(True for _ in layer.getFeatures(test))
    ]
    if renderer is None or not marks:
        return renderer
    root = QgsRuleBasedRenderer.Rule(None)  # only rules can overlap and still show in a legend
    for symbol, test, label in (*_as_rules(renderer), *marks):
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    return QgsRuleBasedRenderer(root)


def _pattern(layer: QgsVectorLayer, angle: int, shape: str) -> QgsSymbol:
    """Make hatching at this ``angle`` for polygons, or a marker of this ``shape`` for points."""
    if layer.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry:
        return QgsMarkerSymbol.createSimple({"name": shape, "outline_color": "#707070"})
    mark = QgsFillSymbol()
    mark.deleteSymbolLayer(0)
    for colour, width in (("white", "0.4"), ("#404040", "0.15")):  # to show on any fill
        lines = {"angle": str(angle), "distance": "1.6", "line_width": width, "color": colour}
        mark.appendSymbolLayer(QgsLinePatternFillSymbolLayer.create(lines))
    return mark


def _as_rules(renderer: Any) -> Iterator[tuple[QgsSymbol, str, str]]:
    """Yield each class of a renderer as a symbol, a filter expression and a label.

    QGIS's own conversion rounds the limits, which merges the classes of small rates.
    """
    field = QgsExpression.quotedColumnRef(renderer.classAttribute())
    if isinstance(renderer, QgsCategorizedSymbolRenderer):
        for each in renderer.categories():
            test = f"{field} = {QgsExpression.quotedValue(each.value())}"
            yield each.symbol().clone(), test, each.label()
        return
    for k, each in enumerate(renderer.ranges()):
        above = f"{field} {'>' if k else '>='} {each.lowerValue()!r}"
        yield each.symbol().clone(), f"{above} AND {field} <= {each.upperValue()!r}", each.label()


def _shades(layer: QgsRasterLayer, band: int, ramp: str, factor: float) -> Any:
    """Stretch a ramp over all but the most extreme cells."""
    provider = layer.dataProvider()
    low, high = provider.cumulativeCut(band, 0.005, 0.995, QgsRectangle(), 250_000)
    if not (math.isfinite(low) and math.isfinite(high) and high > low):
        return None
    low, high = legends.outwards(low, high, 1 - math.floor(math.log10(high - low)))
    if ramp == "chance":
        low, high = 0, 1
    elif ramp == "diverging":
        low, high = min(low, -high), max(high, -low)
    elif ramp == "ratio":
        low, high = min(low, 0.99), max(high, 1.01)
    gradient = _gradient(ramp)
    colours, shader = QgsColorRampShader(low, high, gradient), QgsRasterShader(low, high)
    colours.classifyColorRamp()
    if ramp == "ratio":  # the palest colour belongs at 1, wherever that lies
        stops = {low: 0, (low + 1) / 2: 0.25, 1: 0.5, (1 + high) / 2: 0.75, high: 1}
        item = QgsColorRampShader.ColorRampItem
        colours.setColorRampItemList([item(v, gradient.color(at)) for v, at in stops.items()])
    ends = QgsColorRampLegendNodeSettings()
    ends.setMinimumLabel(number(low * factor))
    ends.setMaximumLabel(number(high * factor))
    colours.setLegendSettings(ends)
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
    """Make a symbol for the layer's geometry, which with no colour is only an outline."""
    kinds, count = QgsWkbTypes.GeometryType, layer.featureCount()
    fill = colour.name() if colour else "#444444"
    if layer.geometryType() == kinds.LineGeometry:
        return QgsLineSymbol.createSimple({"color": fill, "width": "0.6", "capstyle": "round"})
    if layer.geometryType() == kinds.PointGeometry and colour is None:
        ring = {"color": "transparent", "outline_color": "#d55e00", "outline_width": "0.6"}
        return QgsMarkerSymbol.createSimple({**ring, "size": "4.5"})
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
