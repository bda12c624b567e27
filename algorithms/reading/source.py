"""A vector layer as it stood when the run began."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsFeatureRequest,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)

from ...core.base.checks import InputError
from .layer_file import LayerFile
from .text_file import TextFile


@dataclass(frozen=True)
class Choice:
    """Which of a layer's features are meant. ``invalid`` is "use", "skip" or "refuse", for invalid geometries."""

    selected_only: bool = False
    limit: int | None = None
    expression: str = ""
    invalid: str = "use"


class Source:
    """Made on the main thread. It keeps no link to the layer, which may be edited or removed during the run."""

    def __init__(self, layer: QgsVectorLayer, choice: Choice, expressions: QgsExpressionContext) -> None:
        self.name, self.fields, self.crs, self.geometry_type = (
            layer.name(),
            layer.fields(),
            layer.crs(),
            layer.wkbType(),
        )
        self.dimension = QgsWkbTypes.wkbDimensions(self.geometry_type)
        self._snapshot, self._choice = QgsVectorLayerFeatureSource(layer), choice
        self._selected = sorted(layer.selectedFeatureIds()) if choice.selected_only else None
        self._expressions = QgsExpressionContext(expressions)
        self._expressions.setFields(self.fields)
        self.count = max(layer.featureCount(), 0) if self._selected is None else len(self._selected)
        self.is_whole = self._selected is None and choice.limit is None and not choice.expression
        self.file = LayerFile.behind(layer) if self.is_whole else None
        self.text_file = TextFile.behind(layer)

    def field_index(self, name: str) -> int:
        index = self.fields.lookupField(name)
        if not self.fields.count():
            raise InputError(
                f"'{self.name}' has 0 fields, so it has no '{name}'. If it is a text file, check its delimiter and "
                "header lines."
            )
        if index < 0:
            raise InputError(f"'{self.name}' has no field '{name}'. Choose one of: {', '.join(self.fields.names())}.")
        return index

    def require_geometry(self) -> None:
        if self.geometry_type == QgsWkbTypes.Type.NoGeometry:
            if self.text_file is not None:
                self.text_file.require_readable_coordinates()
            raise InputError(
                f"'{self.name}' is a table with no geometry, and positions are needed. Make points from its "
                "coordinate columns with 'Create points layer from table', or set the X and Y fields when you add it."
            )

    def features(self, attributes: Sequence[int] | None = None) -> Iterator[Any]:
        """The chosen features, with some of their attributes or all."""
        request, choice = QgsFeatureRequest(), self._choice
        if attributes is not None and not choice.expression:
            request.setSubsetOfAttributes(list(attributes))
        if self._selected is None:
            features = self._snapshot.getFeatures(request)
        else:
            features = sorted(self._snapshot.getFeatures(request.setFilterFids(self._selected)), key=lambda f: f.id())
        if choice.expression:
            features = self._matching(features)
        if choice.invalid != "use" and self.dimension:
            features = filter(self._is_valid, features)
        return islice(features, choice.limit)

    def _matching(self, features: Any) -> Iterator[Any]:
        expression = QgsExpression(self._choice.expression)
        expression.prepare(self._expressions)
        for feature in features:
            self._expressions.setFeature(feature)
            if expression.evaluate(self._expressions):
                yield feature

    def _is_valid(self, feature: Any) -> bool:
        valid = not feature.hasGeometry() or feature.geometry().isGeosValid()
        if not valid and self._choice.invalid == "refuse":
            raise InputError(
                f"Feature {feature.id()} of '{self.name}' has an invalid geometry, and this input is set to stop at "
                "one. Run 'Fix geometries', or change the input's invalid feature filtering."
            )
        return bool(valid)
