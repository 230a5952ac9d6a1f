import numpy as np
import pytest

from likecal.matching.emulators.fitting import standardised
from likecal.matching.emulators.regression import as_table, basis, leave_one_out_error, select_terms


def selected(x, y, **options):
    return select_terms(standardised(x), standardised(y), **options)


def test_bic_finds_the_true_terms_and_no_idle_input():
    rng = np.random.default_rng(1)
    x = standardised(rng.random((400, 12)))
    y = 2 * x[:, 0] - x[:, 3] ** 2 + x[:, 0] * x[:, 5] + 0.5 * x[:, 0] ** 2 * x[:, 5] + 0.1 * rng.normal(size=400)
    assert set(selected(x, y)) == {(), (0,), (3, 3), (0, 5), (0, 0, 5)}


def test_a_product_of_inputs_with_no_effect_of_their_own_is_found_among_96():
    rng = np.random.default_rng(2)
    x = standardised(rng.random((600, 96)))
    assert set(selected(x, x[:, 7] + x[:, 40] * x[:, 90] + 0.1 * rng.normal(size=600))) == {(), (7,), (40, 90)}


def test_noise_alone_gets_hardly_any_terms():
    rng = np.random.default_rng(3)
    assert np.mean([len(selected(rng.random((100, 20)), rng.normal(size=100))) - 1 for _ in range(20)]) < 0.5


def test_a_term_that_later_ones_make_needless_is_pruned():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(300, 3))
    x[:, 2] = x[:, 0] + x[:, 1] + 0.3 * rng.normal(size=300)  # the best single predictor, and so the first in
    assert set(selected(x, x[:, 0] + x[:, 1] + 0.01 * rng.normal(size=300))) == {(), (0,), (1,)}


def test_hints_reveal_terms_that_only_help_together():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(200, 8))
    x += (0.01 * rng.normal(size=200) - x.sum(1))[:, None] / 8  # a thin ridge along which the sum is nearly constant
    linear = [(axis,) for axis in range(8)]
    assert len(selected(x, x.sum(1))) < 4
    assert set(selected(x, x.sum(1), hints=linear)) == {(), *linear}


def test_leave_one_out_error_equals_refitting():
    rng = np.random.default_rng(6)
    x, y, terms = rng.normal(size=(25, 2)), rng.normal(size=25), [(), (0,), (0, 1), (1, 1)]
    columns = np.column_stack([np.ones(25), x[:, 0], x[:, 0] * x[:, 1], x[:, 1] ** 2])
    np.testing.assert_allclose(basis(as_table(terms), x), columns)
    errors = [y[i] - columns[i] @ np.linalg.lstsq(np.delete(columns, i, 0), np.delete(y, i))[0] for i in range(25)]
    assert leave_one_out_error(terms, x, y) == pytest.approx(np.mean(np.square(errors)))
