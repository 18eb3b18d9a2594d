// The part of Service with which an operator deals with the posts that have failed.

#include "core/base/text.h"
#include "tools/engine/sequencer.h"
#include "tools/engine/service.h"

namespace weir::engine {
namespace {

// Goes through the failed posts that an operator has named, a slice in each task.
class FailedWalk {
 public:
  explicit FailedWalk(std::optional<std::uint64_t> id)
      : id_(id), next_(id.value_or(0)), last_(id) {}

  // True once it has visited the last.
  bool step(Engine& engine, const auto& visit) {
    constexpr std::size_t slice = 1U << 20U;
    FailedPosts& failed = engine.posts.failed();
    const std::uint64_t last = last_.emplace(last_.value_or(failed.last_id()));
    const std::size_t most = std::min(slice, engine.context.allowance.bytes() / 4);
    for (std::size_t weight = 0; weight < most; ++visited_) {
      const auto post = failed.find(next_);
      if (!post || post->id > last) return true;
      visit(*post);
      next_ = post->id + 1;
      weight += post->weight();
    }
    return false;
  }

  // `slice` runs one `step` as a task.
  void finish(const auto& slice, const persist::Heartbeat& heartbeat) const {
    while (!slice()) {
      if (heartbeat) heartbeat(visited_);
    }
    if (id_ && visited_ == 0) throw core::not_found(core::concat("there is no failed post ", *id_));
  }
  [[nodiscard]] std::uint64_t visited() const { return visited_; }

 private:
  std::optional<std::uint64_t> id_;
  std::uint64_t next_;
  std::optional<std::uint64_t> last_;
  std::uint64_t visited_ = 0;
};

}  // namespace

Page<persist::FailedPost, std::uint64_t> Service::failed_posts(std::uint64_t from,
                                                               std::size_t limit) {
  constexpr std::size_t most_weight = 1U << 20U;
  publish_accepted(Patience::brief);
  const persist::Snapshot snapshot(store_);
  Page<persist::FailedPost, std::uint64_t> page;
  std::size_t weight = 0;
  while (auto post = persist::find_failed(snapshot, from)) {
    if (page.rows.size() == limit || weight >= most_weight) {
      page.next = post->id;
      break;
    }
    from = post->id + 1;
    weight += post->weight();
    page.rows.push_back(*std::move(post));
  }
  return page;
}

Retried Service::retry_posts(std::optional<std::uint64_t> id, const persist::Heartbeat& heartbeat) {
  Retried retried;
  FailedWalk walk(id);
  const auto step = [&](Engine& engine) {
    return walk.step(engine, [&](const persist::FailedPost& post) {
      const auto cause = engine.posts.retry(post);
      ++(cause ? retried.failed : retried.applied);
      if (cause) retried.cause = *cause;
    });
  };
  walk.finish([&] { return sequencer_.tasks().change(step); }, heartbeat);
  // A task returns before the systems show its batch. They have by the time of a look that follows
  // a later commit.
  publish_accepted(Patience::brief);
  sequencer_.tasks().look([](const Engine&) {});
  return retried;
}

std::uint64_t Service::drop_posts(std::optional<std::uint64_t> id,
                                  const persist::Heartbeat& heartbeat) {
  FailedWalk walk(id);
  const auto step = [&](Engine& engine) {
    return walk.step(engine,
                     [&](const persist::FailedPost& post) { engine.posts.failed().remove(post); });
  };
  walk.finish([&] { return sequencer_.tasks().upkeep(step); }, heartbeat);
  return walk.visited();
}

}  // namespace weir::engine
