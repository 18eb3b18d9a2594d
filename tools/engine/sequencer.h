#pragma once

// The thread that reads the lanes, runs requests and tasks, and builds batches. While the
// persistence thread commits one batch, this one builds the next.

#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "persist/commit/committer.h"
#include "tools/engine/engine.h"
#include "tools/engine/gathering.h"
#include "tools/engine/recovery.h"
#include "tools/engine/store_health.h"
#include "tools/engine/task_queue.h"
#include "tools/engine/tasks.h"

namespace weir::engine {

class Sequencer final : public TaskRunner {
 public:
  // It only wires its parts together. The systems must outlive it.
  Sequencer(const Recovered& from, Context& context, std::vector<System*> systems);
  Sequencer(const Sequencer&) = delete;
  Sequencer& operator=(const Sequencer&) = delete;
  ~Sequencer() override { stop(); }

  // Call these once each, in this order. See Engine::recover. No task may be given before `start`.
  void recover(const Recovered& from);
  void start();

  // Ends both threads. No hook of a system runs afterwards, and no task may be given.
  void stop();

  // From now on, whoever waits for a store that is not committing gets `in_doubt`. For the
  // daemon's end: the next one carries on from what the store and the lanes hold.
  void stop_waiting() { stopping_.store(true); }

  bool await(TaskKind kind, std::function<void()> work,
             std::function<void()> on_published) override;
  [[nodiscard]] bool reloading() const override { return reloading_.load(); }
  void await_reload() override { std::ignore = begin_change(); }

  [[nodiscard]] ChannelQueue& channel() { return channel_; }

 private:
  friend class Lifecycle;
  friend class Service;

  // The answers that wait for a batch.
  struct Waiting {
    std::size_t work = 0;  // see Gathering
    std::vector<ChannelAnswer> answers;
  };

  // For Lifecycle and Service, which may call them from any thread.
  [[nodiscard]] Tasks<Engine> tasks() { return {*this, engine_}; }
  [[nodiscard]] const SystemList& systems() const { return engine_.systems; }
  [[nodiscard]] const ipc::Segments& segments() const { return context_.segments; }
  [[nodiscard]] const persist::Store& store() const { return context_.store; }
  [[nodiscard]] StoreHealth& health() { return health_; }
  void count(core::Metric metric, std::uint64_t number) { engine_.gauges.count(metric, number); }
  std::unique_lock<std::mutex> begin_change() { return health_.lock_unless_stuck(changing_); }
  void set_reloading(bool reloading) { reloading_.store(reloading); }

  void loop(const std::stop_token& stop);
  bool turn(ipc::Deadline now);
  void follow_room();
  void renew_ration();
  std::size_t take_records(ipc::Deadline now);
  std::size_t run_commands();
  void stand_in();
  void conclude(const persist::Batch& batch);
  void tick(ipc::Deadline now);
  [[nodiscard]] bool is_gathering(ipc::Deadline now);
  [[nodiscard]] bool should_cut(ipc::Deadline now) const;
  std::vector<std::shared_ptr<Task>> take_ready_tasks();
  void cut(ipc::Deadline now);
  void fill(persist::Batch& batch, ipc::Deadline now);
  void publish(const persist::Batch& batch, const ipc::LaneCursors& cursors);
  void report_failure(const core::Failure& failure);
  std::chrono::nanoseconds plan_rest(std::uint32_t rings, ipc::Deadline now);
  [[nodiscard]] std::optional<persist::Expiry> expiry() const;
  void look_for_expired();

  Context& context_;
  ipc::Board& board_;
  ipc::Roster& roster_;
  StoreHealth health_;

  std::mutex changing_;  // see Lifecycle::begin_change
  std::atomic<bool> reloading_{false};
  std::atomic<bool> stopping_{false};
  TaskQueue tasks_;
  TaskQueue looks_;
  ChannelQueue channel_{roster_.doorbell, [this] { stand_in(); }};

  std::mutex at_work_;  // held by whichever thread uses the systems or the members below
  Engine engine_;
  // Tasks that wait until the lanes are read up to `lane_heads_`, which takes more than one batch
  // when the disk is nearly full.
  std::vector<std::shared_ptr<Task>> taken_;
  std::vector<ipc::Position> lane_heads_;
  persist::Progress progress_;      // of the last batch
  std::deque<Waiting> committing_;  // for each batch that is submitted and not yet concluded
  Gathering gathering_;
  std::size_t records_ = 0;  // in slots, read since the last batch
  bool admitting_ = true;    // false while the disk is full: new changes stay in their lanes
  bool hurried_ = false;
  bool warned_of_removal_ = false;
  std::uint32_t naps_;
  std::uint32_t rings_at_nap_ = 0;
  std::chrono::nanoseconds last_commit_time_{};
  ipc::Deadline last_cut_;
  ipc::Deadline last_record_;
  ipc::Deadline next_tick_;
  ipc::Deadline asleep_since_;
  std::optional<ipc::Deadline> asleep_until_;  // empty unless its own thread is asleep

  persist::Committer committer_;
  std::jthread thread_;
};

}  // namespace weir::engine
