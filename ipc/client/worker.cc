#include "weir/worker.h"

#include <map>
#include <thread>

#include "core/base/crash_point.h"
#include "ipc/client/reporting.h"
#include "ipc/client/tx_reporter.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_groups.h"
#include "ipc/shm/tx_nodes.h"
#include "ipc/wire/tx.h"

namespace weir {

using namespace std::chrono_literals;
using core::raw;
using core::TxReport;
using Kind = StepResult::Kind;

struct Step::State {
  const ipc::Board& board;
  ipc::TxReporter& reporter;
  ipc::Job& job;
  core::TxState tx;
  std::uint64_t index = tx.frames.back().step;
  const core::Action* action = nullptr;

  [[nodiscard]] std::uint64_t steps_done() const { return index - tx.frames.back().step; }
  void report(TxReport::Outcome outcome, core::Duration delay, std::string_view text,
              std::string_view data) const {
    reporter.add(board.header.plane_id, job,
                 {.id = tx.id,
                  .run = job.run,
                  .revision = tx.revision,
                  .steps = steps_done(),
                  .outcome = outcome,
                  .delay = delay,
                  .text = text.substr(0, core::max_error_size),
                  .data = data});
  }
};

struct Worker::State {
  std::shared_ptr<ipc::Client> client;
  std::string group;
  std::string version;
  std::map<std::string, StepType, std::less<>> types{};
  std::atomic<bool> stopping{false};
  std::atomic<ipc::Shared32*> bell{nullptr};  // the one that its threads sleep on
  std::atomic<std::uint32_t> tone{0};         // by which `stop` wakes them
};

namespace {

static_assert(raw(Kind::checkpoint) - 1 == raw(TxReport::Outcome::carry_on) &&
              raw(Kind::call) - 1 == raw(TxReport::Outcome::call));

// One thread of a worker, on one set of segments.
class WorkerThread {
 public:
  WorkerThread(Worker::State& worker, ipc::TxReporter& reporter,
               std::shared_ptr<ipc::Attachment> attachment)
      : worker_(worker),
        reporter_(reporter),
        attachment_(std::move(attachment)),
        segments_(*attachment_->segments),
        board_(segments_.board()),
        clock_(board_) {}

  // Returns when the worker stops, or the segments are replaced.
  void work() {
    ipc::Shared32& bell = segments_.roster().group_bell;
    while (true) {
      const std::uint32_t rings = listen_to(bell);
      if (worker_.stopping) return;
      const auto group = ipc::find_group(board_, worker_.group);
      const bool stays = group ? serve(*group) : rest(bell, rings, ipc::tone_of(worker_.group));
      reporter_.send_now();
      if (!stays) return;
    }
  }

 private:
  // True if it ends because the group has been removed.
  bool serve(const ipc::FoundGroup& group) {
    ipc::Shared32& bell = segments_.roster().doors[raw(group.id)].bell;
    while (true) {
      const std::uint32_t rings = listen_to(bell);
      if (worker_.stopping || board_.state.load() == ipc::PlaneState::retired)
        return rest(bell, rings, 0);
      if (!group.stands()) return true;
      if (auto job = ipc::claim_job(segments_, group, attachment_->owner, clock_.now())) {
        WEIR_CRASH_POINT("claim.taken");
        reporter_.send_soon();
        run_job(*job);
        continue;
      }
      reporter_.send_now();
      ipc::show_waiting(segments_, group, attachment_->owner);
      if (!rest(bell, rings, 0)) return false;
      WEIR_CRASH_POINT("claim.woken");
    }
  }

  // Call it before looking at `stopping`, so that `stop` either is seen or rings this bell.
  [[nodiscard]] std::uint32_t listen_to(ipc::Shared32& bell) const {
    if (worker_.bell.load() != &bell) worker_.bell = &bell;
    return bell.load();
  }

  // False if the thread must leave these segments. Nobody rings when their files are removed, or
  // for a job whose woken worker died while the daemon was down, so the sleep has an end.
  [[nodiscard]] bool rest(const ipc::Shared32& bell, std::uint32_t seen,
                          std::uint32_t tones) const {
    if (is_leaving()) return false;
    const bool retired = board_.state.load() == ipc::PlaneState::retired;
    ipc::await_bell(bell, seen, tones | worker_.tone, retired ? 100ms : 2000ms);
    return !is_leaving();
  }

  [[nodiscard]] bool is_leaving() const {
    return worker_.stopping || worker_.client->segments_to_read() != &segments_;
  }

