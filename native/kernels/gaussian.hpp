// Gaussian weights between points and a fixed set of centres.
//
// A weight is exp(-sharpness * (squared distance - a reference)), where the reference is the least squared
// distance in its group. The largest weight is thus 1, however narrow the kernel or far the point.
#pragma once

#include <vector>

#include "sparse.hpp"

namespace markovia::kernels {

// Points, one after another.
struct Points {
  std::span<const double> values;
  std::size_t dimension;

  std::size_t size() const { return values.size() / dimension; }
  const double* operator[](std::size_t point) const { return values.data() + point * dimension; }
};

#ifdef __GNUC__
using Pack [[gnu::vector_size(32)]] = double;
using Bits [[gnu::vector_size(32)]] = std::uint64_t;
using LoosePack [[gnu::vector_size(32), gnu::aligned(8), gnu::may_alias]] = double;
#else
using Pack = double;
using Bits = std::uint64_t;
using LoosePack = double;
#endif
inline constexpr std::size_t kPack = sizeof(Pack) / sizeof(double);
// Rows are padded to a multiple of this.
inline constexpr std::size_t kPadding = 8;
// Coordinates are clamped to this, so that no squared distance overflows. Padding lies further still.
inline constexpr double kFar = 1e100;

inline std::size_t padded(std::size_t count) { return (count + kPadding - 1) / kPadding * kPadding; }
inline LoosePack& pack_at(double* place) { return *reinterpret_cast<LoosePack*>(place); }
inline const LoosePack& pack_at(const double* place) { return *reinterpret_cast<const LoosePack*>(place); }

// Replaces x >= 0 by exp(-x), good to a few units in the last place; or by 0 where that is below 2^-56, and
// would be lost beside the largest weight.
inline void decay(Pack& x) {
  constexpr double kCut = 56 * 0.6931471805599453;
  constexpr double kRounder = 0x1.8p52;  // Adding it leaves the nearest whole number in the low bits.
  const Pack zero{};
  const auto kept = x < kCut;
  const Pack bounded = kept ? x : zero;
  const Pack shifted = bounded * 1.4426950408889634 + kRounder;
  const Pack whole = shifted - kRounder;
  const Pack r = (whole * 0.6931471803691238 - bounded) + whole * 1.9082149292705877e-10;
  const Pack r2 = r * r, r4 = r2 * r2;
  const Pack low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
  const Pack middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
  const Pack high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
  const Pack series = low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)));
  Bits halvings{}, bits{};
  std::memcpy(&halvings, &shifted, sizeof(Pack));
  std::memcpy(&bits, &series, sizeof(Pack));
  bits -= halvings << 52;
  std::memcpy(&x, &bits, sizeof(Pack));
  x = kept ? x : zero;
}

class Centres {
 public:
  explicit Centres(Points points);

  std::size_t size() const { return size_; }
  std::size_t dimension() const { return dimension_; }
  // The length of the rows that the methods below write.
  std::size_t stride() const { return stride_; }

  // Writes the squared distance to each centre, and returns the least.
  double distances(const double* point, double* row) const {
    Pack least = Pack{} + kInfinity;
    for (std::size_t j = 0; j < stride_; j += 2 * kPack) {
      Pack first{}, second{};
      for (std::size_t k = 0; k < dimension_; ++k) {
        const double* column = columns_.data() + k * stride_ + j;
        const Pack a = pack_at(column) - point[k], b = pack_at(column + kPack) - point[k];
        first += a * a;
        second += b * b;
      }
      pack_at(row + j) = first;
      pack_at(row + j + kPack) = second;
      first = second < first ? second : first;
      least = first < least ? first : least;
    }
    std::array<double, kPack> lanes{};
    pack_at(lanes.data()) = least;
    return std::ranges::min(lanes);
  }

  // Writes the weight of each centre, and returns their sum, which is at least 1.
  double weights(const double* point, double sharpness, double* row) const {
    const double least = distances(point, row);
    Pack total{};
    for (std::size_t j = 0; j < stride_; j += kPack) {
      Pack weight = (pack_at(row + j) - least) * sharpness;
      decay(weight);
      pack_at(row + j) = weight;
      total += weight;
    }
    return sum_of(total);
  }

  static double sum_of(const Pack& pack) {
    std::array<double, kPack> lanes{};
    pack_at(lanes.data()) = pack;
    double total = 0;
    for (const double lane : lanes) total += lane;
    return total;
  }

 private:
  std::size_t size_, dimension_, stride_;
  std::vector<double> columns_;  // One padded row for each coordinate.
};

// Refuses points that are not finite, lie beyond kFar, or have another dimension than the centres.
void check(const Centres& centres, Points points);
void check_sharpness(double sharpness);

// For each point: its nearest centre, and the squared distance to it.
void nearest(const Centres& centres, Points points, std::span<Index> which, std::span<double> squares);

// For each point: the centres' weights, scaled to sum to 1.
void memberships(const Centres& centres, Points points, double sharpness, std::span<double> out);

// For each point: the weighted mean of each row of `values`, which has one entry for each centre.
void averages(const Centres& centres, Points points, double sharpness, std::span<const double> values,
              std::span<double> out);

}  // namespace markovia::kernels
