import pandas as pd
import pytest

from mlgssm_stats import cluster_similarity


def test_cluster_similarity_is_the_papers_measure():
    assert cluster_similarity([0, 0, 1, 1], ["b", "b", "a", "a"]) == 1
    assert cluster_similarity([0, 0, 0, 1], [0, 0, 1, 1]) == pytest.approx((4 / 5 + 2 / 3) / 2)
    true = pd.Series([0, 0, 1], list("abc"))
    assert cluster_similarity(true, true[::-1]) == 1
    with pytest.raises(ValueError, match="different series"):
        cluster_similarity(true, true[:2])
