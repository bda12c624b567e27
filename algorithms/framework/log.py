"""What a run tells its user."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback


class Log:
    """Writes to QGIS's log, and keeps the sentences for the report."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback
        self.messages: list[str] = []

    def info(self, *messages: str) -> None:
        for message in messages:
            self.messages.append(message)
            self._feedback.pushInfo(message)

    def warn(self, *messages: str) -> None:
        for message in messages:
            self.messages.append(message)
            self._feedback.pushWarning(message)
