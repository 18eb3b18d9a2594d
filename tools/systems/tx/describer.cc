#include "tools/systems/tx/describer.h"

#include "core/tx/entry.h"

namespace weir::tx {

std::string_view Describer::kind_of(const core::Frame& frame) const {
  return engine::name_of_kind(frame, core::raw(core::TxKind::start), core::tx_kind_names);
}

void Describer::add_fields(const core::Frame& frame, Change& change) {
  const auto entry = core::TxEntry::of(frame);
  const bool of_group =
      entry.kind == core::TxKind::group || entry.kind == core::TxKind::remove_group;
  const char* subject = of_group ? "group" : "pipeline";
  if (entry.kind >= core::TxKind::schedule) subject = "schedule";
  change.fields = {{subject, std::string(entry.name)}};
  if (entry.id == core::TxId{}) return;
  change.fields.emplace_back("id", std::to_string(core::raw(entry.id)));
  change.fields.emplace_back("status", std::string(core::name_of(entry.status)));
}

}  // namespace weir::tx
