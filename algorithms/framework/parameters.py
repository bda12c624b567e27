"""Short constructors for standard Processing parameters. Each takes a name, a label and its help."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDistance,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsUnitTypes,
)

Parameter = Any  # a QgsProcessingParameterDefinition
_HUGE = 1e100  # a dialog stops at 999,999,999 unless a parameter has limits of its own
SourceType = QgsProcessing.SourceType


def described(parameter: Parameter, help_text: str) -> Parameter:
    parameter.setHelp(help_text)
    return parameter


def _with_decimals(parameter: Parameter, decimals: int) -> Parameter:
    """A dialog rounds what is typed to six decimals, unless told otherwise."""
    parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})
    return parameter


def automatic(parameter: Parameter) -> Parameter:
    """Mark a number that the tool chooses when it is left empty."""
    parameter.setMetadata({**parameter.metadata(), "automatic": True})
    says_so = "Empty" in parameter.help()
    return parameter if says_so else described(parameter, f"{parameter.help()} Empty is automatic.")


def number(
    name: str,
    label: str,
    help_text: str,
    default: float | None = None,
    lowest: float | None = 0,
    highest: float | None = None,
    decimals: int | None = None,
) -> Parameter:
    """A real number, which may be left empty when it has no default."""
    parameter = QgsProcessingParameterNumber(
        name, label, QgsProcessingParameterNumber.Type.Double, default, default is None
    )
    parameter.setMinimum(-_HUGE if lowest is None else lowest)
    parameter.setMaximum(_HUGE if highest is None else highest)
    return described(_with_decimals(parameter, decimals or (15 if default is None else 9)), help_text)


def integer(
    name: str,
    label: str,
    help_text: str,
    default: int | None = None,
    lowest: int = 0,
    highest: int | None = None,
    optional: bool = False,
) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Integer
    parameter = QgsProcessingParameterNumber(name, label, kind, default, optional or default is None, lowest)
    if highest is not None:
        parameter.setMaximum(highest)
    return described(parameter, help_text)


def distance(name: str, label: str, help_text: str) -> Parameter:
    """An optional distance on the ground. It has no parent layer, so the widget never offers degrees."""
    parameter = QgsProcessingParameterDistance(name, label, None, "", True, 0, _HUGE)
    _with_decimals(parameter, 12)
    parameter.setDefaultUnit(QgsUnitTypes.DistanceUnit.DistanceMeters)
    return described(parameter, f"{help_text} In metres, or in the layer's own units when it has no CRS.")


def choice(name: str, label: str, help_text: str, options: Iterable[str], default: int | list[int] = 0) -> Parameter:
    """One of the options, or several when the default is a list."""
    return described(
        QgsProcessingParameterEnum(name, label, list(options), isinstance(default, list), default), help_text
    )


def later_choice(name: str, label: str, help_text: str, options: Iterable[str], in_dialogs: int = 0) -> Parameter:
    """A choice that older scripts and models lack. They get the first option, which must be the older behaviour."""
    parameter = QgsProcessingParameterEnum(name, label, list(options), False, 0, True)
    parameter.setGuiDefaultValueOverride(in_dialogs)
    return described(parameter, help_text)


def as_in_dialogs(parameter: Parameter) -> Parameter:
    """For a tool that had the parameter from the start, so that its scripts can have the better default too."""
    if parameter.type() == "enum":
        parameter.setDefaultValue(parameter.defaultValueForGui())
        parameter.setFlags(parameter.flags() ^ parameter.flags() & parameter.Flag.FlagOptional)
        parameter.setMetadata({**parameter.metadata(), "as_in_dialogs": True})
    return parameter


def flag(name: str, label: str, help_text: str, default: bool, optional: bool = False) -> Parameter:
    return described(QgsProcessingParameterBoolean(name, label, default, optional), help_text)


def source(name: str, label: str, help_text: str, optional: bool = False, kind: Any = None) -> Parameter:
    kinds = [SourceType.TypeVectorAnyGeometry if kind is None else kind]
    return described(QgsProcessingParameterFeatureSource(name, label, kinds, None, optional), help_text)


def field(name: str, label: str, help_text: str, parent: str = "INPUT", multiple: bool = False) -> Parameter:
    """An optional field of any type, since text can hold numbers."""
    kind = QgsProcessingParameterField.DataType.Any
    return described(QgsProcessingParameterField(name, label, None, parent, kind, multiple, True), help_text)


def raster_output(name: str, label: str, help_text: str, by_default: bool = False) -> Parameter:
    return described(QgsProcessingParameterRasterDestination(name, label, None, True, by_default), help_text)


def feature_output(name: str, label: str, help_text: str, kind: Any = None, by_default: bool = False) -> Parameter:
    kind = SourceType.TypeVectorAnyGeometry if kind is None else kind
    return described(QgsProcessingParameterFeatureSink(name, label, kind, None, True, by_default), help_text)


def report_output() -> Parameter:
    """Dialogs make it by default. A script or a model gets it only by asking."""
    parameter = QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)", None, True, True)
    return described(parameter, "One self-contained web page with the settings, the checks and their figures.")


def breaks_output(by_default: bool = True) -> Parameter:
    return feature_output(
        "OUTPUT_BREAKS",
        "Break lines",
        "Lines along the breaks, with the higher side on their left. 'length' is in metres. 'jump' is the height, on "
        "the scale of any transform. Under a log, 'ratio' is the higher side over the lower.",
        SourceType.TypeVectorLine,
        by_default,
    )


def seed() -> Parameter:
    return integer("SEED", "Random seed", "The same seed gives the same result.", 0)
