#include "bindings/arrays.hpp"

namespace markovia {

void bind_learning(nb::module_& /*module*/) {}

}  // namespace markovia
