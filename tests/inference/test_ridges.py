"""A noisy model with many inputs, whose data fix curved combinations of them."""

import numpy as np
import pytest
from scipy import stats

import likecal as lc
from likecal.inference.surrogates.noise import emulator, surrogate, training

NAMES, OBSERVED, NOISE = [f"x{axis}" for axis in range(9)], np.array([40.0, 30.0, 55.0]), 3.0


def mean(x):
    first, second = x[0] * x[1] + x[2] * x[3] * x[4], np.abs(x[5] - x[6] * x[7]) + x[8] * x[0]
    return 100 * np.array([first, np.minimum(second, 1), np.abs(x[1] - x[8]) + x[4] * x[5]])


def simulate(x, rng):
    return {"y": mean(np.array(list(x.values()))) + rng.normal(0, NOISE, 3)}


def calibrated():
    problem = lc.Problem(simulate, dict.fromkeys(NAMES, (0, 1)), {"y": lc.Normal(OBSERVED, 1.0)})
    posterior = lc.calibrate(problem, 2500, seed=1, basis="emulator")
    return posterior, mean(posterior.points.to_numpy().T).std(1) / np.hypot(1, NOISE)


@pytest.mark.study
def test_the_posterior_is_as_thin_as_the_ridge():
    x = np.random.default_rng(0).random((9, 1_000_000))
    weights = stats.norm.pdf(mean(x).T, OBSERVED, np.hypot(1, NOISE)).prod(1)
    centre = np.average(x, 1, weights)
    sd = np.sqrt(np.average((x.T - centre) ** 2, 0, weights))
    posterior, thickness = calibrated()
    assert posterior.reliable
    assert (np.abs(posterior.points.mean() - centre) < 4 * sd / np.sqrt(posterior.ess)).all()
    assert thickness == pytest.approx(1, abs=4 / np.sqrt(posterior.ess))


def test_an_emulator_that_takes_its_own_error_for_noise_fails_its_check(monkeypatch):
    """This one is blind to an input, so all its networks agree and its scores look right. Repeated runs do not."""
    inputs = emulator.Encoding.inputs
    monkeypatch.setattr(emulator.Encoding, "inputs", lambda self, x: inputs(self, np.where(np.arange(9) == 8, 0.5, x)))
    monkeypatch.setattr(surrogate.NoiseSurrogate, "improved", lambda *arguments: None)
    monkeypatch.setattr(training, "MOST_STEPS", 600)
    monkeypatch.setattr(training, "MOST_GROWTH", 1)
    posterior, thickness = calibrated()
    assert thickness.max() > 2
    assert not posterior.reliable
    assert posterior._record.checked.check.bias_error > 0.13  # enough by itself to fail
