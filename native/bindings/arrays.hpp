// Conversions between NumPy arrays and the spans and vectors of the kernels.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <memory>
#include <vector>

#include "sparse.hpp"

namespace markovia {

namespace nb = nanobind;

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using Indices = Array<const Index>;
using Doubles = Array<const double>;
using Unlocked = nb::call_guard<nb::gil_scoped_release>;

template <class T>
std::span<T> view(const Array<T>& array) {
  return {array.data(), array.size()};
}

// Hands a vector over to NumPy without copying it.
template <class T>
nb::object to_numpy(std::vector<T> values) {
  auto owned = std::make_unique<std::vector<T>>(std::move(values));
  std::vector<T>& kept = *owned;
  const nb::capsule owner(owned.release(), [](void* pointer) noexcept {
    std::default_delete<std::vector<T>>()(static_cast<std::vector<T>*>(pointer));
  });
  return nb::cast(nb::ndarray<nb::numpy, T>(kept.data(), {kept.size()}, owner));
}

// A checked sparse matrix that keeps its arrays alive.
struct Matrix {
  Indices first;
  Indices columns;
  Doubles values;
  Index n_columns;

  Sparse sparse() const { return {view(first), view(columns), view(values), n_columns}; }
};

void bind_mdp(nb::module_& module);
void bind_pointbased(nb::module_& module);

}  // namespace markovia
