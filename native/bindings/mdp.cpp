#include <nanobind/stl/pair.h>

#include "bellman.hpp"
#include "bindings/arrays.hpp"

namespace markovia {
namespace {

struct BoundPairs {
  BoundPairs(const Indices& first, const Matrix& transitions, const Doubles& rewards, double discount)
      : first(first),
        transitions(transitions),
        rewards(rewards),
        pairs{view(first), transitions.sparse(), view(rewards), discount} {
    pairs.check();
  }

  Indices first;
  Matrix transitions;
  Doubles rewards;
  Pairs pairs;
};

}  // namespace

void bind_mdp(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<BoundPairs>(module, "Pairs")
      .def(nb::init<const Indices&, const Matrix&, const Doubles&, double>())
      .def(
          "backup",
          [](const BoundPairs& self, const Doubles& values, const Array<double>& out,
             const Array<Index>& choice, double tie, const Array<double>& ceiling, double drift, Index begin,
             Index end) {
            return backup(self.pairs, view(values), view(out), view(choice), tie, {view(ceiling), drift},
                          begin, end);
          },
          "values"_a, "out"_a.noconvert(), "choice"_a.noconvert(), "tie"_a, "ceiling"_a.noconvert(),
          "drift"_a, "begin"_a, "end"_a, Unlocked())
      .def(
          "follow",
          [](const BoundPairs& self, const Doubles& values, const Array<double>& out, Index begin,
             Index end) { return follow(self.pairs, view(values), view(out), begin, end); },
          "values"_a, "out"_a.noconvert(), "begin"_a, "end"_a, Unlocked());
}

}  // namespace markovia
