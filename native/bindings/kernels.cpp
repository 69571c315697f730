#include "bindings/arrays.hpp"

namespace markovia {

void bind_kernels(nb::module_& /*module*/) {}

}  // namespace markovia
