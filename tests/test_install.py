"""The zip, a clone and the wheel each do the main job away from the checkout."""

import configparser
import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

import package
from geosmooth.algorithms.provider import ALGORITHMS
from standalone import DATA, ROOT

COPY_IGNORES = shutil.ignore_patterns(".*", "__pycache__", "demo-output", "dist", "build")


def qgis_process(home, *arguments, **extra):
    environment = {
        **os.environ,
        "HOME": str(home),
        "QGIS_CUSTOM_CONFIG_PATH": str(home),
        "QT_QPA_PLATFORM": "offscreen",
        **extra,
    }
    program = shutil.which("qgis_process.bin") or "qgis_process"  # Debian 12's wrapper script is broken
    done = subprocess.run([program, *arguments], cwd=home, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def clone(scratch, target):
    """Clone a commit of today's files, so that uncommitted work counts and ignored files do not."""
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    # A git hook's variables would point these commands at the checkout's own repository.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    subprocess.run([*git, "init", "--quiet", "--bare", scratch], env=environment, check=True)
    for step in (["add", "--all"], ["commit", "--quiet", "--no-verify", "--message", "Snapshot"]):
        subprocess.run([*git, "--git-dir", scratch, "--work-tree", ROOT, *step], cwd=ROOT, env=environment, check=True)
    subprocess.run([*git, "clone", "--quiet", scratch, target], env=environment, check=True)


@pytest.mark.parametrize("way", ["zip", "clone"])
def test_the_plugin_runs_in_qgis_process(way, tmp_path):
    plugins = tmp_path / "profiles" / "default" / "python" / "plugins"
    if way == "zip":
        zipfile.ZipFile(package.build(tmp_path)).extractall(plugins)
        name = "geosmooth"
    else:
        name = "geosmooth_main"
        clone(tmp_path / "origin.git", plugins / name)
    qgis_process(tmp_path, "plugins", "enable", name)
    source = f"delimitedtext://{(DATA / 'sic97.csv').as_uri()}?xField=x&yField=y&subset=train%3D1"
    arguments = [f"INPUT={source}", "FIELD=rainfall", "BANDWIDTH=11240", "PIXEL_SIZE=5000", "OUTPUT=rain.tif"]
    output = qgis_process(tmp_path, "--json", "run", "geosmooth:kernelregression", "--", *arguments)
    assert json.loads(output[output.index("{") :])["results"]["CV_RMSE"] == pytest.approx(69.671, abs=1e-3)
    assert (tmp_path / "rain.tif").exists()


def seen_in_the_desktop(tmp_path, tour):
    if not shutil.which("xvfb-run"):
        pytest.skip("needs Xvfb")
    profile = tmp_path / "profiles" / "default"
    zipfile.ZipFile(package.build(tmp_path)).extractall(profile / "python" / "plugins")
    (profile / "QGIS").mkdir()
    no_news = (
        "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n[app]\nnews-feed\\items\\httpsfeedqgisorg\\disabled=true\n"
    )
    (profile / "QGIS" / "QGIS3.ini").write_text(no_news)
    command = ["xvfb-run", "-a", "-s", "-screen 0 1400x1000x24", "timeout", "800"]
    command += ["qgis", "--nologo", "--noversioncheck", "--profiles-path", tmp_path]
    environment = {
        **os.environ,
        "HOME": str(tmp_path),
        "QT_QPA_PLATFORM": "xcb",
        "GEOSMOOTH_TESTS": str(ROOT / "tests"),
        "GEOSMOOTH_TOUR": tour,
    }
    subprocess.run([*command, "--code", ROOT / "tests" / "desktop_tour.py"], cwd=tmp_path, env=environment, check=True)
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert not seen["errors"], "\n".join(seen["errors"])
    return seen


def test_the_tutorial_can_be_followed_by_clicks(tmp_path):
    assert seen_in_the_desktop(tmp_path, "jobs")["unloaded"]


def test_the_zip_works_in_the_desktop(tmp_path):
    assert seen_in_the_desktop(tmp_path, "menus") == {
        "errors": [],
        "not clicked": [],
        "dialogs": 3 * len(ALGORITHMS),
        "layers": {
            "value: bilateral regression": "singlebandpseudocolor",
            "value: break lines": "RuleRenderer",
            "value: sharpness of change": "singlebandpseudocolor",
        },
        "unloaded": True,
    }


def test_the_zip_meets_the_plugin_repositorys_rules(tmp_path):
    archive = package.build(tmp_path)
    names = zipfile.ZipFile(archive).namelist()
    assert {name.split("/")[0] for name in names} == {"geosmooth"}
    assert {"geosmooth/__init__.py", "geosmooth/metadata.txt", "geosmooth/LICENSE"} <= set(names)
    assert not [name for name in names if "/tests/" in name or "pycache" in name or "requirements" in name]
    assert archive.stat().st_size < 25e6
    metadata = configparser.ConfigParser()
    metadata.read_string(zipfile.ZipFile(archive).read("geosmooth/metadata.txt").decode())
    general = metadata["general"]
    required = "name description about version author email homepage repository tracker qgisMinimumVersion"
    assert all(general.get(key) for key in required.split())
    assert f"geosmooth/{general['icon']}" in names
    assert f'\nversion = "{general["version"]}"' in (ROOT / "pyproject.toml").read_text()


def test_the_wheel_holds_the_whole_core_and_needs_no_qgis(tmp_path):
    shutil.copytree(ROOT, tmp_path / "source", ignore=COPY_IGNORES)
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*command, "--target", tmp_path / "site", tmp_path / "source"], check=True)
    code = (
        "import sys; sys.modules.update(qgis=None, osgeo=None, matplotlib=None); from geosmooth.core import *;"
        "print(round(BilateralRegression().fit(*sample_points()[:2]).breaks()[0].jump))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True) == "1\n"
