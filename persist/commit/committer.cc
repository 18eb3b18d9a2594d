#include "persist/commit/committer.h"

#include <concurrentqueue/blockingconcurrentqueue.h>
#include <pthread.h>

#include <algorithm>
#include <thread>

#include "core/base/crash_point.h"
#include "persist/store/journal.h"
#include "persist/store/journal_age.h"

namespace weir::persist::inline commit {
namespace {

using namespace std::chrono_literals;

// The default spins 10,000 times before sleeping, on a core that the sequencer may need.
struct QueueTraits : moodycamel::ConcurrentQueueDefaultTraits {
  static constexpr int MAX_SEMA_SPINS = 100;  // NOLINT(readability-identifier-naming)
};
using Queue = moodycamel::BlockingConcurrentQueue<std::unique_ptr<Batch>, QueueTraits>;

// A larger batch gains little from the row log, and would have its rows written twice.
constexpr Update::Quick largest_quick{.rows = 512, .bytes = 32U << 10U};

// Empty if the batch is to be a full update.
std::optional<Update::Quick> quick_size(const Batch& batch) {
  Update::Quick size{.rows = batch.rows->count() + batch.blocks.size() + 2,
                     .bytes = batch.rows->bytes() + (batch.seen.added.size() * sizeof(SeenId))};
  for (const core::Block& block : batch.blocks) {
    size.bytes += block.bytes.size();
  }
  const bool plain =
      !batch.expiry && !batch.checkpoints && batch.seen.run.empty() && !batch.has_bulk();
  if (!plain || size.rows > largest_quick.rows || size.bytes > largest_quick.bytes)
    return std::nullopt;
  return size;
}

void write_in(Update update, Batch& batch, const std::optional<Expiry>& expiry) {
  const ExpiringRows before = expiry ? ExpiringRows::in(update) : ExpiringRows{};
  append_blocks(update, batch.blocks);
  for (const auto& writes : batch.bulk) {
    writes->save(update);
  }
  batch.rows->save(update);
  save_seen_ids(update, batch.seen);
  note_ceiling(update, batch.blocks, batch.progress);
  save_progress(update, batch.progress);
  std::vector<std::string> damage;
  if (expiry) damage = remove_expired(update, *expiry, before);
  WEIR_CRASH_POINT("commit.written");
  update.commit();
  WEIR_CRASH_POINT("commit.synced");
  batch.warnings.insert(batch.warnings.end(), damage.begin(), damage.end());
}

void write(const Store& store, Batch& batch, const std::optional<Expiry>& expiry) {
  store.let_readers_finish();
  const auto start = std::chrono::steady_clock::now();
  const std::optional<Update::Quick> size = quick_size(batch);
  try {
    write_in(size ? Update(store, *size) : Update(store), batch, expiry);
  } catch (const Update::NotQuick&) {
    write_in(Update(store), batch, expiry);
  }
  batch.commit_time = std::chrono::steady_clock::now() - start;
}

// LMDB reuses the pages that a commit frees only once another has followed it. So this commits a
// row as it is. False if it failed.
bool release_freed_pages(const Store& store) try {
  Update update(store);
  save_progress(update, load_progress(update));
  update.commit();
  return true;
} catch (const core::Failure&) {
  return false;  // the next attempt at the batch reports it
}

}  // namespace

bool Batch::has_bulk() const {
  return std::ranges::any_of(bulk, [](const auto& writes) { return !writes->empty(); });
}

struct Committer::Thread {
  Thread(const Store& target, Hooks listeners) : store(target), hooks(std::move(listeners)) {}

  void run(const std::stop_token& stop) {
    ::pthread_setname_np(::pthread_self(), "weir-commit");
    while (true) {
      std::unique_ptr<Batch> batch;
      submitted.wait_dequeue(batch);
      if (!batch || (batch->changed && !write_until_done(*batch, stop))) return;
      if (batch->publish) batch->publish(*batch);
      WEIR_CRASH_POINT("publish.done");
      committed.enqueue(std::move(batch));
      hooks.committed();
    }
  }

  // A failed update is rolled back whole, and the next attempt writes every page afresh. Only
  // the first attempt carries the batch's share of expiry, which needs room of its own.
  bool write_until_done(Batch& batch, const std::stop_token& stop) const {
    std::optional<Expiry> share = batch.expiry;
    bool released = false;
    for (auto pause = 10ms; !stop.stop_requested(); pause = std::min(pause * 2, 500ms)) {
      try {
        write(store, batch, std::exchange(share, std::nullopt));
        return true;
      } catch (const core::Failure& failure) {
        hooks.failed(failure);
      }
      const std::optional<Expiry> expiry = hooks.expiry ? hooks.expiry() : std::nullopt;
      const bool removed = expiry && remove_expired_alone(store, *expiry, batch.warnings);
      if (removed || !released) released = release_freed_pages(store);
      if (removed) pause = 1ms;
      std::this_thread::sleep_for(pause);
    }
    return false;
  }

  const Store& store;
  Hooks hooks;
  Queue submitted;
  moodycamel::ProducerToken submitter{submitted};  // which keeps the order between threads
  Queue committed;
  std::jthread thread{[this](const std::stop_token& stop) { run(stop); }};
};

Committer::Committer(const Store& store, Hooks hooks)
    : thread_(std::make_unique<Thread>(store, std::move(hooks))) {}

Committer::~Committer() { stop(); }

void Committer::stop() {
  if (!thread_->thread.joinable()) return;
  thread_->submitted.enqueue(nullptr);
  thread_->thread.request_stop();
  thread_->thread.join();  // a hook may still call `take_committed`
}

void Committer::submit(std::unique_ptr<Batch> batch) {
  if (!thread_->submitted.enqueue(thread_->submitter, std::move(batch))) throw std::bad_alloc();
}

std::unique_ptr<Batch> Committer::take_committed() {
  std::unique_ptr<Batch> batch;
  thread_->committed.try_dequeue(batch);
  return batch;
}

}  // namespace weir::persist::inline commit
