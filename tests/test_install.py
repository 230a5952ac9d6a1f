"""The package as a user gets it."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import likecal as lc

ROOT = Path(__file__).parent.parent


def test_a_wheel_holds_only_likecal_and_runs_a_study_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    for name in "likecal", "models", "benchmarks":
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob(f"likecal-{lc.__version__}-*.whl"))) as wheel:
        assert {name.split("/")[0] for name in wheel.namelist() if "dist-info" not in name} == {"likecal"}
        wheel.extractall(tmp_path / "site")

    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *words], check=True, capture_output=True, text=True, cwd=tmp_path, env=environment
        )

    loaded = python(
        "-c", "import sys, likecal; from likecal import *; print(likecal.__file__, *sys.modules)"
    ).stdout.split()
    assert loaded[0].startswith(str(tmp_path))
    assert not {"pymc", "arviz", "GPy", "matplotlib"} & set(loaded)
    python("-m", "likecal", "init", "s")
    python("-m", "likecal", "run", "s", "--out", "o", "--budget", "40", "--basis", "runs")
    assert {"posterior.csv", "posterior.nc", "summary.json", "report.html"} <= set(os.listdir(tmp_path / "o"))
