"""The base of every algorithm: its description, the set-up of a run, and errors that read as sentences."""

from __future__ import annotations

import difflib
import html
import importlib.util
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterNumber,
)
from qgis.PyQt.QtGui import QIcon

from ...core.base.blas import single_threaded_blas
from ...core.base.checks import InputError
from ...core.base.execution import CancelledError, advance, execution
from ..framework import numba_guard, scipy_guard
from ..framework.dialog import Outcome, create_dialog, leave_for_dialog
from ..framework.help_page import help_url
from ..framework.layout import arranged
from ..framework.parameters import Parameter
from ..framework.passwords import without_passwords
from ..framework.translation import tr, translated
from ..writing.dependencies import places_behind
from ..writing.destinations import check_destinations
from ..writing.loaded_layers import LoadedLayers
from ..writing.raster_formats import RasterPlan
from ..writing.stacking import Stack
from .idle_settings import warn_of_idle_settings
from .inputs import Inputs, layer_above_rasters, require_value_field
from .outputs import reserve_outputs
from .run import Run

# The toolbox lists the groups in the order of the alphabet.
GROUPS = {
    "tools": "Begin here",
    "smooth": "What lies between my points?",
    "breaks": "Where are the breaks?",
    "regression": "Which relationships vary by place?",
    "statistics": "Which statistics vary by place?",
}
_BREAK_TAGS = "break, breakline, jump, cliff, edge, discontinuity, discontinuities, fault"


def icon_path(name: str) -> str:
    return str(Path(__file__).resolve().parents[2] / "icons" / f"{name}.svg")


def _thread_limit(context: QgsProcessingContext) -> int | None:
    limit = context.maximumThreads() if hasattr(context, "maximumThreads") else QgsApplication.maxThreads()
    return min(limit, os.cpu_count() or 1) if limit > 0 else None


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


