// Searches through an MDP. Row s of `arrivals` lists the pairs that can lead to state s, and
// `owners` gives each pair's state.
#pragma once

#include <tuple>
#include <vector>

#include "pairs.hpp"

namespace markovia {

// Withdraws from `alive`, again and again, every pair that can lead to a state with no live pair.
void drop_dead_ends(const Sparse& arrivals, std::span<const Index> owners, std::span<bool> alive);

// Dijkstra's search back from the states whose distance is finite. Using a pair for a move of probability
// p costs lengths[pair] / p. Fills in the distances, and the pair by which each state sets out.
void search_back(const Sparse& arrivals, std::span<const Index> owners, std::span<const double> lengths,
                 std::span<double> distances, std::span<Index> routes);

// The same distances, by the moves alone whose probability is above `least`.
void search_likely_moves(const Pairs& pairs, double least, std::span<const double> lengths,
                         std::span<double> distances);

// A breadth-first search. Returns how many states it reaches, the moves to the last, and the state before
// that one.
std::tuple<Index, Index, Index> spread(const Sparse& graph, Index start);

}  // namespace markovia
