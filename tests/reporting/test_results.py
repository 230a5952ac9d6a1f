import base64
import json
import os
import re
import shutil
import subprocess
import sys
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import likecal as lc
from likecal.reporting import results
from likecal.reporting.calibration_page import calibration_page
from tests.reporting import studies

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
# Frames the report, and writes down what the browser made of it.
PROBE = """<iframe src="report.html" width="420" onload="const page = this.contentDocument;
document.body.textContent = JSON.stringify({
  title: page.title, first: page.querySelector('h2').innerText, text: page.body.innerText,
  widths: [...page.images].map(image => image.naturalWidth), scripts: page.scripts.length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length})"></iframe>"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration") / "new folder é"
    studies.awkward().save(folder)
    return folder


@pytest.fixture(scope="module")
def matched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("match")
    studies.awkward_region().save(str(folder))
    return folder


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(results, "write_report", lambda *_: None)


def summary(folder):
    return json.loads((folder / "summary.json").read_bytes(), parse_constant=pytest.fail)


def page(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def verdict(folder):
    return unescape(re.sub(r"<[^>]+>", " ", re.search(r'<section id="verdict".*?</section>', page(folder), re.S)[0]))


def test_the_files_hold_the_posterior(saved):
    posterior, record = studies.awkward(), summary(saved)
    assert {path.name for path in saved.iterdir()} == {"posterior.csv", "posterior.nc", "summary.json", "report.html"}
    for key in "ess", "pareto_k", "runs_used", "reliable", "warnings", "log_evidence", "log_evidence_error":
        assert record[key] == getattr(posterior, key)
    assert record["format_version"] == 1
    draws = pd.read_csv(saved / "posterior.csv")
    pd.testing.assert_frame_equal(draws, posterior.draws(1000))


def test_the_same_seed_gives_the_same_bytes(tmp_path, no_report):
    for name, seed in ("first", 1), ("again", 1), ("other", 2):
        lc.calibrate(studies.linear_problem(1, 1), 40, seed=seed, min_batch=30).save(tmp_path / name)
    first, again, other = ((tmp_path / name / "posterior.csv").read_bytes() for name in ("first", "again", "other"))
    assert first == again != other


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(data, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "posterior.nc").write_bytes(b"old")
    monkeypatch.setattr(results, "write_netcdf", fill_the_disk)
    with pytest.raises(lc.LikecalError, match=r"posterior\.nc: No space"):
        studies.only_waves().save(tmp_path)
    assert (tmp_path / "posterior.nc").read_bytes() == b"old"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_disk_that_fills_under_the_netcdf_file_is_an_ordinary_error(tmp_path):
    script = """
import pathlib, resource, numpy, xarray
from likecal import arviz_compat
arviz_compat._is_old = lambda: False  # so that ArviZ need not be imported
data = arviz_compat.from_datasets({"posterior": xarray.Dataset({"a": ("draw", numpy.random.rand(50_000))})}, {})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
from likecal.files import atomic_path
try:
    with atomic_path("posterior.nc") as path:
        arviz_compat.write_netcdf(data, path)
except Exception as error:
    print(type(error).__name__)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "LikecalError\n", "")
    assert not list(tmp_path.iterdir())


def test_the_files_hold_the_region(matched):
    region = studies.awkward_region()
    assert region.contains(pd.read_csv(matched / "region.csv")).all()
    assert len(pd.read_csv(matched / "runs.csv")) == region.runs_used
    assert pd.read_csv(matched / "matches.csv")["seed"].tolist() == region.matches["seed"].tolist()
    assert summary(matched)["log10_volume"] == region.log10_volume
    assert "Yes, as a region" in verdict(matched)


def test_the_report_has_what_is_needed_to_repeat_a_failure(saved):
    history, text = studies.awkward()._record.history, unescape(page(saved))
    row = int(history.failed.argmax())
    assert f"seed {history.runs[row].seed}" in text
    assert f"β [per day] = {float(history.inputs[row, 0])!r}" in text
    assert all(word in text for word in ("awkward_simulator", "min_batch", np.__version__, lc.__version__))
    assert "Yes, given the model" in verdict(saved)


def test_names_stay_text_in_the_page_and_its_figures(saved):
    assert "<script" not in page(saved)
    assert not re.search(r'(src|href)="(?!data:|#)', page(saved))
    figures = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)', page(saved))]
    assert len(figures) == 7
    assert studies.DOLLARS in figures[0].itertext()
    assert not any(element.tag.endswith("script") for figure in figures for element in figure.iter())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (studies.out_of_bounds, ["No.", "(ESS) is 0", "'y' (it comes out too low)"]),
        (studies.only_waves, ["No.", "(ESS) is 0"]),
        (lambda: studies.joint()[1], ["No.", "short of 100"]),
        (lambda: studies.joint()[3], ["Yes, as a region"]),
        (studies.empty_region, ["the region is empty", "cannot be matched together"]),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning:likecal.reporting")
def test_poor_and_partial_results_are_saved_and_say_so(make, words, tmp_path):
    result = make()
    result.save(tmp_path)
    assert summary(tmp_path)["warnings"] == result.warnings
    assert all(word in verdict(tmp_path) for word in words), verdict(tmp_path)


def test_a_source_that_fits_badly_is_named_and_reweighting_is_recorded():
    said = calibration_page(
        studies.awkward().reweight(observed={"β [per day]": [0, 16, 14]}, priors={"a_b": (0, 0.8)})._record
    )
    assert said.tone != "good"
    assert [point[:13] for point in said.answers[1].points] == ["'β [per day]'"]
    assert re.fullmatch(
        r"target β \[per day\] = Multinomial.*; prior a_b = uniform\(0, 1\)", said.settings["reweighted from"]
    )
    assert "uniform(0, 0.8)" in said.tables[0].rows[2]


@pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH")
@pytest.mark.parametrize(("fixture", "title"), [("saved", "Calibration report"), ("matched", "History match report")])
def test_the_report_opens_in_a_browser(fixture, title, request, tmp_path):
    shutil.copy(request.getfixturevalue(fixture) / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [*FLAGS.split(), "--disable-component-update", "--allow-file-access-from-files", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=300).stdout
    seen = json.loads(unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    assert (seen["title"], seen["first"]) == (title, "Can I trust this?")
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, 0, 0)
    assert len(seen["widths"]) == 7
    assert min(seen["widths"]) > 400
    assert studies.SCRIPT in seen["text"]
