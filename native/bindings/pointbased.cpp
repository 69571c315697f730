#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>

#include "bindings/arrays.hpp"
#include "pointbased/belief_graph.hpp"

namespace markovia {
namespace {

struct BoundDynamics {
  BoundDynamics(const Matrix& transitions, const Matrix& signals, const Doubles& rewards, double discount,
                const Indices& block_first)
      : transitions(transitions),
        signals(signals),
        rewards(rewards),
        block_first(block_first),
        dynamics(transitions.rows, signals.rows, view(rewards), discount, view(block_first)) {}

  Matrix transitions;
  Matrix signals;
  Doubles rewards;
  Indices block_first;
  Dynamics dynamics;
};

// The policy's vectors block by block: ids, blocks, actions, values, and the successors as counts,
// signals and ids.
nb::tuple export_policy(const BeliefGraph& graph, bool everywhere) {
  const std::vector<bool> kept = graph.policy(everywhere);
  const std::vector<AlphaVector>& vectors = graph.lower().vectors();
  std::vector<Index> ids;
  std::size_t n_values = 0;
  for (std::size_t id = 0; id < kept.size(); ++id) {
    if (!kept[id]) continue;
    ids.push_back(static_cast<Index>(id));
    n_values += vectors[id].values.size();
  }
  std::ranges::stable_sort(ids, {}, [&](Index id) { return vectors[id].block; });
  std::vector<Index> blocks, actions, counts, signals, successors;
  std::vector<double> values;
  values.reserve(n_values);
  for (const Index id : ids) {
    const AlphaVector& vector = vectors[id];
    blocks.push_back(vector.block);
    actions.push_back(vector.action);
    values.insert(values.end(), vector.values.begin(), vector.values.end());
    counts.push_back(static_cast<Index>(vector.successors.size()));
    for (const Successor& successor : vector.successors) {
      signals.push_back(successor.signal);
      successors.push_back(successor.vector);
    }
  }
  return nb::make_tuple(to_numpy(std::move(ids)), to_numpy(std::move(blocks)), to_numpy(std::move(actions)),
                        to_numpy(std::move(values)), to_numpy(std::move(counts)),
                        to_numpy(std::move(signals)), to_numpy(std::move(successors)));
}

}  // namespace

void bind_pointbased(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<BoundDynamics>(module, "Dynamics")
      .def(nb::init<const Matrix&, const Matrix&, const Doubles&, double, const Indices&>())
      .def(
          "informed_backup",
          [](const BoundDynamics& self, const Doubles& q, const Array<double>& out, Index begin, Index end) {
            self.dynamics.informed_backup(view(q), view(out), begin, end);
          },
          "q"_a, "out"_a.noconvert(), "begin"_a, "end"_a, Unlocked());

  nb::class_<BeliefGraph>(module, "BeliefGraph")
      .def(
          "__init__",
          [](BeliefGraph* self, BoundDynamics& model, const Doubles& blind, double floor, const Doubles& q,
             double cutoff) { new (self) BeliefGraph(model.dynamics, view(blind), floor, view(q), cutoff); },
          nb::keep_alive<1, 2>())
      .def("add_root", [](BeliefGraph& self, const Indices& states,
                          const Doubles& mass) { return self.add_root(view(states), view(mass)); })
      .def("backup", &BeliefGraph::backup, Unlocked())
      .def("descend", &BeliefGraph::descend, Unlocked())
      .def("prune", &BeliefGraph::prune, Unlocked())
      .def("entropy", &BeliefGraph::entropy)
      .def("export_policy", &export_policy)
      .def_prop_ro("improvements", &BeliefGraph::improvements)
      .def_prop_ro("n_beliefs", &BeliefGraph::size)
      .def_prop_ro("n_vectors", [](const BeliefGraph& self) { return self.lower().n_stored(); });
}

}  // namespace markovia