class Algorithm(QgsProcessingAlgorithm):
    """A subclass fills in the class attributes, lists its parameters, and does its work in ``execute``."""

    ID: ClassVar[str]
    TITLE: ClassVar[str]
    GROUP: ClassVar[str]
    TAGS: ClassVar[str]
    FAMILY_TAGS: ClassVar[str] = ""  # those that a base class gives to all its tools
    HELP: ClassVar[str]
    EXAMPLE: ClassVar[str]
    SHOWN: ClassVar[str]  # the names of its basic parameters, besides the input, its fields and the report
    NUMBERS: ClassVar[Mapping[str, str]] = {}
    TEXTS: ClassVar[Mapping[str, str]] = {}
    CODES: ClassVar[tuple[str, ...]] = (
        "FITTED_BANDWIDTH_TYPE",
        "FITTED_DELTA",
        "FITTED_GAP_HANDLING",
        "FITTED_TRANSFORM",
        "FITTED_SEARCH",
        "FITTED_MODEL",
        "FITTED_INTERVAL_METHOD",
    )  # for models, not readers

    def define_parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def check_choices(self, run: Run) -> None:
        """Refuse what a glance shows to be missing, so that a dialog says so before it starts the run."""
        require_value_field(run)

    def open_inputs(self, run: Run) -> None:
        """Fill ``inputs`` from the layers. Only this step runs on QGIS's main thread."""

    def raster_plan(self, run: Run) -> RasterPlan:
        return RasterPlan(self.inputs.area.crs, self.inputs.area.fixed_grid)

    def execute(self, run: Run) -> None:
        """Do the work, and fill ``run.results``."""
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return tr(self.TITLE)

    def group(self) -> str:
        return tr(GROUPS[self.GROUP])

    def groupId(self) -> str:
        return self.GROUP

    def tags(self) -> list[str]:
        lists = [self.TAGS, self.FAMILY_TAGS, _BREAK_TAGS if self.GROUP == "breaks" else ""]
        lists += (
            ["barrier, breakline"] if self.GROUP in ("tools", "smooth") and self.parameterDefinition("BARRIERS") else []
        )
        # The English words stay, as the literature uses them.
        return list(dict.fromkeys(tag for each in lists if each for tag in f"{each}, {tr(each)}".split(", ")))

    def _paragraphs(self) -> list[str]:
        texts = [*self.HELP.split("\n\n"), f"Example: {self.EXAMPLE}"]
        return [tr(" ".join(paragraph.split())) for paragraph in texts]

    def shortDescription(self) -> str:
        return self._paragraphs()[0].split(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        return "\n".join(html.escape(paragraph, quote=False) for paragraph in self._paragraphs())

    def helpUrl(self) -> str:
        return help_url(self, self._paragraphs())

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        return create_dialog(self, parent)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.GROUP)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        self.english_options: dict[str, list[str]] = {}  # for metadata, which must not depend on the language
        for parameter in arranged(self.define_parameters(), self.SHOWN.split()):
            if parameter.type() == "enum":
                self.english_options[parameter.name()] = parameter.options()
            self.addParameter(translated(parameter))
        for name, label in self.NUMBERS.items():
            self.addOutput(QgsProcessingOutputNumber(name, tr(label)))
        for name, label in self.TEXTS.items():
            self.addOutput(QgsProcessingOutputString(name, tr(label)))

    def canExecute(self) -> tuple[bool, str]:
        return (True, "") if importlib.util.find_spec("scipy") else (False, scipy_guard.advice("this QGIS lacks it"))

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        # QGIS's own message for a number out of range gives neither the value nor the rule.
        run = Run(self, self.preprocessParameters(parameters), context, None)
        try:
            for definition in self.parameterDefinitions():
                if isinstance(definition, QgsProcessingParameterNumber):
                    run.number(definition.name())
            self.check_choices(run)
        except InputError as error:
            return False, run.log.worded(str(error))
        # Older QGIS ignores the default of some kinds of parameter, such as a band, when it checks them.
        defaults = {each.name(): each.defaultValue() for each in self.parameterDefinitions() if each.defaultValue()}
        accepted, message = super().checkParameterValues({**defaults, **parameters}, context)
        return accepted, without_passwords(message)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        run = Run(self, self.preprocessParameters(parameters), context, feedback)
        self.inputs = Inputs()
        self._outcome: Outcome | None = None
        # QGIS passes on only errors raised while processing, so one found here is kept until then.
        self._refusal: InputError | None = None
        try:
            self._warn_of_unknown_names(run)
            self.inputs.places = places_behind(run.input_layers(), context.project())
            destinations = [run.destination(name) for name in run.outputs_asked()]
            check_destinations(destinations, self.inputs.places)
            self.inputs.loaded = LoadedLayers(destinations, context.project())
            self.open_inputs(run)
            self.inputs.layer_above = layer_above_rasters(run)
            warn_of_idle_settings(run)
        except InputError as error:
            self._refusal = error
        self._early_log = run.log.messages, run.log.warnings
        numba_guard.guard()
        return True

    def _warn_of_unknown_names(self, run: Run) -> None:
        """QGIS passes over a script's misspelt key in silence."""
        known = [definition.name() for definition in self.parameterDefinitions()]
        for name in sorted(set(run.parameters) - set(known)):
            for meant in difflib.get_close_matches(name.upper(), known, 1, 0.85):
                run.log.warn(f"There is no parameter {name}, so it is ignored. Did you mean {meant}?")

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        run = Run(self, self.preprocessParameters(parameters), context, feedback)
        try:
            return self._process(run)
        except InputError as error:
            message = run.log.worded(str(error))
        except MemoryError:
            message = "The computer ran out of memory. Use a larger pixel size, fewer points or fewer resamples."
        finally:
            del self.inputs, self._refusal
        # QGIS keeps this frame and the error for good, so neither may lead to anything that holds a file open.
        del parameters, context, feedback, run
        raise QgsProcessingException(message)

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        leave_for_dialog(self.id(), self._outcome)
        return {}

    def _process(self, run: Run) -> dict[str, Any]:
        if self._refusal is not None:
            raise self._refusal
        scipy_guard.require()
        run.log.messages, run.log.warnings = self._early_log
        run.stack = Stack(self.inputs.layer_above)
        try:
            with run.staging:
                with self._running(run):
                    reserve_outputs(run, partial(self.raster_plan, run), self.inputs.places, self.inputs.loaded)
                    self.execute(run)
                with self.inputs.loaded.set_aside():
                    run.staging.publish()
        except CancelledError:
            run.context.setLayersToLoadOnCompletion({})
            return {}
        run.log.conclude()
        self._outcome = Outcome(run.log.verdicts, run.report_title)
        return {name: None if _is_nan(value) else value for name, value in run.results.items()}

    @contextmanager
    def _running(self, run: Run) -> Iterator[None]:
        feedback, shown = run.feedback, 0.0

        def progress(share: float) -> None:
            nonlocal shown  # not the feedback's own figure, which in a model is that of the step before
            if share > shown:
                shown = share
                feedback.setProgress(100 * share)

        def status(step: str) -> None:
            feedback.setProgressText(f"{tr(step)}…")

        limit = _thread_limit(run.context)
        settings = execution(
            threads=limit, progress=progress, cancelled=feedback.isCanceled, log=run.log.info, status=status
        )
        # OpenBLAS's own threads would pass QGIS's limit, and overflow the small stack that a task has on macOS.
        with settings, single_threaded_blas():
            yield
            advance(1.0)
