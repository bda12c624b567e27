"""Decides whether numba may be imported into QGIS, where on some systems the import is a crash."""

from __future__ import annotations

import os
import subprocess  # nosec B404
import sys
import threading
import time
from pathlib import Path

from qgis.core import Qgis, QgsSettings
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

from ...core.base import acceleration
from ...core.base.execution import checkpoint, log

SETTING = "GEOSMOOTH_USE_NUMBA"
CHOICES = ["Automatic (after a trial in a separate process)", "On", "Off"]
_STORED_CHOICE = f"Processing/Configuration/{SETTING}"
_STORED_TRIAL = "geosmooth/numba_trial"
_TRIAL_SECONDS = 90
# QGIS's libraries are loaded first, because it is their clash with numba's that crashes.
_TRIAL = "import qgis.core, numba; raise SystemExit(numba.njit(lambda x: x + 1)(1) != 2)"
_lock = threading.Lock()


def _interpreter() -> Path | None:
    """The Python that QGIS embeds. ``sys.executable`` is QGIS itself on Windows and macOS."""
    prefix = Path(sys.base_exec_prefix)
    candidates = [prefix / "python.exe", prefix / "bin" / "python{}.{}".format(*sys.version_info)]
    return next((path for path in candidates if path.is_file()), None)


def _survives_trial(interpreter: Path) -> bool | None:
    """None if there is no answer, as on a machine too busy to give one in time."""
    try:
        child = subprocess.Popen(  # nosec B603
            [str(interpreter), "-c", _TRIAL],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    try:
        deadline = time.monotonic() + _TRIAL_SECONDS
        while child.poll() is None and time.monotonic() < deadline:
            checkpoint()
            time.sleep(0.05)
        return None if child.poll() is None else child.returncode == 0
    finally:
        child.kill()
        child.wait()


def _passed_trial() -> bool:
    import importlib.metadata  # slow to import, so not at start-up

    try:
        versions = [importlib.metadata.version(name) for name in ("numba", "numpy")]
    except importlib.metadata.PackageNotFoundError:
        return False
    interpreter = _interpreter()
    if interpreter is None or sys.platform == "darwin":  # the macOS bundle is not entitled to compile code
        return False
    installation = " ".join([*versions, Qgis.QGIS_VERSION, sys.version.split()[0]])
    verdicts = {f"{installation}: works": True, f"{installation}: fails": False}
    remembered = QgsSettings().value(_STORED_TRIAL, "")
    if remembered in verdicts:
        return verdicts[remembered]
    works = _survives_trial(interpreter)
    if works is None:
        return False
    QgsSettings().setValue(_STORED_TRIAL, f"{installation}: {'works' if works else 'fails'}")
    if not works:
        log("numba failed a trial in a separate process, so numpy is used. The results are the same.")
    return works


class _Permission:
    """The answer for one run, worked out when a large job first asks."""

    def __init__(self) -> None:
        self._answer: bool | None = None

    def __call__(self) -> bool:
        with _lock:
            if self._answer is None:
                # Processing stores the choice as its text or as its position, depending on the version.
                stored = str(QgsSettings().value(_STORED_CHOICE, ""))
                self._answer = stored in ("1", "On") or (stored not in ("2", "Off") and _passed_trial())
            return self._answer


def guard() -> None:
    """Put the user's current choice in force. Called before each run."""
    acceleration.set_permission(_Permission())


def install(group: str, icon: QIcon) -> None:
    """Add the choice to Options ▸ Processing ▸ Providers."""
    guard()
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a standalone script without the Processing plugin has no options page
        return
    ProcessingConfig.settingIcons[group] = icon
    label = QCoreApplication.translate("GeoSmooth", "Use numba to speed up large jobs")
    setting = Setting(group, SETTING, label, CHOICES[0], valuetype=Setting.SELECTION, options=CHOICES)
    ProcessingConfig.addSetting(setting)
    setting.read()


def uninstall() -> None:
    config = getattr(sys.modules.get("processing.core.ProcessingConfig"), "ProcessingConfig", None)
    if config is not None and SETTING in config.settings:
        config.removeSetting(SETTING)
