#include "simulation/episodes.hpp"

#include <cmath>

namespace markovia {
namespace {

// Steele, Lea and Flood's SplitMix64, as a function of its counter.
std::uint64_t mixed(std::uint64_t key, std::uint64_t counter) {
  std::uint64_t x = key + (counter + 1) * 0x9e3779b97f4a7c15ULL;
  x = (x ^ (x >> 30U)) * 0xbf58476d1ce4e5b9ULL;
  x = (x ^ (x >> 27U)) * 0x94d049bb133111ebULL;
  return x ^ (x >> 31U);
}

}  // namespace

void World::check() const {
  const auto size = static_cast<std::size_t>(n_states());
  require(size > 0 && first.size() == size + 1 && are_offsets(first, rewards.size()) &&
              start.size() == size && exits.size() == size && actions.size() == rewards.size() &&
              std::cmp_equal(transitions.n_rows(), rewards.size()),
          "the model's arrays do not fit together");
  if (!hidden()) return;
  const std::size_t width = rewards.size() / size;
  require(std::cmp_equal(signals.n_rows(), width * size) && rewards.size() == width * size &&
              all_below(actions, width),
          "the signals do not fit the model");
}

Index draw_from(const Sparse& matrix, Index row, double luck) {
  require(0 <= row && row < matrix.n_rows() && matrix.first[row] < matrix.first[row + 1],
          "nothing to draw from");
  Index k = matrix.first[row];
  for (luck -= matrix.values[k]; luck >= 0 && k + 1 < matrix.first[row + 1];) luck -= matrix.values[++k];
  return matrix.columns[k];
}

Episodes::Episodes(const World& world, std::uint64_t key, std::int64_t first, Index count, bool recorded)
    : world(world), recorded_(recorded) {
  require(count >= 0, "the number of episodes is negative");
  actions.resize(count);
  totals.resize(count);
  for (Index episode = 0; episode < count; ++episode) {
    keys_.push_back(mixed(key, static_cast<std::uint64_t>(first) + episode));
    const auto place = std::ranges::upper_bound(world.start, luck(episode, kStart) * world.start.back());
    states.push_back(std::min<Index>(place - world.start.begin(), world.n_states() - 1));
    running.push_back(episode);
  }
  signals = states;
  drop_ended();
}

double Episodes::luck(Index episode, Draw draw) const {
  return static_cast<double>(mixed(keys_[episode], step * kDraws + draw) >> 11U) * 0x1p-53;
}

void Episodes::take(std::span<const Index> pairs) {
  require(pairs.size() == running.size() && all_below(pairs, world.rewards.size()),
          "one pair per episode is needed");
  for (std::size_t k = 0; k < pairs.size(); ++k) {
    const Index episode = running[k];
    const Index next = draw_from(world.transitions, pairs[k], luck(episode, kMove));
    const Index action = actions[episode] = world.actions[pairs[k]];
    totals[episode] += weight_ * world.rewards[pairs[k]];
    states[episode] = next;
    signals[episode] =
        world.hidden() ? draw_from(world.signals, action * world.n_states() + next, luck(episode, kSignal))
                       : next;
    if (recorded_)
      record.insert(record.end(), {episode, static_cast<Index>(step), pairs[k], next, signals[episode]});
  }
  ++step;
  weight_ *= world.discount;
  drop_ended();
}

void Episodes::drop_ended() {
  std::erase_if(running, [&](Index episode) {
    const double value = world.exits[states[episode]];
    totals[episode] += std::isnan(value) ? 0 : weight_ * value;
    return !std::isnan(value);
  });
}

}  // namespace markovia
