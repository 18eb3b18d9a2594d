#include "tools/engine/failed_posts.h"

#include <spdlog/spdlog.h>

#include "core/base/text.h"

namespace weir::engine {
namespace {

constexpr std::uint64_t least_failed_weight = 256U << 10U;
constexpr std::uint64_t most_failed_weight = 64U << 20U;
constexpr std::chrono::minutes between_failure_logs{1};

}  // namespace

void FailedPosts::recover() {
  totals_ = persist::load_failed_totals(context_.draft.snapshot());
  context_.segments.board().failed_posts.store(totals_.count);
}

void FailedPosts::keep(persist::FailedPost post) {
  // Damage to an old one is for `weir check` to report, and is no reason to lose this one.
  static_cast<void>(core::damage_in([&] { make_room(post.weight()); }));
  post.id = totals_.last_id + 1;
  persist::save_failed(context_.draft, post);
  totals_ = {post.id, totals_.count + 1, totals_.weight + post.weight()};
  changed_ = true;
  ++counts_[core::Metric::posts_failed];
  log(post);
}

// It frees only as much as the new one takes, so a disk that fills does not wipe them out.
void FailedPosts::make_room(std::size_t weight) {
  const std::uint64_t most =
      std::clamp(context_.allowance.spare / 4, least_failed_weight, most_failed_weight);
  for (std::size_t freed = 0; freed < weight && totals_.weight + weight > most;) {
    const auto oldest = find(0);
    if (!oldest) return;
    remove(*oldest);
    oldest_ = oldest->id + 1;
    freed += oldest->weight();
    ++counts_[core::Metric::posts_discarded];
  }
}

std::optional<persist::FailedPost> FailedPosts::find(std::uint64_t from) {
  return persist::find_failed(context_.draft, std::max(from, oldest_));
}

void FailedPosts::change_cause(persist::FailedPost post, std::string_view cause) {
  if (post.cause == cause) return;
  post.cause = cause;
  persist::erase_failed(context_.draft, post.id);
  persist::save_failed(context_.draft, post);
}

void FailedPosts::remove(const persist::FailedPost& post) {
  persist::erase_failed(context_.draft, post.id);
  --totals_.count;
  totals_.weight -= post.weight();
  changed_ = true;
}

void FailedPosts::cut() {
  if (!std::exchange(changed_, false)) return;
  persist::save_failed_totals(context_.draft, totals_);
  context_.segments.board().failed_posts.store(totals_.count);
}

void FailedPosts::log(const persist::FailedPost& post) {
  const ipc::Deadline now = ipc::Deadline::clock::now();
  if (now < next_log_) return;
  next_log_ = now + between_failure_logs;
  spdlog::warn("post {} could not be applied: {}; `weir post list` shows it and any later ones",
               post.id, core::printable(post.cause));
}

}  // namespace weir::engine
