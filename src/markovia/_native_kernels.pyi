from markovia.models.arrays import Flags, Floats, Indices

class Centres:
    def __init__(self, centres: Floats, /) -> None: ...
    def nearest(self, points: Floats, which: Indices, squares: Floats, /) -> None: ...
    def memberships(self, points: Floats, sharpness: float, out: Floats, /) -> None: ...
    def averages(self, points: Floats, sharpness: float, values: Floats, out: Floats, /) -> None: ...
    def accumulate(
        self,
        states: Floats,
        next_states: Floats,
        rewards: Floats,
        terminated: Flags,
        sample_sharpness: float,
        archetype_sharpness: float,
        sums: Floats,
        closest: Floats,
        /,
    ) -> None: ...
