#pragma once

// The thread that reads the lanes and builds batches. While the persistence thread commits one
// batch, this one builds the next.

#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <type_traits>

#include "persist/committer.h"
#include "tools/daemon/engine.h"
#include "tools/daemon/task_queue.h"

namespace weir::tools {

class Sequencer {
 public:
  Sequencer(const Recovered& from, const persist::Store& store, const Config& config);
  Sequencer(const Sequencer&) = delete;
  Sequencer& operator=(const Sequencer&) = delete;
  ~Sequencer();

  // Runs `work` on the sequencer's thread, after all that was accepted before this call, and
  // returns its result once all up to there is published. `on_published` runs while the store holds
  // exactly that much. Throws `unavailable` if the store is not committing.
  template <typename Work>
  auto run(const Work& work, std::function<void()> on_published = {}) {
    using Result = std::invoke_result_t<Work, Engine&>;
    if constexpr (std::is_void_v<Result>) {
      await([&] { work(engine_); }, std::move(on_published));
    } else {
      Result result{};
      await([&] { result = work(engine_); }, std::move(on_published));
      return result;
    }
  }

  [[nodiscard]] Switchboard& switchboard() { return switchboard_; }

 private:
  // What is left to do for a batch once it is committed.
  struct Sequel {
    std::vector<core::CellId> evicted;
    std::vector<ChannelAnswer> answers;
  };

  void await(std::function<void()> work, std::function<void()> on_published);
  void loop(const std::stop_token& stop);
  bool turn(ipc::Deadline now);
  void serve_requests(std::size_t most_changed);
  void hand_back();
  void conclude(const persist::Batch& batch);
  void tick(ipc::Deadline now);
  [[nodiscard]] bool should_cut(ipc::Deadline now) const;
  void cut(ipc::Deadline now);
  void fill(persist::Batch& batch, ipc::Deadline now);
  void publish(const persist::Batch& batch, const std::vector<ipc::LaneCursor>& cursors) const;
  void report_failure(const core::Failure& failure) const;
  std::chrono::nanoseconds plan_rest(std::uint32_t rings, ipc::Deadline now);
  void look_for_expired();

  const persist::Store& store_;
  ipc::Board& board_;
  ipc::Roster& roster_;
  std::mutex at_work_;  // held by whichever thread uses the engine and the counts below
  Engine engine_;
  TaskQueue tasks_;
  Switchboard switchboard_{roster_.doorbell};

  std::deque<ChannelRequest> requests_;  // taken, and not yet served
  persist::Progress progress_;           // of the last batch
  std::deque<Sequel> committing_;        // for each batch submitted
  std::size_t records_ = 0;              // in slots, read since the last batch
  bool hurried_ = false;
  bool warned_of_removal_ = false;
  std::uint32_t naps_;
  std::uint32_t rings_at_nap_ = 0;
  ipc::Deadline last_cut_;
  ipc::Deadline last_record_;
  ipc::Deadline next_tick_;
  ipc::Deadline asleep_since_;

  persist::Committer committer_;
  std::jthread thread_;
};

}  // namespace weir::tools
