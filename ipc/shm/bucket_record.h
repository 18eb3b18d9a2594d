#pragma once

#include <optional>
#include <string_view>

#include "core/base/bytes.h"
#include "core/bucket/entry.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/record.h"
#include "ipc/shm/tallies.h"

namespace weir::ipc::inline shm {

// The body of every bucket record but a take or a give. Each kind uses some of the fields.
struct BucketBody {
  Origin origin{};            // the command that the daemon is carrying out
  PolicyHandle policy{};      // in a command, and in the record that it leads to
  std::string_view entity{};  // the same
  core::Notice notice{};
  core::Limit own_limit{};  // one that is not valid means that the policy's applies
  TallyId tally{};          // counts the command if it is dropped as a redelivery

  // Writes the record's body, and returns its size in bytes.
  std::size_t write(Record& record) const {
    static_assert(core::max_key_size + core::max_transaction_id_size + 96 <=
                  sizeof(Record) - sizeof(Slot));
    core::ByteWriter out(record.body_space());
    out.number(raw(origin.lane));
    out.number(origin.end);
    out.number(raw(policy));
    out.text(entity);
    out.number(raw(notice.type));
    out.number(raw(notice.status));
    out.number(raw(notice.bank));
    out.text(notice.transaction_id);
    core::encode_limit(out, own_limit);
    out.number(raw(tally));
    return static_cast<std::size_t>(out.end() - record.body_space());
  }

  // Empty if the body is malformed. The result's text points into the record.
  static std::optional<BucketBody> read(const Record& record) {
    try {
      core::ByteReader in(record.body());
      return BucketBody{.origin = {.lane = in.number<LaneId>(), .end = in.number()},
                        .policy = in.number<PolicyHandle>(),
                        .entity = in.text(),
                        .notice = {.type = in.number<core::NotificationType>(),
                                   .status = in.number<core::Status>(),
                                   .bank = in.number<core::Bank>(),
                                   .transaction_id = in.text()},
                        .own_limit = core::decode_limit(in),
                        .tally = in.number<TallyId>()};
    } catch (const core::Failure&) {
      return std::nullopt;
    }
  }
};

}  // namespace weir::ipc::inline shm
