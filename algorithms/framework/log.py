"""What a run tells its user."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback

from ...core.base.words import Caution
from .passwords import without_passwords


class Log:
    """Writes to QGIS's log, and keeps the sentences for the report."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback
        self.messages: list[str] = []
        self.verdicts: list[str] = []
        self.warnings: list[str] = []
        self._held: list[str] | None = None

    def hold(self) -> None:
        """Keep the details back until the verdict, so that it comes first. Warnings are not kept back."""
        self._held = []

    def release(self) -> None:
        held, self._held = self._held or [], None
        for message in held:
            self._feedback.pushInfo(message)

    def verdict(self, *sentences: str) -> None:
        """What the user most needs to know, with which the report opens too."""
        self.verdicts += sentences
        for sentence in sentences:
            self._feedback.pushInfo(sentence)
        self.release()

    def info(self, *messages: str) -> None:
        self.messages += messages
        for message in messages:
            if self._held is None:
                self._feedback.pushInfo(message)
            else:
                self._held.append(message)

    def notes(self, *notes: str) -> None:
        """What an estimator has to say of its fit."""
        for note in notes:
            (self.warn if isinstance(note, Caution) else self.info)(note)

    def warn(self, *messages: str) -> None:
        """A warning is given once, however many maps call for it."""
        for message in (each for each in map(without_passwords, messages) if each not in self.warnings):
            self.messages.append(message)
            self.warnings.append(message)
            self._feedback.pushWarning(message)
