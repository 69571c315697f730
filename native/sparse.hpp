// A view of a compressed sparse row matrix, and the checks that make indexing through it safe.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <span>
#include <stdexcept>

namespace markovia {

using Index = std::int32_t;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline bool all_below(std::span<const Index> indices, std::size_t limit) {
  std::uint32_t largest = 0;  // Unsigned, so that a negative index counts as too large.
  for (const Index index : indices) largest = std::max(largest, static_cast<std::uint32_t>(index));
  return indices.empty() || largest < limit;
}

inline bool are_offsets(std::span<const Index> offsets, std::size_t total) {
  return !offsets.empty() && offsets.front() == 0 && std::is_sorted(offsets.begin(), offsets.end()) &&
         static_cast<std::size_t>(offsets.back()) == total;
}

struct Sparse {
  std::span<const Index> first;
  std::span<const Index> columns;
  std::span<const double> values;
  Index n_columns;

  Index n_rows() const { return static_cast<Index>(first.size()) - 1; }

  void check() const {
    require(are_offsets(first, columns.size()) && columns.size() == values.size(), "bad row offsets");
    require(n_columns >= 0 && all_below(columns, n_columns), "a column is out of range");
  }

  // Calls visit(column, value) for each entry of a row.
  template <class Visit>
  void each(Index row, Visit&& visit) const {
    for (Index k = first[row]; k < first[row + 1]; ++k) visit(columns[k], values[k]);
  }

  double dot(Index row, std::span<const double> x) const {
    double even = 0;  // Two sums, so that consecutive additions do not wait for each other.
    double odd = 0;
    Index k = first[row];
    const Index end = first[row + 1];
    for (; k + 1 < end; k += 2) {
      even += values[k] * x[columns[k]];
      odd += values[k + 1] * x[columns[k + 1]];
    }
    if (k < end) even += values[k] * x[columns[k]];
    return even + odd;
  }
};

}  // namespace markovia
