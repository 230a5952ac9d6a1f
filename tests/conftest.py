"""Test processes run side by side, so each keeps its linear algebra to one thread."""

import os

import pytest

for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")


@pytest.fixture
def hasty(monkeypatch):
    """The noise emulator is hardly trained. It is for tests of what is done with a fit, and not of how good that is."""
    from likecal.inference.surrogates.noise import training

    monkeypatch.setattr(training, "FEWEST_STEPS", 60)
    monkeypatch.setattr(training, "MOST_STEPS", 60)
    monkeypatch.setattr(training, "MOST_GROWTH", 1)
