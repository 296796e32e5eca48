"""The frequency content of a run's outputs."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Spectra(Mapping[str, NDArray[Any]]):
    """Outputs by name, each with its rate and its instants."""

    @abstractmethod
    def rate(self, name: str) -> float:
        """An output's sample rate, in Hz."""

    @abstractmethod
    def time(self, name: str) -> NDArray[np.float64]:
        """The instants of an output's samples, in seconds."""
