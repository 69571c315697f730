#include "bindings/arrays.hpp"
#include "learning/carts.hpp"

namespace markovia {

void bind_learning(nb::module_& module) {
  using namespace nb::literals;
  module.def(
      "advance_carts",
      [](const Array<double>& states, const Doubles& forces, double gravity) {
        advance_carts(view(states), view(forces), gravity);
      },
      "states"_a.noconvert(), "forces"_a, "gravity"_a, Unlocked());
}

}  // namespace markovia