  void run_job(ipc::Job& job) try {
    auto state = load_state(job);
    const core::Pipeline* const pipeline =
        state ? load_pipeline(state->frames.back().pipeline, job) : nullptr;
    // Only a stray write to the queues can bring a job of another group.
    if (worker_.stopping || (pipeline != nullptr && pipeline->group != worker_.group)) {
      job.hand_back();
    } else if (state && pipeline != nullptr) {
      Step::State step{board_, reporter_, job, *std::move(state)};
      run_steps(step, *pipeline);
    }
  } catch (const core::Failure&) {
    return;  // the claim runs out, so a state that cannot be read ends as `internal-error`
  }

  // Sends the request once, and awaits its answer through any slowness or outage of the daemon.
  // Empty if the job is no longer to be run.
  [[nodiscard]] std::optional<std::string> ask(ipc::Verb verb, const std::string& request,
                                               ipc::Job& job) const {
    ipc::Channel& channel = worker_.client->channel();
    std::shared_ptr<ipc::Channel::Call> call;
    while (job.beat() && !worker_.stopping && !segments_.superseded()) {
      const ipc::Deadline next_beat = ipc::deadline_after(ipc::Job::beat_interval);
      try {
        if (!call) call = channel.post(verb, request);
        if (!channel.await_answer(*call, next_beat)) continue;
        if (segments_.superseded()) break;  // the answer may be from another store
        return std::string(channel.await(*call, next_beat));
      } catch (const core::Failure& failure) {
        if (failure.kind() != core::Failure::Kind::unavailable) throw;
        call.reset();  // it was refused
        std::this_thread::sleep_until(next_beat);
      }
    }
    return std::nullopt;
  }

  [[nodiscard]] std::optional<core::TxState> load_state(ipc::Job& job) const {
    if (const auto cached = ipc::read_cached(board_, job.transaction, {})) {
      if (core::TxState state = core::TxState::decode(cached->bytes); state.is_on(job.run))
        return state;
    }
    auto fetched =
        ipc::read_fetched(ask(ipc::Verb::tx_get, core::packed(job.transaction), job).value_or(""));
    if (!fetched || !fetched->first.is_on(job.run)) return std::nullopt;
    return std::move(fetched->first);
  }

  // Null if the job is no longer to be run.
  const core::Pipeline* load_pipeline(core::PipelineVersion version, ipc::Job& job) {
    if (const auto found = pipelines_.find(version); found != pipelines_.end())
      return &found->second;
    const auto bytes = ask(ipc::Verb::tx_pipeline, core::packed(version), job);
    if (!bytes) return nullptr;
    if (pipelines_.size() >= 1024) pipelines_.clear();
    return &(pipelines_[version] = core::Pipeline::decode(*bytes));
  }

  void run_steps(Step::State& step, const core::Pipeline& pipeline) const {
    const core::TxFrame& frame = step.tx.frames.back();
    bool changed = false;
    StepResult result;
    while (result.kind == Kind::succeed) {
      if (!step.job.begin_step(step.index, clock_.now())) return;
      step.action = &frame.action(pipeline, step.index);
      result = run_step(step);
      changed |= !result.data.empty();
      if (!result.data.empty()) step.tx.data = std::move(result.data);
      if (result.kind <= Kind::sleep) ++step.index;
      if (result.kind == Kind::succeed && (step.index == frame.end || worker_.stopping))
        result.kind = Kind::checkpoint;
    }
    WEIR_CRASH_POINT("claim.steps_run");
    step.report(static_cast<TxReport::Outcome>(raw(result.kind) - 1), result.time, result.text,
                changed ? std::string_view(step.tx.data) : "");
  }

  StepResult run_step(Step::State& step) const try {
    const auto type = worker_.types.find(step.action->type);
    if (type == worker_.types.end()) {
      return StepResult::fail(core::concat("the worker of group ", worker_.group,
                                           " has no step type ", core::quote(step.action->type)));
    }
    StepResult result = type->second(Step(step));
    if (result.data.size() <= max_data_size) return result;
    return StepResult::fail(core::concat("the step's output has ", result.data.size(),
                                         " bytes, and the limit is ", max_data_size));
  } catch (const std::exception& error) {
    return StepResult::retry(error.what());
  }

