"""The policy's choices, and a surrogate that the package has never heard of."""

from dataclasses import dataclass, replace
from html import unescape

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.handles import unwrapped
from likecal.inference import policy
from likecal.inference.diagnosis import Traits
from likecal.inference.findings import Finding
from likecal.inference.surrogates.check import HeldOut, check
from likecal.inference.surrogates.protocol import Assessment, CheckableSurrogate, Method
from likecal.reporting.calibration_page import _batches
from tests.inference import grid

LINE = np.linspace(0, 1, 2000)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parabola(CheckableSurrogate):
    """A quadratic in one input, fitted to the runs' log-likelihoods."""

    x: np.ndarray
    y: np.ndarray

    def log_likelihood(self, cube, moment):
        return np.polyval(np.polyfit(self.x, self.y, 2), cube[:, 0])

    def assess(self, draws, rng):
        fold = np.arange(len(self.x)) % 5
        refits = [replace(self, x=self.x[fold != k], y=self.y[fold != k]) for k in range(5)]
        changes = [refit.log_likelihood(draws, None) - self.log_likelihood(draws, None) for refit in refits]
        errors = (self.y - np.choose(fold, [refit.log_likelihood(self.x[:, None], None) for refit in refits]))[:, None]
        held_out = HeldOut(self.x[:, None], np.arange(len(fold)), np.ones_like(errors), errors, 0 * errors)
        found = check(draws, np.array(changes), held_out, lambda x: np.ones((2, len(x), 1)), inflation=4, unseen=0.7)
        return Assessment(check=found, findings=(Finding(f"A parabola, fitted {self.memory['fits']} times."),))


def fit_parabola(cases, settings, memory, rng):
    return Parabola(
        x=cases.training.x[:, 0], y=cases.training.log_likelihood, memory={"fits": memory.get("fits", 0) + 1}
    )


@pytest.mark.parametrize("basis", ["runs", "emulator"])
def test_a_new_surrogate_takes_one_line_of_the_policy(monkeypatch, tmp_path, basis):
    """It knows nothing of failures, stores or reports, and gets them all."""
    method = Method(name="parabola", fit=fit_parabola, fit_to_check=fit_parabola)
    monkeypatch.setattr(policy, "choose_surrogate", lambda traits: policy.Choice(method, "It is a toy."))

    def simulate(x, rng):
        return None if rng.random() < 0.6 * x["a"] else {"y": x["a"]}

    problem = lc.Problem(simulate, {"a": (0, 1)}, {"y": lc.Normal(0.5, 0.15)})
    posterior = lc.calibrate(problem, 300, seed=1, basis=basis, store=tmp_path)
    density = stats.norm.pdf(LINE, 0.5, 0.15) * (1 - 0.6 * LINE)
    grid.assert_matches(posterior, ({"a": LINE}, density / density.sum()))
    batches = unwrapped(posterior).history.only("sample").batches
    assert {batch.plan.notes["emulator"] for batch in batches} == {"parabola"}
    assert "It is a toy. Draws from the emulator get" in unescape(str(_batches(unwrapped(posterior))))
    assert (f"A parabola, fitted {len(batches) + 1} times." in lc.load(tmp_path).warnings) == (basis == "emulator")


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, "outputs"),
        ({"finished": 4}, "none"),
        ({"noisy": True, "rough_outputs": True}, "noise"),
        ({"constant_mean": True}, "likelihood"),
        ({"rough_outputs": True}, "likelihood"),
        ({"all_cells": False}, "both"),
        ({"all_cells": False, "any_cells": False}, "likelihood"),
    ],
)
def test_the_surrogate_is_chosen_as_the_manual_says(changes, name):
    traits = replace(Traits(finished=50, any_cells=True, all_cells=True), **changes)
    assert policy.choose_surrogate(traits).method.name == name
