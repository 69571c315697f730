#include "asynchronous.hpp"

#include <cmath>
#include <queue>
#include <vector>

namespace markovia {
namespace {

// Gives a state its best Q-value, and returns the size of the change.
double relax(const Pairs& pairs, std::span<double> values, Index state) {
  double best = -kInfinity;
  for (Index pair = pairs.first[state]; pair < pairs.first[state + 1]; ++pair) {
    best = std::max(best, pairs.q_value(pair, values));
  }
  return std::abs(std::exchange(values[state], best) - best);
}

}  // namespace

void update(const Pairs& pairs, std::span<double> values, std::span<Index> choice,
            std::span<const Index> states, bool improve, bool assign) {
  require(std::cmp_equal(values.size(), pairs.n_states()) && choice.size() == values.size() &&
              all_below(states, values.size()),
          "the arrays do not fit the model");
  for (const Index state : states) {
    Index best_pair = std::clamp(choice[state], pairs.first[state], pairs.first[state + 1] - 1);
    double best = pairs.q_value(best_pair, values);
    for (Index pair = pairs.first[state]; improve && pair < pairs.first[state + 1]; ++pair) {
      if (const double q = pairs.q_value(pair, values); q > best) {
        best = q;
        best_pair = pair;
      }
    }
    choice[state] = best_pair;
    if (assign) values[state] = best;
  }
}

void prioritised_sweep(const Pairs& pairs, std::span<double> values, const Sparse& arrivals,
                       std::span<double> priorities, double threshold, Index most) {
  require(std::cmp_equal(values.size(), pairs.n_states()) && priorities.size() == values.size() &&
              arrivals.n_rows() == pairs.n_states() && arrivals.n_columns == pairs.n_states(),
          "the arrays do not fit the model");
  std::priority_queue<std::pair<double, Index>> queue;
  std::vector<double> queued(values.size());
  // Queueing a state again only when its priority has doubled keeps the heap small.
  const auto offer = [&](Index state) {
    if (priorities[state] > std::max(threshold, 2 * queued[state])) {
      queue.emplace(queued[state] = priorities[state], state);
    }
  };
  for (Index state = 0; state < pairs.n_states(); ++state) offer(state);
  while (!queue.empty() && most > 0) {
    const auto [priority, state] = queue.top();
    queue.pop();
    if (priority != queued[state]) continue;
    --most;
    queued[state] = priorities[state] = 0;
    const double change = pairs.discount * relax(pairs, values, state);
    arrivals.each(state, [&](Index before, double probability) {
      priorities[before] += probability * change;
      offer(before);
    });
  }
}

}  // namespace markovia
