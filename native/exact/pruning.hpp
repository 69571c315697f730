// Reducing sets of alpha vectors to those that are best somewhere.
#pragma once

#include "exact/simplex.hpp"

namespace markovia {

// Vectors or beliefs, one to a row.
struct Rows {
  Vector data;
  std::size_t width;

  Index size() const { return static_cast<Index>(data.size() / width); }
  Vector operator[](Index row) const { return data.subspan(row * width, width); }
};

struct Pruned {
  std::vector<Index> choices;     // For each vector kept, its row in each of the inputs.
  std::vector<double> witnesses;  // For each, a belief where it is best.
  double loss = 0;                // Proven: the most that any belief's value has lost.
};

// A vector is dropped when it is nowhere more than `precision` above those kept. The results depend only on
// the inputs and their order.

// Lark's filter. The `seeds` are beliefs that are likely to be witnesses.
Pruned prune(Rows vectors, Rows seeds, double precision, const Hooks& hooks);

// The useful sums of a vector from each of two pruned sets, by the restricted-region method: `second` is
// filtered within the region of each vector of `first`.
Pruned cross_sum(Rows first, Rows witnesses, Rows second, double precision, const Hooks& hooks);

// The useful sums of a vector from each of several sets, by the witness algorithm.
Pruned witness(std::span<const Rows> sets, double precision, const Hooks& hooks);

// An upper bound, tight to about `precision`, on how far one envelope rises above another.
double excess(Rows above, Rows below, double precision, const Hooks& hooks);

}  // namespace markovia
