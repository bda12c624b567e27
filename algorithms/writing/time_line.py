"""Lets dated results play in QGIS's temporal controller."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

from qgis.core import Qgis, QgsDateTimeRange, QgsExpression, QgsVectorLayerTemporalProperties
from qgis.PyQt.QtCore import QDateTime, Qt

Period = tuple[datetime, datetime]


def _moment(time: datetime) -> QDateTime:
    return QDateTime.fromString(f"{time.isoformat()}Z", Qt.DateFormat.ISODate)


def play_bands(properties: Any, periods: Mapping[int, Period]) -> bool:
    """For a raster's temporal properties, by band number. It takes QGIS 3.38."""
    if not (periods and hasattr(properties, "setFixedRangePerBand")):
        return False
    properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
    ranges = {band: QgsDateTimeRange(*map(_moment, period), True, False) for band, period in periods.items()}
    properties.setFixedRangePerBand(ranges)
    properties.setIsActive(True)
    return True


def play_features(layer: Any, field: str, groups: Sequence[Any], periods: Sequence[Period]) -> None:
    """A feature shows for the period of its group."""
    if not periods:
        return

    def end(which: int, shift: str) -> str:
        cases = (
            f"{QgsExpression.quotedValue(str(group))}, '{each[which].isoformat()}Z'"
            for group, each in zip(groups, periods)
        )
        return (
            f"to_datetime(map_get(map({', '.join(cases)}), to_string({QgsExpression.quotedColumnRef(field)}))){shift}"
        )

    properties = layer.temporalProperties()
    modes = getattr(Qgis, "VectorTemporalMode", None) or QgsVectorLayerTemporalProperties.TemporalMode
    mode = "FeatureDateTimeStartAndEndFromExpressions"
    properties.setMode(getattr(modes, mode, None) or getattr(modes, f"Mode{mode}"))
    properties.setStartExpression(end(0, ""))
    properties.setEndExpression(end(1, " - make_interval(seconds:=1)"))
    properties.setIsActive(True)


def played(
    style: Callable[[Any], None], field: str, groups: Sequence[Any], periods: Sequence[Period]
) -> Callable[[Any], None]:
    def show(layer: Any) -> None:
        style(layer)
        play_features(layer, field, groups, periods)

    return show
