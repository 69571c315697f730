// The pole carts of appendix B of Barreto's thesis.
#pragma once

#include <span>

namespace markovia {

// Advances each cart by 0.02 s, in place. A state is the position and the velocity, then the angle and the
// angular velocity of one or two poles. With positive gravity the poles hang.
void advance_carts(std::span<double> states, std::span<const double> forces, double gravity);

}  // namespace markovia
