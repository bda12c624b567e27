"""Files are written beside their destination and moved into place only when the whole run has succeeded."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path

from ...core.base.checks import InputError

_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk")


def write_failure(path: object, cause: object) -> InputError:
    return InputError(
        f"Could not write '{path}' ({cause}). Check that the folder is writable and has room, "
        "and that no other program has the file open."
    )


class Staging:
    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}

    def stand_in(self, destination: str) -> Path:
        """The path to write to in place of the destination. Files made next to it are moved with it."""
        target = Path(destination).absolute()
        try:
            if target.is_dir():
                raise IsADirectoryError("it is a folder")
            target.parent.mkdir(parents=True, exist_ok=True)
            # Not mkdtemp: on Windows its files would stay private to their owner after the move.
            folder = target.parent / f".geosmooth-{secrets.token_hex(6)}"
            folder.mkdir()
            self._folders[target] = folder
        except OSError as error:
            raise write_failure(destination, error) from error
        return self._folders[target] / target.name

    def write_text(self, destination: str, text: str) -> None:
        try:
            self.stand_in(destination).write_text(text, encoding="utf-8")
        except OSError as error:
            raise write_failure(destination, error) from error

    def __enter__(self) -> Staging:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        try:
            if error_type is None:
                for target, folder in self._folders.items():
                    self._publish(folder, target)
        finally:
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)

    @staticmethod
    def _publish(folder: Path, target: Path) -> None:
        try:
            os.replace(folder / target.name, target)
            for suffix in _STALE_SIDECARS:  # an older raster's statistics and overviews would garble this one
                target.with_name(target.name + suffix).unlink(missing_ok=True)
            if target.suffix.lower() in (".asc", ".sdat") and not target.with_suffix(".shp").exists():
                target.with_suffix(".prj").unlink(missing_ok=True)
            for file in folder.iterdir():
                os.replace(file, target.with_name(file.name))
        except OSError as error:
            raise write_failure(target, error) from error
