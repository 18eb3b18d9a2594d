#include "persist/committer.h"

#include <concurrentqueue/blockingconcurrentqueue.h>
#include <pthread.h>

#include <thread>

#include "core/crash_point.h"
#include "persist/journal.h"

namespace weir::persist {
namespace {

using namespace std::chrono_literals;

// The default spins 10,000 times before sleeping, on a core that the sequencer may need.
struct QueueTraits : moodycamel::ConcurrentQueueDefaultTraits {
  static constexpr int MAX_SEMA_SPINS = 100;  // NOLINT(readability-identifier-naming)
};
using Queue = moodycamel::BlockingConcurrentQueue<std::unique_ptr<Batch>, QueueTraits>;

void write(const Store& store, Batch& batch) {
  const auto start = std::chrono::steady_clock::now();
  Transaction transaction(store);
  append_blocks(transaction, batch.blocks);
  save_buckets(transaction, batch.buckets);
  batch.rows->save(transaction);
  save_seen_ids(transaction, batch.seen, batch.progress.time);
  save_progress(transaction, batch.progress);
  if (batch.expiry) batch.warnings = remove_expired(transaction, *batch.expiry);
  WEIR_CRASH_POINT("commit.written");
  transaction.commit();
  WEIR_CRASH_POINT("commit.synced");
  batch.commit_time = std::chrono::steady_clock::now() - start;
}

}  // namespace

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

  // A failed transaction is rolled back whole, and the next attempt writes every page afresh.
  bool write_until_done(Batch& batch, const std::stop_token& stop) const {
    for (auto pause = 10ms; !stop.stop_requested(); pause = std::min(pause * 2, 500ms)) {
      try {
        write(store, batch);
        return true;
      } catch (const core::Failure& failure) {
        hooks.failed(failure);
      }
      std::this_thread::sleep_for(pause);
    }
    return false;
  }

  const Store& store;
  Hooks hooks;
  Queue submitted;
  Queue committed;
  std::jthread thread{[this](const std::stop_token& stop) { run(stop); }};
};

Committer::Committer(const Store& store, Hooks hooks)
    : thread_(std::make_unique<Thread>(store, std::move(hooks))) {}

Committer::~Committer() {
  thread_->submitted.enqueue(nullptr);
  thread_->thread.request_stop();
  thread_->thread.join();  // a hook may still call `take_committed`
}

void Committer::submit(std::unique_ptr<Batch> batch) {
  if (!thread_->submitted.enqueue(std::move(batch))) throw std::bad_alloc();
}

std::unique_ptr<Batch> Committer::take_committed() {
  std::unique_ptr<Batch> batch;
  thread_->committed.try_dequeue(batch);
  return batch;
}

}  // namespace weir::persist
