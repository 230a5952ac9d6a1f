"""The benchmarks' machinery: saving rows, sharing the work, and writing the manual. Results here are made up."""

import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import fresh, records, runner
from benchmarks.files import locked
from benchmarks.noisy import exact
from benchmarks.noisy.outbreaks import REAL, outbreak_tasks
from benchmarks.noisy.sources import Reports
from benchmarks.noisy.task import NoisyTask
from benchmarks.parts import OWN, PARTS
from benchmarks.publish import plot
from benchmarks.publish.pages import MARKED, ROOT, SECTIONS, filled, pages
from benchmarks.publish.results import Results
from benchmarks.suites import OUTBREAKS
from benchmarks.trial import Options, Trial

SAVED = Results(folder=records.RESULTS)
posix = pytest.mark.skipif(os.name != "posix", reason="the benchmarks fork, and lock files")


@pytest.mark.parametrize("page", pages(ROOT), ids=lambda page: page.name)
def test_the_pages_give_the_saved_results(page):
    text = page.read_text("utf-8")
    assert text.count("<!-- results") == len(MARKED.findall(text))
    assert filled(text, SAVED) == text, "run python -m benchmarks.publish"


@pytest.mark.skipif(not SAVED.has(plot.NEEDS), reason="there is nothing to plot")
def test_the_plot_shows_the_saved_results():
    assert plot.is_current(SAVED), "run python -m benchmarks.publish"


def test_each_section_is_on_one_page():
    marked = [name for page in pages(ROOT) for _, name, _ in MARKED.findall(page.read_text("utf-8"))]
    assert sorted(marked) == sorted(SECTIONS)


def test_no_calibration_is_made_twice():
    keys = [str(trial) for name, part in PARTS.items() if name != "fresh" for trial in part(Options())]
    assert len(keys) == len(set(keys))


def save(folder, part, trial, **figures):
    records.save(folder / f"{part}.csv", trial, figures | {"source": "made up", "commit": "0012e45"})


@posix
def test_a_section_keeps_its_text_until_it_is_measured_and_then_follows_the_rows(tmp_path):
    page = "before\n<!-- results: outbreaks -->\nby hand\n<!-- end -->\nafter"
    results = Results(folder=tmp_path)
    assert filled(page, results) == page

    for trial in OWN["outbreaks"](Options()):
        if trial.task == "rising4":
            error = {1: 0.3, 2: 0.1, 3: 0.11}[trial.seed] if trial.budget == 1000 else 9
            save(tmp_path, "outbreaks", trial, error=error, ess=1200, reliable=trial.seed > 1, cpu_s=7)
    peer = Trial(task="rising4", method="sbi", budget=1000, seed=1, measure=None)
    save(tmp_path, "sbi", peer, error=1.26, cut_off=True)
    written = filled(page, results)
    assert "| 1,000 | 0.11 (0.30) | 1,200 | 2/3 | 7 | 1.3† |" in written
    assert written.count("not measured") == len(OUTBREAKS) - 1
    assert re.fullmatch(r"before\n.*commit 0012e45\.\n\n<!-- end -->\nafter", written, re.DOTALL)
    assert "by hand" not in written
    assert filled(written, results) == written
    assert filled(written.replace("0.11", "0.10"), results) == written


def toys(log, seeds=(1, 2, 3, 4)):
    def measure(budget, seed):
        with log.open("a") as file:
            file.write(f"{seed}\n")
        return {"value": budget / seed}

    return [Trial(task="toy", budget=12, seed=seed, measure=measure) for seed in seeds]


def values(folder):
    return {row["seed"]: row["value"] for row in records.read(folder / "toy.csv")}


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
class TestRunner:
    def test_rows_merge_and_are_made_once(self, tmp_path):
        log = tmp_path / "log"
        planned_early = runner.missing({"toy": toys(log)}, tmp_path)
        assert not runner.run(runner.missing({"toy": toys(log, [3])}, tmp_path))
        assert not runner.run(planned_early * 2, at_once=2)
        assert values(tmp_path) == {"1": "12", "2": "6", "3": "4", "4": "3"}
        assert sorted(log.read_text().split()) == ["1", "2", "3", "4"]
        assert not runner.missing({"toy": toys(log)}, tmp_path)

    def test_a_row_from_other_code_is_replaced(self, tmp_path):
        trials = toys(tmp_path / "log", [1])
        save(tmp_path, "toy", trials[0], value=99)
        runner.run(runner.missing({"toy": trials}, tmp_path))
        assert [row["value"] for row in records.read(tmp_path / "toy.csv")] == ["12"]

    def test_a_row_that_another_command_is_making_is_left_to_it(self, tmp_path):
        jobs = runner.missing({"toy": toys(tmp_path / "log", [1, 2])}, tmp_path)
        with locked(tmp_path, str(jobs[0])):
            runner.run(jobs)
        assert values(tmp_path) == {"2": "6"}

    def test_a_crash_is_reported_and_loses_no_other_row(self, tmp_path):
        trials = toys(tmp_path / "log", [1, 2, 3])
        trials[1] = replace(trials[1], measure=lambda budget, seed: os._exit(3))
        failed = runner.run(runner.missing({"toy": trials}, tmp_path))
        assert [job.trial.seed for job in failed] == [2]
        assert values(tmp_path) == {"1": "12", "3": "4"}


def test_other_counts_than_a_stored_posteriors_are_refused(tmp_path):
    for name, (file, _) in REAL.items():
        blank = {column: source.observed for column, source in OUTBREAKS[name].sources.items()}
        pd.DataFrame(blank).to_csv(tmp_path / file, index=False)
    with pytest.raises(ValueError, match="other counts"):
        outbreak_tasks(tmp_path)


@posix
def test_fresh_data_depend_on_the_seed_alone_and_keep_the_gaps():
    model = OUTBREAKS["steps11"]
    first, again, other = (fresh.redrawn(model, seed) for seed in (1001, 1001, 1002))
    assert first.name == again.name != other.name
    assert len(first.counts) == len(model.counts)
    assert (first.counts != model.counts).any()


def test_the_particle_filter_finds_a_known_posterior():
    """Poisson counts around an exponential hidden level are geometric, so the posterior can be had on a grid."""

    def advance(state, x, period, rng):
        return {"cases": x["a"] * x["b"] * rng.exponential(size=np.shape(state["cases"]))}

    counts = [3, 0, np.nan, 7, 1, 2]
    task = NoisyTask(
        "toy", {"a": (0.1, 4), "b": (1, 2)}, {"cases": 0.0}, advance, {"cases": Reports(observed=counts)}, 0
    )
    draws = exact.exact_draws(task)
    a, b = np.meshgrid(np.linspace(0.1, 4, 400), np.linspace(1, 2, 200))
    density = np.prod([stats.nbinom.pmf(z, 1, 1 / (1 + a * b)) for z in task.counts], axis=0)
    mean = np.average(a, weights=density)
    sd = np.sqrt(np.average((a - mean) ** 2, weights=density))
    noise = sd / np.sqrt(exact.worth(draws))
    assert draws[:, 0].mean() == pytest.approx(mean, abs=4 * noise)
    assert draws[:, 0].std() == pytest.approx(sd, abs=4 * noise)
