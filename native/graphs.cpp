#include "graphs.hpp"

#include <functional>
#include <queue>
#include <utility>

namespace markovia {
namespace {

void check(const Sparse& arrivals, std::span<const Index> owners, std::size_t n_pairs) {
  require(std::cmp_equal(arrivals.n_columns, n_pairs) && owners.size() == n_pairs &&
              all_below(owners, arrivals.n_rows()),
          "the arrays do not fit the model");
}

}  // namespace

void drop_dead_ends(const Sparse& arrivals, std::span<const Index> owners, std::span<bool> alive) {
  check(arrivals, owners, alive.size());
  std::vector<Index> left(arrivals.n_rows());
  for (std::size_t pair = 0; pair < alive.size(); ++pair) left[owners[pair]] += alive[pair] ? 1 : 0;
  std::vector<Index> dead;
  for (Index state = 0; state < arrivals.n_rows(); ++state) {
    if (left[state] == 0) dead.push_back(state);
  }
  while (!dead.empty()) {
    const Index state = dead.back();
    dead.pop_back();
    arrivals.each(state, [&](Index pair, double /*probability*/) {
      if (std::exchange(alive[pair], false) && --left[owners[pair]] == 0) dead.push_back(owners[pair]);
    });
  }
}

void search_back(const Sparse& arrivals, std::span<const Index> owners, std::span<const double> lengths,
                 std::span<double> distances, std::span<Index> routes) {
  check(arrivals, owners, lengths.size());
  require(std::cmp_equal(distances.size(), arrivals.n_rows()) && routes.size() == distances.size() &&
              std::ranges::all_of(lengths, [](double length) { return length >= 0; }),
          "the arrays do not fit the model");
  using Entry = std::pair<double, Index>;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue;
  for (Index state = 0; state < arrivals.n_rows(); ++state) {
    if (distances[state] < kInfinity) queue.emplace(distances[state], state);
  }
  while (!queue.empty()) {
    const Entry next = queue.top();
    queue.pop();
    if (next.first > distances[next.second]) continue;
    arrivals.each(next.second, [&](Index pair, double probability) {
      // The floor keeps a move, however unlikely, from looking impossible.
      const double distance = next.first + lengths[pair] / std::max(probability, 1e-100);
      if (distance < distances[owners[pair]]) {
        distances[owners[pair]] = distance;
        routes[owners[pair]] = pair;
        queue.emplace(distance, owners[pair]);
        arrivals.prefetch_row(owners[pair]);
      }
    });
  }
}

}  // namespace markovia
