#include "tools/engine/refusal_log.h"

#include <spdlog/spdlog.h>

#include "ipc/shm/refusals.h"

namespace weir::engine {
namespace {

constexpr std::chrono::seconds end_of_spell{10};

}  // namespace

RefusalLog::RefusalLog(const ipc::Segments& segments) : segments_(segments) {
  const core::Counts totals = segments.board().totals.load();
  for (std::size_t i = 0; i < causes_.size(); ++i) {
    causes_[i].seen = totals[ipc::metric_for(static_cast<ipc::Refusal>(i))];
  }
}

void RefusalLog::tick(ipc::Deadline now) {
  for (std::size_t i = 0; i < causes_.size(); ++i) {
    Cause& cause = causes_[i];
    const std::uint64_t count = segments_.roster().refusals[i].load();
    const std::uint64_t added = count - std::min(count, std::exchange(cause.seen, count));
    if (added != 0) {
      if (cause.in_spell == 0) spdlog::warn("calls are being refused: {}", ipc::refusal_words[i]);
      cause.in_spell += added;
      cause.last = now;
    } else if (cause.in_spell != 0 && now >= cause.last + end_of_spell) {
      const core::Metric metric = ipc::metric_for(static_cast<ipc::Refusal>(i));
      spdlog::info("a spell of refusals has ended; it added {} to {}",
                   std::exchange(cause.in_spell, 0), core::metric_names[core::raw(metric)].name);
    }
  }
}

}  // namespace weir::engine
