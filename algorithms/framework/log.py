"""What a run tells its user."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback


def format_rounded(value: float) -> str:
    """Three significant digits, with no exponent for ordinary sizes."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e15 else f"{rounded:g}"


class Log:
    """Writes to QGIS's log, and keeps the sentences for the report."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback
        self.messages: list[str] = []
        self.verdicts: list[str] = []

    def verdict(self, *sentences: str) -> None:
        """What the user most needs to know, with which the report opens."""
        self.verdicts += sentences
        for sentence in sentences:
            self._feedback.pushInfo(sentence)

    def info(self, *messages: str) -> None:
        for message in messages:
            self.messages.append(message)
            self._feedback.pushInfo(message)

    def warn(self, *messages: str) -> None:
        for message in messages:
            self.messages.append(message)
            self._feedback.pushWarning(message)
