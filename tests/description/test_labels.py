import numpy as np
import pytest

from xmorris.description.labels import order_of, places_of

HOURS = np.datetime64("2001-01-01T00", "s") + np.arange(3) * 3600


@pytest.mark.parametrize(
    ("have", "wanted", "places"),
    [
        ([2**60, 2**60 + 1], [2**60 + 1, 5], [1, -1]),
        ([1000001.0, 1000003.0], [1000002, 1000003], [-1, 1]),
        (np.float32([0.1, 0.2]), [0.2, 0.15], [1, -1]),
        (HOURS, HOURS[::-1] + np.array([1, 0, 1800]), [2, 1, -1]),
        (["01013500", "7"], [7.0, 1013500.0], [1, 0]),
        (["Königsau".encode(), "Süd".encode("cp1252")], ["Süd", "Ko\u0308nigsau "], [1, 0]),
        (["Oslo", "Bergen"], ["BERGEN", "Oslo", "BERGEN"], [1, 0, 1]),
        (["a"], ["A", "a"], [-1, 0]),
        (["007", "07"], ["7", "07", "0007"], [-1, 1, -1]),
        (["a", "a", "b"], ["b"], [-1]),
    ],
)
def test_labels_are_found_however_they_are_stored(have, wanted, places):
    assert places_of(have, wanted).tolist() == places


def test_longitudes_match_a_turn_apart():
    assert places_of([0, 90, 270], [-90, 90], circular=True).tolist() == [2, 1]


def test_cells_with_two_labels():
    have = np.array(["a", "a", "b"]), np.array([1, 2, 1])
    assert order_of(have, [labels[[2, 0, 1]] for labels in have]).tolist() == [2, 0, 1]
    assert order_of(have, [np.array(["a", "b", "b"]), np.array([1, 2, 1])]) is None
