#include "bellman.hpp"

#include <array>

namespace markovia {
namespace {

constexpr Index kBatch = 64;

void widen(Range& range, double change) {
  range = {std::min(range.first, change), std::max(range.second, change)};
}

}  // namespace

Sweeper::Sweeper(const Pairs& pairs)
    : pairs_(pairs), twins_(pairs.transitions), held_(pairs.n_states()), rows_(pairs.transitions) {
  const std::span<const Index> starts = pairs.transitions.first;
  const bool is_chain = pairs.first.back() == pairs.n_states();
  Index size = 0;
  for (Index state = 0; state < pairs.n_states(); ++state) {
    held_[state] =
        is_chain ? Held{pairs.rewards[state], state, size, starts[state + 1]} : Held{0, -1, size, size};
    Index longest = 0;
    for (Index pair = pairs.first[state]; pair < pairs.first[state + 1]; ++pair) {
      longest = std::max(longest, starts[pair + 1] - starts[pair]);
    }
    size += longest;
  }
  if (is_chain) return;
  rows_.columns = own_columns_ = Large<Index>(size);
  rows_.values = own_values_ = Large<double>(size);
}

void Sweeper::check(std::size_t n_values, std::size_t n_out, std::size_t n_choices, Index begin,
                    Index end) const {
  require(n_values == held_.size() && n_out == n_values && n_choices == n_values,
          "one value per state is needed");
  require(0 <= begin && begin <= end && end <= pairs_.n_states(), "the states are out of range");
}

void Sweeper::hold(Index state, Index pair) {
  Held& held = held_[state];
  held = {pairs_.rewards[pair], pair, held.begin, held.begin};
  pairs_.transitions.each(pair, [&](Index column, double value) {
    own_columns_[held.end] = column;
    own_values_[held.end++] = value;
  });
}

void Sweeper::hold_all(std::span<const Index> choice, Index begin, Index end) {
  for (Index state = begin; state < end; ++state) {
    if (choice[state] == held_[state].pair && choice[state] >= 0) continue;
    require(pairs_.first[state] <= choice[state] && choice[state] < pairs_.first[state + 1], "a bad choice");
    pairs_.transitions.prefetch_row(
        std::clamp(choice[std::min(state + 12, end - 1)], 0, pairs_.first.back() - 1));
    hold(state, choice[state]);
  }
}

double Sweeper::held_value(Index state, std::span<const double> values) const {
  const Held& held = held_[state];
  if (const std::size_t ahead = held.begin + 192; ahead + 8 < rows_.values.size()) {
    prefetch(&rows_.columns[ahead]);
    prefetch(&rows_.values[ahead]);
    prefetch(&rows_.values[ahead + 8]);
  }
  return held.reward + pairs_.discount * rows_.dot(held.begin, held.end, values);
}

Range Sweeper::backup(std::span<const double> values, std::span<double> out, std::span<Index> choice,
                      double tie, Elimination elimination, Index begin, Index end) {
  const bool zeros = values.empty();
  check(zeros ? out.size() : values.size(), out.size(), choice.size(), begin, end);
  const std::span<double> ceiling = elimination.ceiling;
  const double drift = elimination.drift;
  require(ceiling.empty() || ceiling.size() == pairs_.rewards.size(), "one ceiling per pair is needed");
  if (!zeros) hold_all(choice, begin, end);
  return vectorised([&] {
    Range change{kInfinity, -kInfinity};
    std::vector<std::pair<Index, Index>> rivals;
    std::array<double, kBatch> to_beat{};
    std::vector<double> futures(zeros ? 0 : twins_.leaders.size(), kInfinity);
    const auto q_value = [&](Index pair) {
      if (futures.empty()) return pairs_.q_value(pair, values);
      const Index leader = twins_.leaders[twins_.group_of[pair]];
      double& future = futures[twins_.group_of[pair]];
      if (future == kInfinity)
        future = pairs_.transitions.dot(pairs_.transitions.first[leader],
                                        pairs_.transitions.first[leader + 1], values);
      return pairs_.rewards[pair] + pairs_.discount * future;
    };
    // Listing a batch's rivals first lets their rows be fetched ahead of their turn.
    for (Index first = begin; first < end; first += kBatch) {
      const Index last = std::min(first + kBatch, end);
      rivals.resize(std::max<std::size_t>(rivals.size(), pairs_.first[last] - pairs_.first[first]));
      Index count = 0;
      for (Index state = first; state < last; ++state) {
        const Index held = std::clamp(choice[state], pairs_.first[state], pairs_.first[state + 1] - 1);
        const double value = zeros ? pairs_.rewards[held] : held_value(state, values);
        out[state] = value;
        to_beat[state - first] = value + tie;
        const Index stop = pairs_.first[state + 1];
        const double* const rewards = pairs_.rewards.data();
        const double* const ceilings = ceiling.empty() ? rewards : ceiling.data();
        const double least_ceiling = ceiling.empty() ? -kInfinity : value - drift;
        const double least_reward = ceiling.empty() ? -kInfinity : value - elimination.peak;
        for (Index pair = pairs_.first[state]; pair < stop; ++pair) {
          rivals[count] = {pair, state};
          count += static_cast<int>(pair != held) & static_cast<int>(ceilings[pair] >= least_ceiling) &
                   static_cast<int>(rewards[pair] >= least_reward);
        }
        if (!ceiling.empty()) ceiling[held] = value - drift;
      }
      const Index ahead = zeros || !futures.empty() ? 0 : std::min(count, 12);
      for (Index k = 0; k < ahead; ++k) pairs_.transitions.prefetch_row(rivals[k].first);
      for (Index k = 0; k < count; ++k) {
        const auto [pair, state] = rivals[k];
        if (ahead > 0 && k + ahead < count) pairs_.transitions.prefetch_row(rivals[k + ahead].first);
        const double q = zeros ? pairs_.rewards[pair] : q_value(pair);
        if (!ceiling.empty()) ceiling[pair] = q - drift;
        choice[state] += static_cast<int>(q > to_beat[state - first]) * (pair - choice[state]);
        to_beat[state - first] = std::max(to_beat[state - first], q);
        out[state] = std::max(out[state], q);
      }
      if (!zeros) hold_all(choice, first, last);
      for (Index state = first; state < last; ++state)
        widen(change, out[state] - (zeros ? 0 : values[state]));
    }
    return change;
  });
}

Range Sweeper::follow(std::span<const double> values, std::span<double> out, std::span<const Index> choice,
                      Index begin, Index end) {
  check(values.size(), out.size(), choice.size(), begin, end);
  hold_all(choice, begin, end);
  return vectorised([&] {
    Range change{kInfinity, -kInfinity};
    for (Index state = begin; state < end; ++state) {
      const double value = held_value(state, values);
      widen(change, value - values[state]);
      out[state] = value;
    }
    return change;
  });
}

}  // namespace markovia
