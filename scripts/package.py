"""Builds the plugin's zip."""

from __future__ import annotations

import configparser
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = ("__init__.py", "plugin.py", "menu.py", "metadata.txt", "LICENSE", "README.md")
SHIPPED_TREES = (
    "algorithms/**/*.py",
    "core/**/*.py",
    "icons/*.svg",
    "i18n/*.qm",
    "samples/*",
    "docs/**/*.md",
    "docs/**/*.png",
    "docs/**/*.model3",
)


def build(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    archive = folder.resolve() / f"geosmooth-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as output:
        for path in sorted(path for pattern in SHIPPED + SHIPPED_TREES for path in ROOT.glob(pattern)):
            output.write(path, f"geosmooth/{path.relative_to(ROOT).as_posix()}")
    return archive


if __name__ == "__main__":
    print(build(Path(sys.argv[1])))
