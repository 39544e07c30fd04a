"""Cluster time series with mixtures of linear Gaussian state space models."""

from . import datasets
from ._moved import register_old_homes as _register_old_homes
from .component import LGSSM
from .metrics import cluster_similarity
from .model import MLGSSM
from .results import MLGSSMResults

__version__ = "0.2.0"

__all__ = ["LGSSM", "MLGSSM", "MLGSSMResults", "cluster_similarity", "datasets"]

_register_old_homes()
