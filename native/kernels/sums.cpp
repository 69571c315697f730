#include "kernels/sums.hpp"

#include <cmath>
#include <memory>

namespace markovia::kernels {
namespace {

// The outcomes of this many samples stay in the cache while every archetype's row is updated from them.
constexpr std::size_t kBlock = 64;
constexpr std::size_t kChunk = 32;

// Zeros that start on a cache line.
class Table {
 public:
  Table(std::size_t n_rows, std::size_t stride) : stride_(stride), store_(n_rows * stride + kPadding) {
    void* first = store_.data();
    std::size_t space = store_.size() * sizeof(double);
    first_ = static_cast<double*>(std::align(kPadding * sizeof(double), 1, first, space));
  }
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;

  double* operator[](std::size_t row) const { return first_ + row * stride_; }

 private:
  std::size_t stride_;
  std::vector<double> store_;
  double* first_;
};

// The samples of a block that carry any weight for one archetype.
struct Terms {
  std::array<double, kBlock> weights{};
  std::array<const double*, kBlock> outcomes{};
  std::size_t count = 0;

  template <std::size_t kCount>
  void add_to(double* row, std::size_t column) const {
    Lanes<double, kCount> sum(row + column);
    for (std::size_t t = 0; t < count; ++t) sum.add(weights[t], outcomes[t] + column);
    sum.store(row + column);
  }
};

class Accumulator {
 public:
  Accumulator(const Centres& archetypes, double sample_sharpness, double archetype_sharpness)
      : archetypes_(archetypes),
        sample_sharpness_(sample_sharpness),
        archetype_sharpness_(archetype_sharpness),
        count_(archetypes.size()),
        width_(padded(count_ + kExtraColumns)),
        sums_(count_, width_),
        outcomes_(kBlock, width_),
        weights_(kBlock, archetypes.stride()),
        closest_(2, archetypes.stride()) {}

  void load(std::span<const double> sums, std::span<const double> closest) {
    const std::size_t columns = count_ + kExtraColumns;
    for (std::size_t j = 0; j < count_; ++j) std::ranges::copy(sums.subspan(j * columns, columns), sums_[j]);
    std::ranges::copy(closest, closest_[0]);
  }

  void store(std::span<double> sums, std::span<double> closest) const {
    const std::size_t columns = count_ + kExtraColumns;
    for (std::size_t j = 0; j < count_; ++j) std::copy_n(sums_[j], columns, &sums[j * columns]);
    std::copy_n(closest_[0], count_, closest.begin());
  }

  void add(const Samples& samples, std::size_t first, std::size_t size) {
    for (std::size_t i = 0; i < size; ++i) {
      archetypes_.distances(samples.states[first + i], weights_[i]);
      describe(samples, first + i, outcomes_[i]);
    }
    weigh(size);
    for (std::size_t j = 0; j < count_; ++j) {
      std::size_t count = 0;
      for (std::size_t i = 0; i < size; ++i) {
        terms_.weights[count] = weights_[i][j];
        terms_.outcomes[count] = outcomes_[i];
        count += weights_[i][j] > 0 ? 1 : 0;
      }
      if (count == 0) continue;
      terms_.count = count;
      std::size_t column = 0;
      for (; column + kChunk + kPadding < width_; column += kChunk) terms_.add_to<kChunk>(sums_[j], column);
      finish(sums_[j], column, std::make_index_sequence<kChunk / kPadding + 1>());
    }
  }

 private:
  // Adds the last columns in one go: a narrow chunk alone would wait on its own additions.
  template <std::size_t... kSize>
  void finish(double* row, std::size_t column, std::index_sequence<kSize...> /*sizes*/) const {
    ((width_ - column == (kSize + 1) * kPadding ? terms_.add_to<(kSize + 1) * kPadding>(row, column)
                                                : void()),
     ...);
  }

  void describe(const Samples& samples, std::size_t sample, double* outcome) const {
    const bool ended = samples.terminated[sample];
    if (ended) {
      std::fill_n(outcome, count_, 0.0);
    } else {
      const double scale =
          1 / archetypes_.weights(samples.next_states[sample], archetype_sharpness_, outcome);
      for (std::size_t j = 0; j < archetypes_.stride(); j += kPack) pack_at(outcome + j) *= scale;
    }
    outcome[count_ + kEnded] = ended ? 1 : 0;
    outcome[count_ + kReward] = samples.rewards[sample];
  }

  // Turns the block's squared distances into weights, first moving the references that it comes inside.
  void weigh(std::size_t size) {
    double* closest = closest_[0];
    double* earlier = closest_[1];
    std::copy_n(closest, count_, earlier);
    for (std::size_t j = 0; j < archetypes_.stride(); j += kPack) {
      Pack least = pack_at(closest + j);
      for (std::size_t i = 0; i < size; ++i) {
        const Pack square = pack_at(weights_[i] + j);
        least = square < least ? square : least;
      }
      pack_at(closest + j) = least;
      for (std::size_t i = 0; i < size; ++i) {
        Pack weight = (pack_at(weights_[i] + j) - least) * sample_sharpness_;
        decay(weight);
        pack_at(weights_[i] + j) = weight;
      }
    }
    for (std::size_t j = 0; j < count_; ++j) {
      if (closest[j] == earlier[j]) continue;
      const double factor = std::exp((closest[j] - earlier[j]) * sample_sharpness_);
      for (std::size_t k = 0; k < width_; ++k) sums_[j][k] *= factor;
    }
  }

  const Centres& archetypes_;
  double sample_sharpness_, archetype_sharpness_;
  std::size_t count_, width_;
  Table sums_, outcomes_, weights_, closest_;
  Terms terms_;
};

}  // namespace

void accumulate(const Centres& archetypes, const Samples& samples, double sample_sharpness,
                double archetype_sharpness, std::span<double> sums, std::span<double> closest) {
  const std::size_t size = samples.rewards.size(), count = archetypes.size();
  check(archetypes, samples.states);
  check(archetypes, samples.next_states);
  check_sharpness(sample_sharpness);
  check_sharpness(archetype_sharpness);
  require(samples.states.size() == size && samples.next_states.size() == size &&
              samples.terminated.size() == size,
          "the samples' arrays differ in length");
  require(closest.size() == count && sums.size() == count * (count + kExtraColumns),
          "the sums do not fit the archetypes");
  Accumulator accumulator(archetypes, sample_sharpness, archetype_sharpness);
  accumulator.load(sums, closest);
  vectorised([&] {
    for (std::size_t first = 0; first < size; first += kBlock)
      accumulator.add(samples, first, std::min(kBlock, size - first));
  });
  accumulator.store(sums, closest);
}

}  // namespace markovia::kernels
