#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/fronts/cli/context.h"

namespace weir::cli {

// The words on the command line. Each command uses some of them.
struct BucketArguments {
  std::string policy;  // empty: the default, or for `alerts` all of them
  std::string entity;  // or the file
  std::string tokens;
  std::vector<std::string> also;
  std::string encoding;
  bool summary = false;
  std::uint64_t after = 0;

  std::string capacity;
  std::string refill;
  std::string period;
  std::optional<bool> smooth;
  bool clear = false;

  [[nodiscard]] std::string_view policy_or_default() const;
};

Exit take_tokens(const Context& context, const BucketArguments& arguments);
Exit give_tokens(const Context& context, const BucketArguments& arguments);
Exit set_limit(const Context& context, const BucketArguments& arguments);
Exit show_bucket(const Context& context, const BucketArguments& arguments);
Exit list_buckets(const Context& context, const BucketArguments& arguments);
Exit show_ledger(const Context& context, const BucketArguments& arguments);
Exit list_alerts(const Context& context, const BucketArguments& arguments);
Exit list_policies(const Context& context, const BucketArguments& arguments);
Exit remove_policy(const Context& context, const BucketArguments& arguments);

// In bucket_streams.cc.
Exit take_for_lines(const Context& context, const BucketArguments& arguments);
Exit post_notifications(const Context& context, const BucketArguments& arguments);

}  // namespace weir::cli
