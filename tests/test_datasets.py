import numpy as np

from mlgssm_stats import datasets


def test_the_data_sets_are_what_they_say():
    data, truth = datasets.make_rotations(30, 3, one_angle=True)
    assert data.shape == (3, 30) and list(truth["angle"].unique()) == [42.5, 85, 170]
    # Each of the two states gains 0.01 of variance a period, and the noise adds as much.
    np.testing.assert_allclose(
        datasets.make_rotations(6000, 3)[0].var(axis=1), [0.03, 0.05, 0.07], rtol=0.06
    )
    fertility = datasets.load_fertility()
    assert fertility.shape == (52, 210) and fertility.index[0] == 1960
