#include "kernels/gaussian.hpp"

#include <cmath>

namespace markovia::kernels {

Centres::Centres(Points points)
    : size_(points.size()),
      dimension_(points.dimension),
      stride_(padded(size_)),
      columns_(dimension_ * stride_, 1e10 * kFar) {
  require(size_ > 0, "at least one centre is needed");
  check(*this, points);
  for (std::size_t j = 0; j < size_; ++j)
    for (std::size_t k = 0; k < dimension_; ++k) columns_[k * stride_ + j] = points[j][k];
}

void check(const Centres& centres, Points points) {
  require(points.dimension == centres.dimension(), "the points and the centres differ in dimension");
  require(std::ranges::all_of(points.values, [](double x) { return std::abs(x) <= kFar; }),
          "a coordinate is out of range");
}

// The lower limit keeps the padding's weight at zero.
void check_sharpness(double sharpness) {
  require(sharpness >= 1 / kFar && sharpness < kInfinity, "the sharpness is out of range");
}

void nearest(const Centres& centres, Points points, std::span<Index> which, std::span<double> squares) {
  check(centres, points);
  require(which.size() == points.size() && squares.size() == points.size(), "one result for each point");
  std::vector<double> row(centres.stride());
  vectorised([&] {
    for (std::size_t i = 0; i < points.size(); ++i) {
      squares[i] = centres.distances(points[i], row.data());
      which[i] = static_cast<Index>(std::ranges::find(row, squares[i]) - row.begin());
    }
  });
}

void memberships(const Centres& centres, Points points, double sharpness, std::span<double> out) {
  check(centres, points);
  check_sharpness(sharpness);
  const std::size_t count = centres.size();
  require(out.size() == points.size() * count, "one weight for each point and centre");
  std::vector<double> row(centres.stride());
  vectorised([&] {
    for (std::size_t i = 0; i < points.size(); ++i) {
      const double scale = 1 / centres.weights(points[i], sharpness, row.data());
      for (std::size_t j = 0; j < count; ++j) out[i * count + j] = scale * row[j];
    }
  });
}

void averages(const Centres& centres, Points points, double sharpness, std::span<const double> values,
              std::span<double> out) {
  check(centres, points);
  check_sharpness(sharpness);
  const std::size_t count = centres.size(), stride = centres.stride(), n_rows = values.size() / count;
  require(values.size() == n_rows * count && out.size() == points.size() * n_rows, "the sizes do not fit");
  std::vector<double> row(stride), table(n_rows * stride);
  for (std::size_t r = 0; r < n_rows; ++r)
    std::ranges::copy(values.subspan(r * count, count), &table[r * stride]);
  vectorised([&] {
    for (std::size_t i = 0; i < points.size(); ++i) {
      const double total = centres.weights(points[i], sharpness, row.data());
      for (std::size_t r = 0; r < n_rows; ++r) {
        Pack sum{};
        for (std::size_t j = 0; j < stride; j += kPack)
          sum += pack_at(&row[j]) * pack_at(&table[r * stride + j]);
        out[i * n_rows + r] = Centres::sum_of(sum) / total;
      }
    }
  });
}

}  // namespace markovia::kernels
