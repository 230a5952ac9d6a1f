"""Settings for every test, most of which NumPy reads when it is imported.

Test processes run side by side, so each keeps its linear algebra to one thread. A calibration also magnifies rounding,
so a seed alone does not fix its draws. Processors with wider instructions than AVX2 are held to those, to round alike.
"""

import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

CPU = Path("/proc/cpuinfo")

gc.set_threshold(100_000)  # PyMC's graphs are so many objects that collecting at the usual 700 takes 6% of the time
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")
if CPU.exists() and "avx2" in CPU.read_text("utf-8").split():
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    if [int(part) for part in version("numpy").split(".")[:2]] >= [2, 4]:  # earlier ones have other names
        os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")


@pytest.fixture
def hasty(monkeypatch):
    """Networks are hardly trained. It is for tests of what is done with a fit, and not of how good that is."""
    from likecal.inference.surrogates.noise import training
    from likecal.numerics.networks import perceptron

    monkeypatch.setattr(perceptron, "STEPS", 10)
    monkeypatch.setattr(training, "FEWEST_STEPS", 60)
    monkeypatch.setattr(training, "MOST_STEPS", 60)
    monkeypatch.setattr(training, "MOST_GROWTH", 1)
