"""One run of an algorithm: its parameter values, its log, and the files it has under way."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
)

from ...core.base.checks import InputError
from ..framework.compat import is_null
from ..framework.log import Log
from ..reading.source import Choice, Source
from ..writing.destinations import Destination
from ..writing.raster_formats import RasterTarget
from ..writing.stacking import Stack
from ..writing.staging import Staging

_OUTPUT_KINDS = {"sink": "features", "rasterDestination": "raster", "fileDestination": "file"}


def is_empty(value: object) -> bool:
    return is_null(value) or (isinstance(value, (str, list)) and not value)


def is_temporary_layer(value: object) -> bool:
    """As a dialog asks for one. A script gives plain text."""
    return isinstance(value, QgsProcessingOutputLayerDefinition) and value.sink.staticValue() == "TEMPORARY_OUTPUT"


class Run:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context
        self.feedback = feedback or QgsProcessingFeedback()
        self.staging = Staging()
        self.raster_targets: dict[str, RasterTarget] = {}
        self.stack = Stack()
        self.results: dict[str, Any] = {}
        self.report_title = ""
        names = [each.name() for each in algorithm.parameterDefinitions()]
        self.log = Log(self.feedback, names if self._is_from_a_dialog() else ())

    def _is_from_a_dialog(self) -> bool:
        """A dialog passes every setting, and so all those whose default it changes. A script passes a few."""
        inputs = [each for each in self.algorithm.parameterDefinitions() if not each.isDestination()]
        telling = [each for each in inputs if each.defaultValueForGui() != each.defaultValue()] or inputs
        return all(each.name() in self.parameters for each in telling)

    def named(self, name: str) -> str:
        """A parameter, for a message."""
        return f"'{self.label(name)}' ({name})"

    def label(self, name: str) -> str:
        return self.algorithm.parameterDefinition(name).description().split(" (")[0].split(",")[0]

    def about(self, name: str) -> tuple[dict[str, Any], str, QgsProcessingContext]:
        """The arguments of QGIS's ``parameterAs…``. The other values stay out, as they may be layers that are gone."""
        return {name: self.parameters[name]} if name in self.parameters else {}, name, self.context

    def _raw(self, name: str) -> Any:
        definition = self.algorithm.parameterDefinition(name)
        if definition is None:
            return None
        value = self.parameters.get(name, definition.defaultValue())
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        optional = definition.flags() & definition.Flag.FlagOptional
        return definition.defaultValue() if is_empty(value) and not optional else value

    def given(self, name: str) -> bool:
        """Whether a parameter has a value, or an output was asked for."""
        return not is_empty(self._raw(name))

    def left_out(self, name: str) -> bool:
        """Whether the caller said nothing of a parameter, as a script older than it would not."""
        definition = self.algorithm.parameterDefinition(name)
        return is_empty(self.parameters.get(name)) and not (definition and definition.metadata().get("as_in_dialogs"))

    def changed(self, name: str) -> bool:
        """Whether a parameter has a value that is neither a script's default nor a dialog's."""
        definition = self.algorithm.parameterDefinition(name)
        if definition is None or not self.given(name):
            return False
        usual = {
            str(each).lower().removesuffix(".0")
            for each in (definition.defaultValue(), definition.defaultValueForGui())
        }
        return str(self._raw(name)).lower().removesuffix(".0") not in usual

    def number(self, name: str) -> float | None:
        if not self.given(name):
            return None
        value, definition = self._raw(name), self.algorithm.parameterDefinition(name)
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"'{self.label(name)}' is {value!r}; it must be a finite number. Write one such as 12.5.")
        lowest, highest = definition.minimum(), definition.maximum()
        if number < lowest or number > highest:
            rule = f"at least {lowest:g}" if number < lowest else f"at most {highest:,g}"
            usual = definition.defaultValue()
            remedy = "Enter such a value, or leave it empty." if is_null(usual) else f"The default is {usual}."
            raise InputError(f"'{self.label(name)}' is {number:.10g}; it must be {rule}. {remedy}")
        return number

    def integer(self, name: str) -> int | None:
        number = self.number(name)
        if number is not None and not number.is_integer():
            raise InputError(f"'{self.label(name)}' is {number:g}; it must be a whole number. Round it.")
        return None if number is None else int(number)

    def flag(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(*self.about(name)))

    def text(self, name: str) -> str:
        if isinstance(self._raw(name), (list, tuple)):  # QGIS would read it as empty
            return "; ".join(map(str, self._raw(name)))
        return self.algorithm.parameterAsString(*self.about(name)) if self.given(name) else ""

    def option(self, name: str, values: Iterable[str]) -> str:
        """The entry of ``values`` at the position of the chosen option."""
        return list(values)[self.algorithm.parameterAsEnum({name: self._raw(name) or 0}, name, self.context)]

    def options(self, name: str, values: Iterable[str]) -> list[str]:
        chosen = self.algorithm.parameterAsEnums(*self.about(name))
        return [value for position, value in enumerate(values) if position in chosen]

    def field_names(self, name: str) -> list[str]:
        if not self.given(name):
            return []
        read = getattr(self.algorithm, "parameterAsStrings", None) or self.algorithm.parameterAsFields
        return list(dict.fromkeys(read(*self.about(name))))

    def names_a_crs(self, name: str) -> bool:
        """Bare coordinates are in the input's CRS, though QGIS would take them to be in the project's."""
        value = self._raw(name)
        if isinstance(value, str):
            return not re.fullmatch(r"[-+\d.,eE\s()]*(\[\s*\])?", value)
        return hasattr(value, "crs")

    def written_numbers(self, name: str) -> list[float]:
        """The numbers of an extent or a point as they were typed, or none if it was not given as text."""
        try:
            return [float(word) for word in self._raw(name).split("[")[0].split(",")]
        except (AttributeError, ValueError):
            return []

    def vector_layer(self, name: str) -> Any:
        value = self._raw(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source.valueAsString(self.context.expressionContext())[0]
        return self.algorithm.parameterAsVectorLayer({name: value}, name, self.context)

    def source(self, name: str) -> Source:
        layer, value = self.vector_layer(name), self._raw(name)
        if layer is None:
            raise InputError(f"'{self.label(name)}' is '{value}', which is not a vector layer. Choose one.")
        if not layer.isValid():
            raise InputError(
                f"'{self.label(name)}' is '{layer.name()}', which QGIS could not open, so it is not a vector layer. "
                "Check its path or connection, and that a text file starts with its header row."
            )
        checks = QgsFeatureRequest.InvalidGeometryCheck
        # Stopping is Processing's default. An invalid polygon has a centroid, so only an input's own choice stops.
        choice = Choice(invalid="skip" if self.context.invalidGeometryCheck() == checks.GeometrySkipInvalid else "use")
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            invalid = choice.invalid
            if value.flags & QgsProcessingFeatureSourceDefinition.Flag.FlagOverrideDefaultGeometryCheck:
                invalid = {checks.GeometrySkipInvalid: "skip", checks.GeometryAbortOnInvalid: "refuse"}.get(
                    value.geometryCheck, "use"
                )
            limit = value.featureLimit if value.featureLimit >= 0 else None
            choice = Choice(value.selectedFeaturesOnly, limit, getattr(value, "filterExpression", ""), invalid)
        return Source(layer, choice, self.context.expressionContext(), self.log)

    def raster(self, name: str) -> Any:
        layer = self.algorithm.parameterAsRasterLayer(*self.about(name))
        if layer is None:
            raise InputError(f"'{self.label(name)}' is '{self._raw(name)}', which is not a raster layer. Choose one.")
        return layer

    def rasters(self, name: str) -> list[Any]:
        return self.algorithm.parameterAsLayerList(*self.about(name)) if self.given(name) else []

    def input_layers(self) -> list[Any]:
        """Every layer that the run was given, whole."""
        layers = []
        for definition in self.algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind == "multilayer":
                layers += self.rasters(name)
            elif kind == "raster" and self.given(name):
                layers.append(self.algorithm.parameterAsRasterLayer(*self.about(name)))
            elif kind == "source" and self.given(name):
                layers.append(self.vector_layer(name))
        return [layer for layer in layers if layer is not None]

    def destination(self, name: str) -> Destination:
        definition = self.algorithm.parameterDefinition(name)
        kind = _OUTPUT_KINDS[definition.type()]
        found = Destination.parse(
            definition.description(), kind, str(self._raw(name)), definition.defaultFileExtension()
        )
        value = self.parameters.get(name)
        return found._replace(appends=isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping())

    def outputs_asked(self) -> list[str]:
        names = (definition.name() for definition in self.algorithm.destinationParameterDefinitions())
        return [name for name in names if self.given(name)]

    def settings(self) -> dict[str, str]:
        """The plain settings in force, and the numbers found so far, as text."""
        settings = {}
        for definition in self.algorithm.parameterDefinitions():
            name = definition.name()
            if definition.type() == "enum":
                labels = self.algorithm.english_options[name]
                settings[name] = (
                    ", ".join(self.options(name, labels)) if definition.allowMultiple() else self.option(name, labels)
                )
            elif definition.type() == "field" and self.given(name):
                settings[name] = ", ".join(self.field_names(name))
            elif definition.type() in ("number", "distance", "boolean", "string") and self.given(name):
                settings[name] = str(self._raw(name))
        settings.update({name: str(value) for name, value in self.results.items() if isinstance(value, (int, float))})
        return settings
