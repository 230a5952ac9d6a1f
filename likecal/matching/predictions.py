"""What the emulators say about points of the user's choice."""

from collections.abc import Iterator

import numpy as np

from likecal.arrays import Array
from likecal.matching.nest import Nest
from likecal.matching.space.checks import OutputCheck, StateCheck
from likecal.problem.priors.prior import Prior


def implausibilities(nest: Nest, cube: Array) -> dict[int, Array]:
    """For each emulated cell, the greatest implausibility in any wave."""
    x, found = nest.prior.coordinates(cube), dict.fromkeys(sorted(nest.newest), np.zeros(len(cube)))
    for wave in nest.waves:
        for check in wave.outputs:
            found[check.cell] = np.maximum(found[check.cell], check.cutoff * check.level(x))
    return found


def predictions(nest: Nest, cube: Array) -> dict[int, Array]:
    """For each emulated cell, the mean and sd on the scale of the target's values: (2, n)."""
    x, found = nest.prior.coordinates(cube), {cell: np.empty((2, len(cube))) for cell in sorted(nest.newest)}
    for cell, check, rows in _in_charge(nest, cube):
        value = check.link.back(check.emulator.mean(x[rows]))
        sd = check.inflation * np.sqrt(check.emulator.variance(x[rows]))
        found[cell][:, rows] = value, sd / check.link.slope(value)
    return found


def derivatives(nest: Nest, inputs: Array, cube: Array) -> dict[tuple[int, str], Array]:
    """For each emulated cell and each input, the derivative's mean and sd in the user's units: (2, n)."""
    x, prior = nest.prior.coordinates(cube), nest.prior
    directions = {name: _direction(prior, inputs, cube, name) for name in prior.required}
    found = {(cell, name): np.empty((2, len(cube))) for cell in sorted(nest.newest) for name in directions}
    for cell, check, rows in _in_charge(nest, cube):
        slope = check.link.slope(check.link.back(check.emulator.mean(x[rows])))
        for name, direction in directions.items():
            mean, variance = check.emulator.derivative(x[rows], direction[rows])
            found[cell, name][:, rows] = mean / slope, check.inflation * np.sqrt(variance) / slope
    return found


def _in_charge(nest: Nest, cube: Array) -> Iterator[tuple[int, OutputCheck | StateCheck, Array]]:
    """Each emulator, oldest first, with its cell and the points in the region that it was fitted for.

    A cell's first takes all. Where the target's state does not occur, the emulator of all the runs takes over.
    """
    seen, inside, x = set(), np.arange(len(cube)), nest.prior.coordinates(cube)
    for wave in nest.waves:
        for check in wave.outputs:
            rows = inside if check.cell in seen else np.arange(len(cube))
            yield check.cell, check, rows
            if check.state:
                values = check.link.back(check.emulator.mean(x[rows]))
                yield check.cell, check.state, rows[~check.state.occurs(x[rows], values)]
            seen.add(check.cell)
        inside = inside[nest.space_after(0).within(wave.checks).passing(cube[inside])[0]]


def _direction(prior: Prior, inputs: Array, cube: Array, name: str) -> Array:
    """d coordinates / d input, by a small step up, or down where that leaves the prior. An integer steps by one."""
    column = prior.names.index(name)
    ends = prior.to_inputs(0.25 + 0.5 * np.vstack([np.eye(prior.dim), 1 - np.eye(prior.dim)]))[:, column]
    size = 1e-7 * np.minimum(np.ptp(ends), np.where(inputs[:, column] == 0, np.inf, 1e3 * np.abs(inputs[:, column])))
    size = np.ones(len(cube)) if name in prior.integers else np.maximum(size, 1e-11 * np.abs(inputs[:, column]))
    direction = np.zeros(cube.shape)
    for step in (-size, size):
        moved = inputs.copy()
        moved[:, column] += step
        new = prior.to_cube(moved)
        valid = np.isfinite(new).all(1)
        taken = (moved - inputs)[valid, column, None]
        direction[valid] = (prior.coordinates(new[valid]) - prior.coordinates(cube[valid])) / taken
    return direction
