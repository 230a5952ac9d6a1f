"""The classifier's doubt, at an edge that is known."""

import numpy as np

from likecal.numerics.classifier import fit_classifier


def test_the_hedged_chance_leaves_room_for_an_edge_anywhere_between_the_runs():
    x = np.r_[np.linspace(0, 0.4, 30), np.linspace(0.6, 1, 30)][:, None]
    classifier = fit_classifier(x, x[:, 0] > 0.5)
    between, far = np.array([[0.43]]), np.array([[0.8]])
    assert np.exp(classifier.log_hedged_chance(between)) > 0.1 > np.exp(classifier.log_chance(between))
    assert np.exp(classifier.log_hedged_chance(far)) > 0.8
