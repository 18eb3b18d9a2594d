#include "tools/engine/service.h"

#include <sys/stat.h>
#include <unistd.h>

#include <future>

#include "tools/engine/feed.h"
#include "tools/engine/sequencer.h"

namespace weir::engine {

Service::Service(Sequencer& sequencer)
    : sequencer_(sequencer), segments_(sequencer.segments()), store_(sequencer.store()) {}

bool Service::committing() const { return sequencer_.health().committing(); }

Allowance Service::allowance() const { return sequencer_.health().allowance(); }

void Service::check_writable() const {
  const StoreHealth& health = sequencer_.health();
  if (health.full() || !health.committing()) throw health.refusal();
}

void Service::check_committing() const {
  if (!committing()) throw sequencer_.health().refusal();
}

std::unique_lock<std::mutex> Service::lock_unless_stuck(std::mutex& mutex) const {
  return sequencer_.health().lock_unless_stuck(mutex);
}

void Service::count(core::Metric metric, std::uint64_t number) { sequencer_.count(metric, number); }

bool Service::publish_accepted(Patience patience) {
  const auto take_in_intents = [](Engine& engine) { engine.context.lanes.tend(); };
  return sequencer_.tasks().read(take_in_intents, patience).has_value();
}

bool Service::flush_indexes(Patience patience) {
  const Tasks<Engine> tasks = sequencer_.tasks();
  const auto round =
      tasks.read([](Engine& engine) { return engine.index_flush.request(); }, patience);
  const auto finished = [&](const Engine& engine) { return engine.index_flush.finished(*round); };
  return round && tasks.read_until(finished, patience);
}

ipc::FeedPage Service::read_feed(const ipc::FeedRequest& request) const {
  return read_feed_page(store_, sequencer_.systems(), request, segments_.board().published.load());
}

void Service::back_up(const ipc::Descriptor& file, const persist::Heartbeat& heartbeat) {
  struct stat status{};
  // A pipe that nobody reads would pin the snapshot for ever.
  if (::fstat(file.number(), &status) != 0 || !S_ISREG(status.st_mode)) {
    throw core::bad_input("a backup needs a regular file to write to");
  }
  publish_accepted();
  std::future<void> copy = std::async(std::launch::async, [&] { store_.copy_to(file.number()); });
  while (copy.wait_for(std::chrono::milliseconds{250}) != std::future_status::ready) {
    heartbeat(static_cast<std::uint64_t>(::lseek(file.number(), 0, SEEK_CUR)));
  }
  copy.get();
}

}  // namespace weir::engine
