#pragma once

// The versions of the pipelines. A transaction keeps to the versions that were current when it
// started, and uses.h tells when an old one can go. A pipeline is removed by adding a version with
// no steps.

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "core/tx/pipeline.h"

namespace weir::core::inline tx {

inline bool is_removal(const Pipeline& pipeline) { return pipeline.steps.empty(); }

class PipelineVersions {
 public:
  // Other versions of the same pipeline.
  struct Neighbours {
    const Pipeline* before = nullptr;
    const Pipeline* after = nullptr;
    const Pipeline* last = nullptr;  // never null
  };

  PipelineVersions() = default;
  PipelineVersions(const PipelineVersions&) = delete;
  PipelineVersions& operator=(const PipelineVersions&) = delete;
  ~PipelineVersions() = default;

  // Its version must be above all those added before.
  void add(Pipeline pipeline);
  void remove(PipelineVersion version);

  [[nodiscard]] std::size_t size() const { return by_version_.size(); }
  [[nodiscard]] bool has(PipelineVersion version) const { return by_version_.contains(version); }
  // These two throw `not_found`.
  [[nodiscard]] const Pipeline& at(PipelineVersion version) const;
  [[nodiscard]] Neighbours neighbours(PipelineVersion version) const;
  // The last version, of any pipeline, that was defined by then. 0 if there is none.
  [[nodiscard]] PipelineVersion last_by(Sequence when) const;
  // The version that was current at `when`, or else the first since. Null if there is none.
  [[nodiscard]] const Pipeline* find(std::string_view name, Sequence when) const;
  // Those that could be started at `when`, in order of name.
  [[nodiscard]] std::vector<const Pipeline*> current_at(Sequence when) const;

 private:
  std::map<PipelineVersion, Pipeline> by_version_;
  std::map<std::string, std::vector<const Pipeline*>, std::less<>> by_name_;  // oldest first
};

}  // namespace weir::core::inline tx
