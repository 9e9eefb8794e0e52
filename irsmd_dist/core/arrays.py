"""Type aliases for the NumPy arrays used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
State = dict[str, NDArray[Any]]  # the named arrays from which an interrupted pack of runs can resume
Matrix = Any  # a dense array, or a SciPy CSR array
