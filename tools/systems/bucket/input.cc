#include "tools/systems/bucket/input.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "core/base/whole_number.h"
#include "core/bucket/policy.h"

namespace weir::bucket {

std::string entity_fault(std::string_view entity, std::string_view label) {
  if (core::trim(entity).empty()) return fmt::format("{} is empty", label);
  return core::text_fault(label, entity, max_entity_size);
}

tl::expected<Notification, std::string> to_notification(const formats::InputRecord& record) {
  if (!record.fault.empty()) return tl::unexpected(record.fault);
  const std::vector<std::string>& fields = record.fields;
  constexpr auto names = notification_schema;
  const auto refuse = [](std::size_t field, std::string_view why) {
    return tl::unexpected(fmt::format("{} {}", notification_schema[field].name, why));
  };
  for (const std::string& fault :
       {entity_fault(fields[0], names[0].name),
        core::text_fault(names[4].name, fields[4], core::max_transaction_id_size)}) {
    if (!fault.empty()) return tl::unexpected(fault);
  }
  const auto bank = core::parse_bank(core::plain_whole(fields[1]));
  if (!bank) return refuse(1, bank.error());
  const auto type = core::parse_notification_type(core::plain_whole(fields[2]));
  if (!type) return refuse(2, type.error());
  if (*type == core::NotificationType::basic_income) {
    return refuse(2, "BasicIncome cannot be posted: only the plane pays income");
  }
  const auto status = core::parse_status(core::plain_whole(fields[3]));
  if (!status) return refuse(3, status.error());
  return Notification{fields[0], static_cast<NotificationType>(*type),
                      static_cast<NotificationStatus>(*status), static_cast<Bank>(*bank),
                      fields[4]};
}

tl::expected<std::int64_t, std::string> parse_tokens(std::string_view text, std::int64_t least,
                                                     std::int64_t most) {
  const auto tokens = core::parse_integer(core::plain_whole(text));
  if (tokens && *tokens >= least && *tokens <= most) return *tokens;
  return tl::unexpected(fmt::format("{} is not a number of tokens from {} to {}", core::quote(text),
                                    least, std::min(most, max_tokens)));
}

}  // namespace weir::bucket
