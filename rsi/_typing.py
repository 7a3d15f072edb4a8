"""Names for what the Array API standard gives no type for."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
Namespace: TypeAlias = Any
Cores: TypeAlias = Sequence[Array]
HostArray: TypeAlias = NDArray[Any]
Seed: TypeAlias = (
    "int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None"
)
