#include "bellman.hpp"

#include <functional>

#include "simd.hpp"

namespace markovia {
namespace {

void check_sweep(const Pairs& pairs, std::size_t n_values, std::size_t n_out, Index begin, Index end) {
  require(std::cmp_equal(n_values, pairs.n_states()) && n_out == n_values, "one value per state is needed");
  require(0 <= begin && begin <= end && end <= pairs.n_states(), "the states are out of range");
}

void widen(Range& range, double change) {
  range = {std::min(range.first, change), std::max(range.second, change)};
}

}  // namespace

void Pairs::check() const {
  require(are_offsets(first, rewards.size()) && std::cmp_equal(transitions.n_rows(), rewards.size()),
          "one row and one reward per pair are needed");
  require(std::ranges::adjacent_find(first, std::equal_to()) == first.end(), "a state has no pair");
  require(transitions.n_columns == n_states(), "one column per state is needed");
}

void Pairs::prefetch_pair(Index pair) const {
  const std::size_t entry = transitions.first[pair];
  if (entry + 16 >= transitions.columns.size()) return;
  prefetch(&rewards[pair]);
  for (const std::size_t ahead : {0, 15}) prefetch(&transitions.columns[entry + ahead]);
  for (const std::size_t ahead : {0, 8, 15}) prefetch(&transitions.values[entry + ahead]);
}

void gather(const Pairs& pairs, std::span<const Index> choice, std::span<const Index> first, std::span<Index> columns, std::span<double> values) {
  require(all_below(choice, pairs.rewards.size()) && are_offsets(first, columns.size()) &&
          first.size() == choice.size() + 1 && values.size() == columns.size(), "the arrays do not fit the model");
  for (std::size_t state = 0; state < choice.size(); ++state) {
    pairs.prefetch_pair(choice[std::min(state + 8, choice.size() - 1)]);
    Index place = first[state];
    pairs.transitions.each(choice[state], [&](Index column, double value) {
      require(place < first[state + 1], "a row does not fit");
      columns[place] = column;
      values[place++] = value;
    });
  }
}

Range backup(const Pairs& pairs, std::span<const double> values, std::span<double> out,
             std::span<Index> choice, double tie, Elimination elimination, Index begin, Index end) {
  const bool zeros = values.empty();
  check_sweep(pairs, zeros ? out.size() : values.size(), out.size(), begin, end);
  require(choice.size() == out.size(), "one choice per state is needed");
  const std::span<double> ceiling = elimination.ceiling;
  require(ceiling.empty() || ceiling.size() == pairs.rewards.size(), "one ceiling per pair is needed");
  const Index n_pairs = pairs.first.back();
  const auto q_value = [&](Index pair) {
    const double q = zeros ? pairs.rewards[pair] : pairs.q_value(pair, values);
    if (!ceiling.empty()) ceiling[pair] = q - elimination.drift;
    return q;
  };
  return vectorised([&] {
    Range change{kInfinity, -kInfinity};
    for (Index state = begin; state < end; ++state) {
      // With most pairs eliminated, the rows that are read lie too far apart for the hardware to foresee.
      if (const Index later = choice[std::min(state + 8, end - 1)]; !zeros && later >= 0 && later < n_pairs) pairs.prefetch_pair(later);
      const Index first = pairs.first[state];
      const Index last = pairs.first[state + 1];
      const Index held = std::clamp(choice[state], first, last - 1);
      const double held_value = q_value(held);
      double best = held_value;
      Index best_pair = held;
      for (Index pair = first; pair < last; ++pair) {
        if (pair == held || (!ceiling.empty() && ceiling[pair] + elimination.drift < held_value)) continue;
        const double q = q_value(pair);
        best_pair = q > best ? pair : best_pair;
        best = std::max(best, q);
      }
      choice[state] = best > held_value + tie ? best_pair : held;
      out[state] = best;
      widen(change, zeros ? best : best - values[state]);
    }
    return change;
  });
}

Range follow(const Pairs& chain, std::span<const double> values, std::span<double> out, Index begin,
             Index end) {
  check_sweep(chain, values.size(), out.size(), begin, end);
  return vectorised([&] {
    Range change{kInfinity, -kInfinity};
    for (Index state = begin; state < end; ++state) {
      out[state] = chain.q_value(state, values);
      widen(change, out[state] - values[state]);
    }
    return change;
  });
}

}  // namespace markovia
