"""What a run tells its user."""

from __future__ import annotations

import re
from collections.abc import Collection

from qgis.core import QgsProcessingFeedback

from ...core.base.words import Caution
from .passwords import without_passwords


class Log:
    """Writes to QGIS's log, and keeps the sentences for the report.

    A message gives a parameter as 'Its label' (NAME). The ``unspoken`` names are left out, as a dialog shows none.
    """

    def __init__(self, feedback: QgsProcessingFeedback, unspoken: Collection[str] = ()) -> None:
        self._feedback, self._unspoken = feedback, unspoken
        self.messages: list[str] = []
        self.verdicts: list[str] = []
        self.warnings: list[str] = []

    def worded(self, message: str) -> str:
        plain = re.sub(r" \(([A-Z_]+)\)", lambda found: "" if found[1] in self._unspoken else found[0], message)
        return without_passwords(plain)

    def verdict(self, *sentences: str) -> None:
        """What the user most needs to know. The report opens with it, and :meth:`conclude` ends the log with it."""
        self.verdicts += map(self.worded, sentences)

    def conclude(self) -> None:
        for sentence in self.verdicts:
            self._feedback.pushInfo(sentence)

    def info(self, *messages: str) -> None:
        for message in map(self.worded, messages):
            self.messages.append(message)
            self._feedback.pushInfo(message)

    def notes(self, *notes: str) -> None:
        """What an estimator has to say of its fit."""
        for note in notes:
            (self.warn if isinstance(note, Caution) else self.info)(note)

    def warn(self, *messages: str) -> None:
        """A warning is given once, however many maps call for it."""
        for message in (each for each in map(self.worded, messages) if each not in self.warnings):
            self.messages.append(message)
            self.warnings.append(message)
            self._feedback.pushWarning(message)
