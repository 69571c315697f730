import numpy as np
from numpy.typing import NDArray

def advance_carts(states: NDArray[np.float64], forces: NDArray[np.float64], gravity: float) -> None: ...
