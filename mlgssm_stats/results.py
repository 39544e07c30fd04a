"""The results of a mixture of linear Gaussian state space models."""

from __future__ import annotations

from ._api.errors import ErrorResults
from ._api.members import MemberResults
from ._api.pictures import PlotResults
from ._api.reporting import SummaryResults
from ._api.resampling import ResamplingResults
from ._api.simulation import SimulationResults
from ._api.storage import StorageResults
from ._api.updating import UpdatingResults


class MLGSSMResults(
    StorageResults,
    SummaryResults,
    PlotResults,
    SimulationResults,
    UpdatingResults,
    ErrorResults,
    MemberResults,
    ResamplingResults,
):
    """What `MLGSSM.fit` and `MLGSSM.smooth` return.

    Attributes
    ----------
    model : MLGSSM
    params : Series
        Every entry of every matrix, with the lower triangles of covariances.
    k_clusters, k_states, n_series : int
    nobs : int
        Periods with an observation, over all series.
    cov_type : str
    """
