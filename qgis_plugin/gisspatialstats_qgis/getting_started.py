"""The two algorithms that are not tools: Set up, and the example data."""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFile,
)

from gisspatialstats_qgis import engine, installer
from gisspatialstats_qgis.base import Algorithm, Values, help_panel
from gisspatialstats_qgis.catalogue import LIBRARY
from gisspatialstats_qgis.outputs import Delivery
from gisspatialstats_qgis.parameters import advanced

_GROUP = "Getting started"


class SetUp(Algorithm):
    def __init__(self) -> None:
        super().__init__("set_up", "Set up", _GROUP, "Install what the tools need. Run it once.")

    def flags(self) -> QgsProcessingAlgorithm.Flags:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagHideFromModeler

    def shortHelpString(self) -> str:
        return help_panel(
            "Run this once, and again after updating the plugin. It needs the internet, about "
            "1 GB of disk and a few minutes.\n\n"
            "It makes a private Python environment in your QGIS profile, downloads the "
            "scientific packages from PyPI, installs the gisspatialstats library that came with "
            "the plugin, and compiles the tools for this computer. QGIS's own Python is not "
            "changed.\n\n"
            f"To remove it all, delete {engine.private_folder().parent}."
        )

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        python = QgsProcessingParameterFile("PYTHON", "Python to start from", optional=True)
        python.setHelp("Version 3.10 or later. By default QGIS's own, or else the first found.")
        self.addParameter(advanced(python))
        self.addOutput(QgsProcessingOutputFile("ENGINE", "The tools' Python"))

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        try:
            python = installer.install(
                self.parameterAsFile(parameters, "PYTHON", context), feedback
            )
        except OSError as error:
            raise QgsProcessingException(f"Set up failed: {error}") from None
        if named := engine.named_python():
            feedback.pushWarning(f"The tools will use {named[0]} until you clear {named[1]}.")
        feedback.pushInfo("Ready. To try it, run 'Example counties' and then 'Disease map'.")
        return {"ENGINE": str(python)}


class ExampleCounties(Algorithm):
    def __init__(self) -> None:
        summary = "Load sudden infant deaths in the 100 counties of North Carolina."
        super().__init__("example_counties", "Example counties", _GROUP, summary)

    def shortHelpString(self) -> str:
        return help_panel(
            "SID74, BIR74 and NWBIR74 are the deaths, births and non-white births of 1974-78. "
            "The columns that end in 79 are those of 1979-84.\n\n"
            "Try 'Disease map' with SID74 as the cases and BIR74 as the population.\n\n"
            "The data is Cressie's (1991), from the R package spData (CC0)."
        )

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        polygons = QgsProcessing.SourceType.TypeVectorPolygon
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "North Carolina", polygons))

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        delivery = Delivery(self, parameters, context)
        return {"OUTPUT": delivery.save("OUTPUT", LIBRARY / "data" / "nc_sids.gpkg")}
