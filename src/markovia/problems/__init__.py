"""Ready-made problems."""

from markovia.problems._car_dealer import car_dealer
from markovia.problems._control import mountain_car, pole_cart
from markovia.problems._grids import four_by_three, grid_world, sensorless_four_by_three
from markovia.problems._hide_and_seek import hide_and_seek
from markovia.problems._rock_sample import rock_sample
from markovia.problems._tag import tag
from markovia.problems._tiger import tiger

__all__ = [
    "car_dealer",
    "four_by_three",
    "grid_world",
    "hide_and_seek",
    "mountain_car",
    "pole_cart",
    "rock_sample",
    "sensorless_four_by_three",
    "tag",
    "tiger",
]
