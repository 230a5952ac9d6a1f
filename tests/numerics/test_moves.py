"""Each move leaves a known density unchanged. The same check must catch a move that is slightly wrong."""

import numpy as np
import pytest

from likecal.numerics.sampling import moves
from likecal.numerics.sampling.mixture import Mixture
from likecal.numerics.sampling.moves import Tuning, differential, gibbs, guided, hamiltonian, in_cube
from tests.numerics import known

MOVES = {
    "guided": guided,
    "differential": differential,
    "hamiltonian": hamiltonian,
    "gibbs": gibbs,
    "guided, in the cube": in_cube(guided),
    "differential, in the cube": in_cube(differential),
}


def after_moving(move):
    """The error of exact draws after some moves, and the share that moved. The guide is fitted to the wrong density."""
    rng, density = np.random.default_rng(0), known.density()
    guide = 0.7 * known.exact(600, rng) + 0.3
    tuning = Tuning(Mixture.fit(guide, rng), guide, step=0.5, jumps=0.15, tick=0.25).fitted_to(guide, rng)
    start = particles = density.at(known.exact(8000, rng))
    for _ in range(8):
        particles = move(density, particles, tuning, rng)[0]
    np.testing.assert_allclose(density.log(particles), density.log(density.at(particles.z)), atol=1e-6)
    return known.largest_error(particles.z, rng), (particles.z != start.z).any(1).mean()


@pytest.mark.parametrize("name", MOVES)
def test_a_move_leaves_the_density_unchanged(name):
    error, moved = after_moving(MOVES[name])
    assert error < 4
    assert moved > 0.5


@pytest.mark.parametrize("name", MOVES)
def test_the_check_catches_a_move_that_accepts_too_readily(name, monkeypatch):
    metropolis = moves._metropolis
    monkeypatch.setattr(moves, "_metropolis", lambda *given: metropolis(*given[:3], given[3] + 0.5, given[4]))
    assert after_moving(MOVES[name])[0] > 6


@pytest.mark.parametrize("name", ["guided", "hamiltonian", "guided, in the cube"])
def test_the_check_catches_a_move_without_its_hastings_correction(name, monkeypatch):
    metropolis = moves._metropolis
    monkeypatch.setattr(moves, "_metropolis", lambda *given: metropolis(*given[:3], 0.0, given[4]))
    assert after_moving(MOVES[name])[0] > 6
