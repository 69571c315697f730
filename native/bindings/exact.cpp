#include <nanobind/stl/function.h>
#include <nanobind/stl/vector.h>

#include "bindings/arrays.hpp"
#include "exact/pruning.hpp"

namespace markovia {
namespace {

Rows rows(const Doubles& array, const Doubles& like, std::size_t fewest = 1) {
  require(array.ndim() == 2 && like.ndim() == 2 && array.shape(0) >= fewest && array.shape(1) > 0 &&
              array.shape(1) == like.shape(1),
          "the sets must be matrices of one width");
  return {view(array), array.shape(1)};
}

template <class Call>
nb::tuple unlocked(const Call& call) {
  Pruned result;
  {
    const nb::gil_scoped_release released;
    result = call();
  }
  return nb::make_tuple(to_numpy(std::move(result.choices)), to_numpy(std::move(result.witnesses)),
                        result.loss);
}

}  // namespace

void bind_exact(nb::module_& module) {
  nb::class_<Hooks>(module, "Hooks").def(nb::init<decltype(Hooks::poll), decltype(Hooks::fallback)>());
  module.def("prune", [](const Doubles& vectors, const Doubles& seeds, double precision, const Hooks& hooks) {
    return unlocked([&] { return prune(rows(vectors, vectors), rows(seeds, vectors, 0), precision, hooks); });
  });
  module.def("cross_sum", [](const Doubles& first, const Doubles& witnesses, const Doubles& second,
                             double precision, const Hooks& hooks) {
    return unlocked([&] {
      return cross_sum(rows(first, first), rows(witnesses, first), rows(second, first), precision, hooks);
    });
  });
  module.def("witness", [](const std::vector<Doubles>& arrays, double precision, const Hooks& hooks) {
    std::vector<Rows> sets(arrays.size());
    std::ranges::transform(arrays, sets.begin(),
                           [&](const Doubles& array) { return rows(array, arrays[0]); });
    require(!sets.empty(), "at least one set is needed");
    return unlocked([&] { return witness(sets, precision, hooks); });
  });
  module.def(
      "excess",
      [](const Doubles& above, const Doubles& below, double precision, const Hooks& hooks) {
        return excess(rows(above, above), rows(below, above), precision, hooks);
      },
      Unlocked());
}

}  // namespace markovia
