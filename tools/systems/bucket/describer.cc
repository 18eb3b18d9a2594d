#include "tools/systems/bucket/describer.h"

#include "persist/bucket/ledger.h"
#include "persist/bucket/tables.h"

namespace weir::bucket {

Describer::Describer(const persist::Snapshot& snapshot)
    : snapshot_(snapshot), policies_(snapshot) {}

std::string_view Describer::kind_of(const core::Frame& frame) const {
  return persist::kind_name(core::decode_entry(frame));
}

void Describer::add_fields(const core::Frame& frame, Change& change) {
  const core::BucketEntry entry = core::decode_entry(frame);
  const auto account = persist::load_account(snapshot_, entry.account);
  if (!account) throw core::damaged("a record's account is missing; run `weir check`");
  change.fields = {{"policy", policies_.at(account->name.policy).name},
                   {"entity", account->name.entity},
                   {"tokens", entry.change},
                   {"balance", entry.standing.balance}};
  const auto add = [&](const char* name, std::string_view text) {
    change.fields.emplace_back(name, std::string(text));
  };
  if (entry.kind == core::BucketKind::notification) {
    add("status", core::name_of(entry.notice.status));
    add("bank", core::name_of(entry.notice.bank));
    add("transaction_id", entry.notice.transaction_id);
  } else if (entry.kind == core::BucketKind::alert) {
    add("previous", core::name_of(entry.from));
    add("severity", core::name_of(entry.to));
  } else if (core::sets_terms(entry.kind)) {
    change.fields.emplace_back("capacity", entry.limit.capacity());
  }
}

}  // namespace weir::bucket
