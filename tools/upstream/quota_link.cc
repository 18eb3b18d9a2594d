#include "tools/upstream/quota_link.h"

#include <spdlog/spdlog.h>

namespace weir::tools {

Fetched QuotaLink::fetch(const Wanted& wanted) {
  Fetched fetched = upstream->fetch(wanted);
  const std::string trouble = fetched.answered() ? "" : fetched.error;
  const std::lock_guard lock(mutex_);
  down_ = fetched.outcome == Fetched::Outcome::unreachable;
  ipc::post_answer(daemon.segments().board(), ipc::service_subject(service),
                   down_ ? ipc::MissAnswer::unreachable : ipc::MissAnswer::none,
                   std::chrono::minutes{1});
  if (std::exchange(trouble_, trouble).empty() == trouble.empty()) return fetched;
  if (trouble.empty()) {
    spdlog::info("the upstream of service {} answers again", name);
  } else {
    spdlog::error("the upstream of service {} does not answer: {}", name, trouble);
  }
  return fetched;
}

}  // namespace weir::tools
