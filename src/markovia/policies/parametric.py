"""Policies given by a few weights."""

from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import NDArray

from markovia.errors import plural
from markovia.models.arrays import Floats, Integers, freeze
from markovia.policies.features import FeaturePolicy, stored
from markovia.policies.origin import Origin


class LinearPolicy(FeaturePolicy):
    """Takes the action with the highest score in `state @ weights + offsets`."""

    _kind = "linear"
    weights: Floats
    offsets: Floats

    def __init__(self, origin: Origin, weights: Floats, offsets: Floats) -> None:
        self._origin, self.weights, self.offsets = origin, weights, offsets
        freeze(weights, offsets)

    def _choose(self, points: Floats) -> Integers:
        chosen: Integers = (points @ self.weights + self.offsets).argmax(axis=1)
        return chosen

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {"weights": self.weights, "offsets": self.offsets}

    @classmethod
    def _from_arrays(cls, origin: Origin, arrays: Mapping[str, NDArray[Any]]) -> Self:
        shape = len(origin.states), len(origin.actions)
        return cls(origin, stored(arrays, "weights", *shape), stored(arrays, "offsets", shape[1]))

    def __repr__(self) -> str:
        return f"<a linear policy over {plural(len(self.weights), 'variable')}>"
