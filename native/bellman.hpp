// Bellman sweeps over a sparse MDP whose rewards are maximised.
#pragma once

#include <utility>

#include "sparse.hpp"

namespace markovia {

// One row per available (state, action) pair; the rows of state s are first[s] .. first[s + 1].
struct Pairs {
  std::span<const Index> first;
  Sparse transitions;
  std::span<const double> rewards;
  double discount;

  Index n_states() const { return static_cast<Index>(first.size()) - 1; }
  double q_value(Index pair, std::span<const double> values) const {
    return rewards[pair] + discount * transitions.dot(pair, values);
  }
  void prefetch_pair(Index pair) const;
  void check() const;
};

// Action elimination. `drift` is the running total of how far any Q-value can have risen, so a pair's
// Q-value is at most ceiling[pair] + drift, and the pair is skipped while that is below the held pair's.
struct Elimination {
  std::span<double> ceiling;  // Empty to try every pair.
  double drift;
};

using Range = std::pair<double, double>;

// Writes the backup of `values` and the best pair for the states in [begin, end). A state keeps the pair
// it has in `choice` unless another beats it by more than `tie`. Returns the least and greatest change.
// Empty `values` stand for zeros, and spare the reading of the transitions.
Range backup(const Pairs& pairs, std::span<const double> values, std::span<double> out,
             std::span<Index> choice, double tie, Elimination elimination, Index begin, Index end);

// Copies the rows of one pair per state. `first` must already hold the offsets of the copies.
void gather(const Pairs& pairs, std::span<const Index> choice, std::span<const Index> first, std::span<Index> columns, std::span<double> values);

// A backup of a model with a single pair in each state. If `out` is `values`, it is a Gauss-Seidel sweep.
Range follow(const Pairs& chain, std::span<const double> values, std::span<double> out, Index begin,
             Index end);

}  // namespace markovia
