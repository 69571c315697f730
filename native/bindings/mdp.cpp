#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>

#include "asynchronous.hpp"
#include "bellman.hpp"
#include "bindings/arrays.hpp"
#include "graphs.hpp"
#include "ordered.hpp"

namespace markovia {
namespace {

struct BoundPairs {
  BoundPairs(const Indices& first, const Matrix& transitions, const Doubles& rewards, double discount)
      : first(first),
        transitions(transitions),
        rewards(rewards),
        pairs{view(first), transitions.rows, view(rewards), discount},
        sweeper((pairs.check(), pairs)) {}

  Indices first;
  Matrix transitions;
  Doubles rewards;
  Pairs pairs;
  Sweeper sweeper;
};

}  // namespace

void bind_mdp(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<BoundPairs>(module, "Pairs")
      .def(nb::init<const Indices&, const Matrix&, const Doubles&, double>())
      .def(
          "backup",
          [](BoundPairs& self, const Doubles& values, const Array<double>& out, const Array<Index>& choice,
             double tie, const Array<double>& ceiling, double drift, double peak, Index begin, Index end) {
            return self.sweeper.backup(view(values), view(out), view(choice), tie,
                                       {view(ceiling), drift, peak}, begin, end);
          },
          "values"_a, "out"_a.noconvert(), "choice"_a.noconvert(), "tie"_a, "ceiling"_a.noconvert(),
          "drift"_a, "peak"_a, "begin"_a, "end"_a, Unlocked())
      .def(
          "follow",
          [](BoundPairs& self, const Doubles& values, const Array<double>& out, const Indices& choice,
             Index begin,
             Index end) { return self.sweeper.follow(view(values), view(out), view(choice), begin, end); },
          "values"_a, "out"_a.noconvert(), "choice"_a, "begin"_a, "end"_a, Unlocked())
      .def(
          "update",
          [](const BoundPairs& self, const Array<double>& values, const Array<Index>& choice,
             const Indices& states, bool improve,
             bool assign) { update(self.pairs, view(values), view(choice), view(states), improve, assign); },
          "values"_a.noconvert(), "choice"_a.noconvert(), "states"_a, "improve"_a, "assign"_a, Unlocked())
      .def(
          "prioritised_sweep",
          [](const BoundPairs& self, const Array<double>& values, const Matrix& arrivals,
             const Array<double>& priorities, double threshold, Index most) {
            prioritised_sweep(self.pairs, view(values), arrivals.rows, view(priorities), threshold, most);
          },
          "values"_a.noconvert(), "arrivals"_a, "priorities"_a.noconvert(), "threshold"_a, "most"_a,
          Unlocked())
      .def(
          "search_likely_moves",
          [](const BoundPairs& self, double least, const Doubles& lengths, const Array<double>& distances) {
            search_likely_moves(self.pairs, least, view(lengths), view(distances));
          },
          "least"_a, "lengths"_a, "distances"_a.noconvert(), Unlocked());

  nb::class_<OrderedModel>(module, "OrderedModel")
      .def("__init__", [](OrderedModel* self, const BoundPairs& model,
                          const Indices& order) { new (self) OrderedModel(model.pairs, view(order)); })
      .def_prop_ro("n_blocks", &OrderedModel::n_blocks)
      .def(
          "settle",
          [](const OrderedModel& self, const Array<double>& values, const Array<double>& pending,
             double threshold, Index begin,
             Index end) { return self.settle(view(values), view(pending), threshold, begin, end); },
          "values"_a.noconvert(), "pending"_a.noconvert(), "threshold"_a, "begin"_a, "end"_a, Unlocked());

  module.def(
      "drop_dead_ends",
      [](const Matrix& arrivals, const Indices& owners, const Array<bool>& alive) {
        drop_dead_ends(arrivals.rows, view(owners), view(alive));
      },
      "arrivals"_a, "owners"_a, "alive"_a.noconvert(), Unlocked());
  module.def(
      "search_back",
      [](const Matrix& arrivals, const Indices& owners, const Doubles& lengths,
         const Array<double>& distances, const Array<Index>& routes) {
        search_back(arrivals.rows, view(owners), view(lengths), view(distances), view(routes));
      },
      "arrivals"_a, "owners"_a, "lengths"_a, "distances"_a.noconvert(), "routes"_a.noconvert(), Unlocked());
  module.def(
      "spread", [](const Matrix& graph, Index start) { return spread(graph.rows, start); }, "graph"_a,
      "start"_a, Unlocked());
}

}  // namespace markovia