  Worker::State& worker_;
  ipc::TxReporter& reporter_;
  std::shared_ptr<ipc::Attachment> attachment_;
  const ipc::Segments& segments_;
  ipc::Board& board_;
  ipc::PlaneClock clock_;
  std::map<core::PipelineVersion, core::Pipeline> pipelines_;
};

// The worker's entry among the nodes, kept up through replacements of the segments.
class NodeRegistration {
 public:
  NodeRegistration(Worker::State& worker, unsigned threads)
      : client_(*worker.client), node_{{}, worker.group, worker.version, threads, {}} {
    for (const auto& [name, type] : worker.types) {
      node_.step_types.push_back(name);
    }
    ipc::reporting([&] { enter(); });
  }
  NodeRegistration(const NodeRegistration&) = delete;
  NodeRegistration& operator=(const NodeRegistration&) = delete;
  ~NodeRegistration() {
    if (posted_ != nullptr) posted_->owner.store(0);
  }

  void renew() try {
    if (client_.segments_to_read() != segments_) enter();
  } catch (const core::Failure&) {
    segments_ = nullptr;  // it works unlisted, and tries again
  }

 private:
  void enter() {
    const auto attachment = client_.attachment_to_read();
    if (!attachment) return;
    node_.owner = attachment->owner;
    posted_ = &ipc::register_node(*attachment->segments, node_);
    segments_ = attachment->segments.get();
  }

  ipc::Client& client_;
  ipc::Node node_;
  const ipc::Segments* segments_ = nullptr;
  ipc::PostedNode* posted_ = nullptr;
};

}  // namespace

Worker::Worker(const Transactions& transactions, std::string_view group, std::string_view version)
    : state_(
          std::make_unique<State>(transactions.client_, std::string(group), std::string(version))) {
  ipc::reporting([&] { core::check_name("a group", group); });
}

Worker::~Worker() = default;

void Worker::add(std::string_view name, StepType type) {
  if (const std::string fault = core::name_fault("a step type", name); !fault.empty())
    throw Error(Error::Code::bad_input, fault);
  state_->types.insert_or_assign(std::string(name), std::move(type));
}

void Worker::run(unsigned threads) {
  if (threads < 1 || threads > 512)
    throw Error(Error::Code::bad_input, "a worker has 1 to 512 threads");
  NodeRegistration registration(*state_, threads);
  state_->tone = 1U << (ipc::random_id() % 32);
  ipc::TxReporter reporter(*state_->client, state_->stopping);
  std::atomic<unsigned> working = threads;
  const auto work = [&] {
    while (!state_->stopping) {
      if (auto attachment = state_->client->attachment_to_read()) {
        WorkerThread(*state_, reporter, std::move(attachment)).work();
      } else {
        std::this_thread::sleep_for(100ms);
      }
    }
    if (--working == 0) reporter.close();
  };
  std::vector<std::jthread> pool;
  try {
    while (pool.size() < threads) {
      pool.emplace_back(work);
    }
  } catch (const std::system_error&) {
    stop();
    throw;
  }
  while (reporter.send_some()) {
    registration.renew();
  }
}

void Worker::stop() noexcept {
  state_->stopping = true;
  if (ipc::Shared32* bell = state_->bell) ipc::ring_tones(*bell, state_->tone);
}

std::uint64_t Step::transaction() const noexcept { return raw(state_.tx.id); }
std::string_view Step::data() const noexcept { return state_.tx.data; }
std::string_view Step::config() const noexcept { return state_.action->config; }
std::uint64_t Step::attempt() const noexcept {
  return 1 + (state_.index <= state_.tx.failing_step ? state_.tx.failures : 0);
}
bool Step::revoked() const noexcept { return !state_.job.held(); }

// The time keeps apart two transactions that a restored store gave the same number.
std::string Step::idempotency_key() const {
  return core::concat(state_.board.store_id % 1'000'000'000'000, "-",
                      core::to_millis(state_.tx.first_started), "-", raw(state_.tx.origin), "-",
                      state_.tx.frames.back().serial, "-", state_.index);
}

std::optional<std::string_view> Step::switch_value(std::string_view name) const noexcept {
  const auto found = std::ranges::find(state_.tx.switches, name, &core::Switch::name);
  if (found == state_.tx.switches.end()) return std::nullopt;
  return found->value;
}

std::optional<Step::Child> Step::child() const noexcept {
  const std::optional<bool> failed = state_.tx.child_failed;
  if (!failed || state_.steps_done() != 0) return std::nullopt;
  return Child{*failed, state_.tx.child_error};
}

void Step::report_progress(std::string_view report) const {
  if (report.size() > core::max_progress_size) {
    throw Error(Error::Code::bad_input,
                core::concat("a progress report is at most ", core::max_progress_size, " bytes"));
  }
  state_.report(TxReport::Outcome::progress, {}, {}, report);
}

}  // namespace weir
