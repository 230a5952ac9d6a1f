"""The classifier at an edge that is known."""

import numpy as np

from likecal.numerics.classifier import fit_classifier


def test_the_blunt_chance_leaves_a_margin_round_an_edge_and_little_beyond_it():
    x = np.linspace(0, 1, 300)[:, None]
    classifier = fit_classifier(x, x[:, 0] > 0.5)
    points = np.array([[0.3], [0.485], [0.8]])
    sharp, blunt = (np.exp(classifier.log_chance(points, blunt)) for blunt in (False, True))
    assert blunt[1] > 3 * sharp[1]
    assert blunt[0] < 0.01 and blunt[2] > 0.99
