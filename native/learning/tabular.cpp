#include "learning/tabular.hpp"

#include <cmath>
#include <numeric>

namespace markovia {
namespace {

constexpr double kFaintestTrace = 1e-8;

bool plans(Rule rule) { return rule == Rule::kDynaQ || rule == Rule::kPrioritisedSweeping; }

std::vector<double> running_sums(const Sparse& rows) {
  std::vector<double> sums(rows.values.size());
  for (Index row = 0; row < rows.n_rows(); ++row) {
    require(rows.first[row] < rows.first[row + 1], "a row is empty");
    std::partial_sum(rows.values.begin() + rows.first[row], rows.values.begin() + rows.first[row + 1],
                     sums.begin() + rows.first[row]);
  }
  return sums;
}

Index draw(const Sparse& rows, const std::vector<double>& sums, Index row, Random& random) {
  const auto found = std::upper_bound(sums.begin() + rows.first[row],
                                      sums.begin() + (rows.first[row + 1] - 1), random.uniform());
  return rows.columns[found - sums.begin()];
}

}  // namespace

Tabular::Tabular(const Settings& settings, std::span<const Index> first, std::uint64_t seed)
    : settings_(settings), random_(seed) {
  require(!first.empty() && are_offsets(first, first.back()), "bad offsets");
  for (std::size_t state = 1; state < first.size(); ++state) add_state(first[state] - first[state - 1]);
}

Index Tabular::add_state(Index n_actions) {
  require(n_actions > 0 && n_actions <= std::numeric_limits<Index>::max() - first_.back(),
          "a state has no pair, or there are too many pairs");
  const Index state = n_states();
  const Index pairs = first_.back() + n_actions;
  first_.push_back(pairs);
  choices_.push_back(0);
  values_.resize(pairs, settings_.initial_value);
  visits_.resize(pairs);
  rates_.resize(pairs);
  if (settings_.rule == Rule::kSarsa) traces_.resize(pairs);
  if (plans(settings_.rule)) {
    owners_.resize(pairs, state);
    mean_rewards_.resize(pairs);
    outcomes_.resize(pairs);
    queue_.resize(pairs);
    arrivals_.emplace_back();
  }
  return state;
}

double Tabular::at(const Schedule& schedule, std::int64_t visits) const {
  if (schedule.start == schedule.end) return schedule.start;
  std::int64_t count = visits;
  if (schedule.clock == Clock::kSteps) count = steps_;
  if (schedule.clock == Clock::kEpisodes) count = std::max<std::int64_t>(episodes_ - 1, 0);
  const double share = schedule.scale / (schedule.scale + static_cast<double>(count));
  return schedule.end +
         (schedule.start - schedule.end) * (schedule.power == 1 ? share : std::pow(share, schedule.power));
}

double Tabular::best(Index state) const {
  if (state == kEnd) return 0;
  return *std::max_element(values_.begin() + first_[state], values_.begin() + first_[state + 1]);
}

Index Tabular::choose(Index state) {
  if (state == kEnd) return kEnd;
  const Index begin = first_[state];
  const Index count = first_[state + 1] - begin;
  if (count == 1) return begin;
  work_ += count / 8;
  if (random_.uniform() < at(settings_.exploration, choices_[state]++)) return begin + random_.below(count);
  Index chosen = begin;
  Index ties = 1;
  for (Index pair = begin + 1; pair < begin + count; ++pair) {
    if (values_[pair] > values_[chosen]) {
      chosen = pair;
      ties = 1;
    } else if (values_[pair] == values_[chosen] && random_.below(++ties) == 0) {
      chosen = pair;
    }
  }
  return chosen;
}

Index Tabular::begin(Index state) {
  require(state >= 0 && state < n_states(), "the state is out of range");
  ++episodes_;
  for (const Index pair : traced_) traces_[pair] = 0;
  traced_.clear();
  return choose(state);
}

Index Tabular::step(Index pair, double reward, Index next) {
  require(pair >= 0 && pair < first_.back() && next >= kEnd && next < n_states(), "a step is out of range");
  rates_[pair] = at(settings_.step_size, visits_[pair]++);
  ++steps_;
  if (settings_.rule == Rule::kSarsa) {
    const Index chosen = choose(next);
    update_traces(pair, reward + (chosen == kEnd ? 0 : settings_.discount * values_[chosen]) - values_[pair]);
    return chosen;
  }
  if (plans(settings_.rule)) remember(pair, reward, next);
  if (settings_.rule == Rule::kPrioritisedSweeping) {
    sweep(pair);
    for (Index done = 0; done < settings_.planning_steps && !queue_.empty(); ++done) sweep(queue_.top());
  } else {
    update(pair, reward, next);
    if (settings_.rule == Rule::kDynaQ) plan();
  }
  return choose(next);
}

void Tabular::update(Index pair, double reward, Index next) {
  values_[pair] += rates_[pair] * (reward + settings_.discount * best(next) - values_[pair]);
  ++work_;
}

void Tabular::update_traces(Index pair, double error) {
  if (traces_[pair] == 0) traced_.push_back(pair);
  traces_[pair] = settings_.replacing ? 1 : traces_[pair] + 1;
  work_ += static_cast<std::int64_t>(traced_.size());
  const double fading = settings_.discount * settings_.trace_decay;
  std::size_t kept = 0;
  for (const Index each : traced_) {
    values_[each] += rates_[each] * error * traces_[each];
    traces_[each] *= fading;
    if (traces_[each] > kFaintestTrace) {
      traced_[kept++] = each;
    } else {
      traces_[each] = 0;
    }
  }
  traced_.resize(kept);
}

void Tabular::remember(Index pair, double reward, Index next) {
  std::vector<Outcome>& known = outcomes_[pair];
  if (known.empty()) tried_.push_back(pair);
  mean_rewards_[pair] += (reward - mean_rewards_[pair]) / static_cast<double>(visits_[pair]);
  work_ += static_cast<std::int64_t>(known.size());
  for (Outcome& outcome : known) {
    if (outcome.next == next) {
      ++outcome.count;
      return;
    }
  }
  if (next != kEnd) arrivals_[next].push_back({pair, static_cast<Index>(known.size())});
  known.push_back({next, 1});
}

void Tabular::plan() {
  for (Index done = 0; done < settings_.planning_steps; ++done) {
    const Index pair = tried_[random_.below(tried_.size())];
    auto left = static_cast<std::int64_t>(random_.uniform() * static_cast<double>(visits_[pair]));
    auto outcome = outcomes_[pair].begin();
    for (; left >= outcome->count; ++outcome, ++work_) left -= outcome->count;
    update(pair, mean_rewards_[pair], outcome->next);
  }
}

// Backs a pair up in the model. Those that lead to its state gain priority by how much their values would
// move.
void Tabular::sweep(Index pair) {
  queue_.remove(pair);
  const Index state = owners_[pair];
  const double before = best(state);
  double total = 0;
  for (const Outcome& outcome : outcomes_[pair])
    total += static_cast<double>(outcome.count) * best(outcome.next);
  values_[pair] = mean_rewards_[pair] + settings_.discount * total / static_cast<double>(visits_[pair]);
  const double change = settings_.discount * std::abs(best(state) - before);
  work_ += static_cast<std::int64_t>(outcomes_[pair].size());
  if (!(change > 0 && change < kInfinity)) return;
  for (const auto [source, outcome] : arrivals_[state]) {
    const double chance =
        static_cast<double>(outcomes_[source][outcome].count) / static_cast<double>(visits_[source]);
    queue_.raise(source, change * chance, settings_.threshold);
    work_ += 4;
  }
}

std::size_t Tabular::replay(std::span<const Index> pairs, std::span<const double> rewards,
                            std::span<const Index> following, std::span<const bool> begins, std::size_t row) {
  require(rewards.size() == pairs.size() && following.size() == pairs.size() && begins.size() == pairs.size(),
          "the columns differ in length");
  for (const std::int64_t enough = work_ + kWorkPerCall; row < pairs.size() && work_ < enough; ++row) {
    if (begins[row]) begin(0);  // The log has made the choice already.
    step(pairs[row], rewards[row], following[row]);
  }
  return row;
}

Practice::Practice(const Pairs& model, const Sparse& start, std::span<const bool> terminal,
                   std::span<const double> on_entry, std::int64_t longest)
    : model_(model), start_(start), terminal_(terminal), on_entry_(on_entry), longest_(longest) {
  model.check();
  require(start.n_rows() == 1 && start.n_columns == model.n_states() &&
              std::cmp_equal(terminal.size(), model.n_states()) && on_entry.size() == terminal.size(),
          "one entry per state is needed");
  move_sums_ = running_sums(model.transitions);
  start_sums_ = running_sums(start);
}

Episodes Practice::run(Tabular& learner, std::int64_t steps, std::int64_t episodes) {
  require(learner.first().size() == model_.first.size() && learner.first().back() == model_.first.back(),
          "the learner is for another model");
  Episodes finished;
  const std::int64_t enough = learner.work() + kWorkPerCall;
  for (; steps > 0 && std::cmp_less(finished.ends.size(), episodes) && learner.work() < enough; --steps) {
    if (pair_ == Tabular::kEnd) pair_ = learner.begin(draw(start_, start_sums_, 0, learner.random()));
    const Index next = draw(model_.transitions, move_sums_, pair_, learner.random());
    const double reward = model_.rewards[pair_] + (terminal_[next] ? on_entry_[next] : 0);
    pair_ = learner.step(pair_, reward, terminal_[next] ? Tabular::kEnd : next);
    total_ += reward;
    if (++length_ >= longest_ || pair_ == Tabular::kEnd) {
      finished.ends.push_back(learner.steps());
      finished.returns.push_back(std::exchange(total_, 0));
      finished.lengths.push_back(std::exchange(length_, 0));
      pair_ = Tabular::kEnd;
    }
  }
  return finished;
}

}  // namespace markovia
