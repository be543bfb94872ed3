"""The checked options of a fit."""

from dataclasses import dataclass

import numpy as np

from .._core.mapping import Output
from .._core.results import Status
from .._prediction.predictor import Fitted
from .._screening.observations import Preparation
from .bisquare import Bisquares
from .lattice import Lattice


@dataclass(frozen=True, eq=False)
class FrkPlan:
    """`bins` numbers each site's bin, for the methods that have them, and `mad` says whether their
    covariance is robust. The `remote` sites, if any, are left out."""

    basis: Lattice | Bisquares
    prepare: Preparation
    outputs: dict[str, Output]
    remote: np.ndarray
    bins: np.ndarray | None = None
    mad: bool = False

    def failed(self, status: Status) -> Fitted:
        blank = {name: np.full(output.shape, np.nan) for name, output in self.outputs.items()}
        return Fitted(None, {**blank, "status": status})
