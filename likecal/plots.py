"""Figures of calibrations and history matches. Each function returns a Matplotlib figure that pyplot does not hold.

Where there are too many inputs or outputs for one figure, it shows the most informative and says so; `inputs=` and
`outputs=` name others. Where there is nothing to draw, the figure says why.
"""

from likecal.reporting.figures.diagnostics import chains, predicted_observed, weights
from likecal.reporting.figures.emulator_check import emulator_check
from likecal.reporting.figures.emulators import active_inputs, slices, validation
from likecal.reporting.figures.forecast import forecast
from likecal.reporting.figures.lattice import lattice
from likecal.reporting.figures.posterior import pairs, prior_posterior, profile
from likecal.reporting.figures.scenarios import sensitivity
from likecal.reporting.figures.targets import error_bars, fit
from likecal.reporting.figures.waves import input_pairs, output_pairs, space_removed, volume, wave_outputs

__all__ = [
    "active_inputs",
    "chains",
    "emulator_check",
    "error_bars",
    "fit",
    "forecast",
    "input_pairs",
    "lattice",
    "output_pairs",
    "pairs",
    "predicted_observed",
    "prior_posterior",
    "profile",
    "sensitivity",
    "slices",
    "space_removed",
    "validation",
    "volume",
    "wave_outputs",
    "weights",
]
