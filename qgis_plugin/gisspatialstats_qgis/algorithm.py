"""One tool of the catalogue as a Processing algorithm."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingUtils,
)

from gisspatialstats_qgis import engine
from gisspatialstats_qgis.arguments import Arguments, missing
from gisspatialstats_qgis.base import Algorithm, Values, help_panel
from gisspatialstats_qgis.catalogue import Output, Tool
from gisspatialstats_qgis.folder import kept_destinations
from gisspatialstats_qgis.legends import Variable
from gisspatialstats_qgis.outputs import Delivery
from gisspatialstats_qgis.parameters import (
    FOLDER_HELP,
    FOLDER_LABEL,
    definitions,
    explanation,
    labels_of,
    options_of,
    outputs_of,
)


class ToolAlgorithm(Algorithm):
    """Writes the inputs to files, runs the engine on them, and delivers the files it makes."""

    def __init__(self, tool: Tool) -> None:
        super().__init__(tool.name, tool.title, tool.group, tool.summary)
        self.tool = tool

    def createInstance(self) -> ToolAlgorithm:
        return ToolAlgorithm(self.tool)

    def tags(self) -> list[str]:
        shared = ("spatial", "statistics", "nonparametric")
        return [*self.tool.name.split("_"), *self.tool.tags, *shared]

    def shortHelpString(self) -> str:
        shown = [option for option in options_of(self.tool)[1:] if not option.advanced]
        terms = [(option.label, explanation(option)) for option in shown]
        terms += [
            (FOLDER_LABEL, FOLDER_HELP),
            ("Advanced parameters", "Tuning is automatic. Point at a box to see what it sets."),
            ("Report", "Open it from the Result tab, for the plots and the choices made."),
        ]
        return help_panel(self.tool.help, terms)

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        for definition in definitions(self.tool):
            self.addParameter(definition)
        for number in self.tool.numbers:
            kind = QgsProcessingOutputString if number.text else QgsProcessingOutputNumber
            self.addOutput(kind(number.name.upper(), number.label))
        self.addOutput(QgsProcessingOutputNumber("N", "Observations used"))
        for words in ("Summary", "Warnings", "Notes"):
            self.addOutput(QgsProcessingOutputString(words.upper(), words))

    def canExecute(self) -> tuple[bool, str]:
        problem = engine.problem()
        return not problem, problem

    def checkParameterValues(
        self, parameters: Values, context: QgsProcessingContext
    ) -> tuple[bool, str]:
        if problem := missing(self.tool, parameters, context):
            return False, problem
        return super().checkParameterValues(parameters, context)

    def validateInputCrs(self, parameters: Values, context: QgsProcessingContext) -> bool:
        return True  # the library reprojects

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Take hold of the layers here, in the only thread that may touch them."""
        self.refusal = missing(self.tool, parameters, context)  # a model's steps are not checked
        if self.refusal:
            return True
        try:
            self.python = engine.find()
            self.arguments = Arguments(self, options_of(self.tool), parameters, context)
            self.kept = kept_destinations(self, self.tool, parameters, context)
            delivery = self._delivery(parameters, context)
            delivery.check()
            if delivery.is_wanted("FIGURE"):
                self.arguments.flags.append(f"--figure={delivery.format_of('FIGURE')}")
            elif self._needs_plot():
                self.arguments.flags.append("--figure=png")
        except QgsProcessingException as error:
            self.refusal = str(error)  # raised here, its text would not reach scripts and models
        return True

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        if self.refusal:
            raise QgsProcessingException(self.refusal)
        try:
            with engine.scratch_folder() as scratch:
                words = [self.tool.name.replace("_", "-"), *self.arguments.words(scratch, feedback)]
                words.append(f"--output={scratch / 'result'}")
                event = engine.run(self.python, words, scratch, feedback, labels_of(self.tool))
                facts: dict[str, Any] = event["result"]
                files = {name: Path(path) for name, path in event["files"].items()}
                given = dict(word[2:].partition("=")[::2] for word in self.arguments.flags)
                variable = Variable.of(facts, self._column(parameters), given)
                delivery = self._delivery(parameters, context, variable)
                saved = self._deliver(files, facts, delivery, feedback)
                delivery.arrivals.describe(facts["summary"], event["warnings"], saved.get("REPORT"))
        except OSError as error:
            raise QgsProcessingException(f"A file could not be written: {error}") from None
        feedback.pushInfo(f"\n{facts['summary']}\n")
        names = [*(number.name for number in self.tool.numbers), "n", "summary"]
        remarks = {kind.upper(): "\n".join(event[kind]) for kind in ("warnings", "notes")}
        return {**saved, **{name.upper(): facts.get(name) for name in names}, **remarks}

    def _delivery(
        self, parameters: Values, context: QgsProcessingContext, variable: Variable | None = None
    ) -> Delivery:
        destinations = {**parameters, **self.kept}
        return Delivery(self, destinations, context, self.arguments.sources(), variable, self.kept)

    def _needs_plot(self) -> bool:
        """A tool that makes no map has its main plot shown in the dialog, if there is one."""
        return utils.iface is not None and self.tool.outputs[0].kind == "table"

    def _column(self, parameters: Values) -> str:
        """Return the column in the tool's first option, to name layers by, unless it is a band."""
        option = self.tool.parameters[0]
        name = parameters.get(option.name.upper())
        is_column = option.kind in ("column", "label") and not option.many
        return name if is_column and isinstance(name, str) and not name.isdecimal() else ""

    def _deliver(
        self,
        files: dict[str, Path],
        facts: Values,
        delivery: Delivery,
        feedback: QgsProcessingFeedback,
    ) -> Values:
        """Save each of the engine's ``files`` that is wanted, and return where each went."""
        saved = {}
        for key, output in outputs_of(self.tool).items():
            if not delivery.is_wanted(key):
                continue
            if output.name == "changes" and facts.get("change_per"):  # such as "a week"
                output = Output(**{**vars(output), "unit": f"% {facts['change_per']}"})
            prefix = f"{output.name}_"
            by_group = {
                name[len(prefix) :]: path
                for name, path in files.items()
                if name.startswith(prefix) and name[len(prefix) :].isdecimal()
            }
            if output.name in files:
                saved[key] = delivery.save(key, files[output.name], output)
            elif by_group:
                saved[key] = delivery.save_each(key, by_group, output)
                feedback.pushInfo(f"{output.label}: one raster for each row of Results by group.")
            elif delivery.is_chosen(key):
                feedback.pushWarning(f"'{output.label}' is not made for these inputs and options.")
        for key in filter(delivery.is_wanted, ("REPORT", "FIGURE", "RESULT")):
            saved[key] = delivery.save(key, files[key.lower()])
        if self._needs_plot() and files["figure"].suffix != ".pdf":
            plot = QgsProcessingUtils.generateTempFilename(files["figure"].name)
            saved["PLOT"] = shutil.copyfile(files["figure"], plot)
        return saved
