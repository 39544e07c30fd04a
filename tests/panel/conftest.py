import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def long():
    """Three states over eight years, with an outcome, a price, a common oil price and a size."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["AZ", "CA", "NY"], range(1990, 1998)])
    frame = pd.DataFrame(rng.normal(size=(24, 2)), index, ["sales", "price"])
    frame["oil"] = np.tile(rng.normal(size=8), 3)
    frame["size"] = np.repeat([1.5, 4.0, 2.0], 8)
    return frame.rename_axis(["state", "year"]).reset_index()


@pytest.fixture
def wide(long):
    return long.pivot(index="year", columns="state", values="sales")


@pytest.fixture
def assert_same():
    def check(left, right):
        for name, value in vars(left.arrays).items():
            np.testing.assert_array_equal(value, getattr(right.arrays, name), name, strict=True)
            assert not isinstance(value, np.ndarray) or value.flags.c_contiguous

    return check


@pytest.fixture
def assert_plain():
    def check(value):
        if type(value) in (dict, list):
            for item in [*value, *value.values()] if type(value) is dict else value:
                check(item)
        elif type(value) is np.ndarray:
            assert value.dtype != object
        else:
            assert value is None or type(value) in (bool, int, float, str, bytes)

    return check
