"""Making a layer of periods play in the Temporal Controller."""

from __future__ import annotations

import math
from functools import reduce

from qgis import utils
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsInterval,
    QgsProject,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDateTime, Qt
from qgis.PyQt.QtWidgets import QDockWidget

from gisspatialstats_qgis.tables import field_named, is_true

_ANIMATED = 1  # the number by which a project knows that mode of navigation


def follow_periods(layer: QgsVectorLayer) -> None:
    """If a layer has periods, have it show only that of the Temporal Controller."""
    start, end = (field_named(layer, name) for name in ("period_start", "period_end"))
    if start is None or end is None or not (_dates(layer, start) and _dates(layer, end)):
        return
    periods = layer.temporalProperties()
    periods.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromFields)
    periods.setStartField(start)
    periods.setEndField(end)
    periods.setIsActive(True)


def play(layer: QgsVectorLayer) -> None:
    """Set the controller to step through a layer's periods, and stop at the last with data."""
    periods = layer.temporalProperties()
    if utils.iface is None or not periods.isActive():
        return
    starts, ends = _dates(layer, periods.startField()), _dates(layer, periods.endField())
    controller = utils.iface.mapCanvas().temporalController()
    controller.setNavigationMode(QgsTemporalNavigationObject.NavigationMode.Animated)
    step = _step(starts)
    # Older versions take a year for 365.25 days, and a leap day would add an empty frame.
    last = ends[-1].addDays(-1) if step.days() > 1 else ends[-1]
    controller.setTemporalExtents(QgsDateTimeRange(starts[0], last, True, False))
    controller.setFrameDuration(step)
    _keep_with_project(starts[0], last, step)
    controller.skipToEnd()  # the conclusion speaks of the last period that is no forecast
    if field_named(layer, "forecast"):
        forecasts = (each[periods.startField()] for each in layer.getFeatures(is_true("forecast")))
        first = min(forecasts, default=ends[-1])
        frames = range(controller.totalFrameCount())
        known = [k for k in frames if controller.dateTimeRangeForFrameNumber(k).end() <= first]
        controller.setCurrentFrameNumber(max(known, default=0))
    if dock := utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller"):
        dock.show()


def _keep_with_project(start: QDateTime, end: QDateTime, step: QgsInterval) -> None:
    """Store the Temporal Controller's settings in the project.

    QGIS stores only those set by hand, and without them all periods would overlap on reopening.
    """
    project, scope = QgsProject.instance(), "TemporalControllerWidget"
    project.writeEntry(scope, "/NavigationMode", _ANIMATED)
    for key, time in (("/StartDateTime", start), ("/EndDateTime", end)):
        project.writeEntry(scope, key, time.toString(Qt.DateFormat.ISODateWithMs))
    project.timeSettings().setTimeStepUnit(step.originalUnit())
    project.timeSettings().setTimeStep(step.originalDuration())


def _dates(layer: QgsVectorLayer, name: str) -> list[QDateTime]:
    values = layer.uniqueValues(layer.fields().indexOf(name))
    return sorted(each for each in values if isinstance(each, QDateTime) and each.isValid())


def _step(starts: list[QDateTime]) -> QgsInterval:
    """Find the longest step that meets every start, in calendar units, whose lengths vary."""
    units, dates = QgsUnitTypes.TemporalUnit, [each.date() for each in starts]
    if len({date.day() for date in dates}) == 1:
        months = _common_step([12 * date.year() + date.month() for date in dates]) or 12
        if months % 12:
            return QgsInterval(months, units.TemporalMonths)
        return QgsInterval(months // 12, units.TemporalYears)
    return QgsInterval(_common_step([date.toJulianDay() for date in dates]), units.TemporalDays)


def _common_step(numbers: list[int]) -> int:
    return reduce(math.gcd, (number - numbers[0] for number in numbers))
