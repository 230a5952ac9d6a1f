"""A noisy model with many inputs, whose data fix curved combinations of them."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import huber

import likecal as lc
from likecal.inference.surrogates.noise import features, network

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
    monkeypatch.setattr(features, "LEAST_RUNS", np.inf)
    posterior, thickness = calibrated()
    assert thickness.max() > 2
    assert not posterior.reliable


def test_the_networks_gradients_are_those_of_its_loss():
    rng = np.random.default_rng(0)
    layers, x, y = [rng.normal(size=shape) for shape in [(3, 4), (5, 4), (5, 2)]], *rng.normal(size=(2, 6, 2))
    steps = [1e-6 * rng.normal(size=layer.shape) for layer in layers]

    def loss(sign):
        errors = network._forward([a + sign * b for a, b in zip(layers, steps, strict=True)], x)[0][-1] - y
        return huber(network.MOST_PULL, errors).sum() / len(x)

    predicted = sum((a * b).sum() for a, b in zip(network._gradients(layers, x, y), steps, strict=True))
    assert (loss(1) - loss(-1)) / 2 == pytest.approx(predicted, rel=1e-5)
