import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from basta.microsite import spoke_length
from datacheck import DataError


def test_a_triangular_lattice_has_its_spacing():
    i, j = np.mgrid[:6, :6].reshape(2, -1)
    np.testing.assert_allclose(spoke_length(2 * i + j, np.sqrt(3) * j), 2)


@given(st.floats(0, 6.3), st.sampled_from([0, 2_600_000]), st.permutations(range(20)))
def test_a_square_lattice_has_its_spacing_however_it_is_laid(angle, origin, order):
    i, j = np.mgrid[:4, :5].reshape(2, -1)[:, order]
    places = 3 * (i + 1j * j) * np.exp(1j * angle) + origin * (1 + 1j)
    np.testing.assert_allclose(spoke_length(places.real, places.imag), 3, rtol=1e-6)


def test_scattered_sites_follow_the_empty_circle_rule():
    points = np.random.default_rng(1).random((14, 2))
    neighbours = np.zeros((14, 14), dtype=bool)
    for three in itertools.combinations(range(14), 3):
        a, b, c = points[list(three)]
        centre = np.linalg.solve(2 * np.array([b - a, c - a]), [b @ b - a @ a, c @ c - a @ a])
        distances = np.linalg.norm(points - centre, axis=1)
        if distances.min() > distances[three[0]] - 1e-9:
            neighbours[np.ix_(three, three)] = True
    lengths = np.linalg.norm(points[:, None] - points, axis=2)
    expected = (lengths * neighbours).sum(axis=1) / (neighbours.sum(axis=1) - 1)
    np.testing.assert_allclose(spoke_length(*points.T), expected)


def test_sites_on_a_line_have_the_next_each_way():
    along = np.array([3.0, 0, 1, 7])
    np.testing.assert_allclose(spoke_length(0.6 * along, 0.8 * along), [3, 1, 1.5, 4])
    np.testing.assert_allclose(spoke_length([1, 1], [0, 2]), 2)


@pytest.mark.parametrize("apart", [0, 1e-14])
def test_coincident_sites_count_as_one(apart):
    lengths = spoke_length([0, 3, 0, apart], [0, 0, 4, 0])
    np.testing.assert_allclose(lengths, [3.5, 4, 4.5, 3.5])


def test_reefs_are_kept_apart():
    np.testing.assert_allclose(spoke_length([0, 0, 1, 5], [0] * 4, by=list("abab")), [1, 5, 1, 5])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([0.1] * 3, [2] * 3, "at one place"),
        ([0, 1], [0, np.nan], "'y' has no value at row 2"),
        ([0, 1], [0, 1, 2], "equal length"),
    ],
)
def test_unusable_coordinates_are_explained(x, y, message):
    with pytest.raises(DataError, match=message):
        spoke_length(x, y)
