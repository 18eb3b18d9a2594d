#include "weir/worker.h"

#include <map>
#include <thread>

#include "core/base/crash_point.h"
#include "core/tx/rules.h"
#include "ipc/client/built_in_steps.h"
#include "ipc/client/reporting.h"
#include "ipc/client/step_room.h"
#include "ipc/client/step_state.h"
#include "ipc/client/step_tokens.h"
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

struct Worker::State {
  std::shared_ptr<ipc::Client> client;
  Plane plane;
  std::string group;
  std::string version;
  ipc::StepTypes types{};
  ipc::StepTypes built_in = ipc::built_in_steps();  // those in `types` come first
  std::atomic<bool> stopping{false};
  std::atomic<ipc::Shared32*> bell{nullptr};  // the one that its threads sleep on
  std::atomic<std::uint32_t> tone{0};         // by which `stop` wakes them
};

namespace {

static_assert(raw(Kind::checkpoint) - 1 == raw(TxReport::Outcome::carry_on) &&
              raw(ipc::fan_out) - 1 == raw(TxReport::Outcome::fan_out));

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
        clock_(board_),
        tokens_(worker.plane, board_) {
    for (const ipc::StepTypes* types : {&worker.types, &worker.built_in}) {
      for (const auto& [name, type] : *types) {
        search_.types.push_back(core::tag_of_type(name));
      }
    }
    std::ranges::sort(search_.types);
  }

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
      if (seat_.is_room_closed()) {
        reporter_.send_now();
        std::this_thread::sleep_for(10ms);
        continue;
      }
      if (auto job = ipc::claim_job(segments_, group, search_, attachment_->owner, clock_.now())) {
        WEIR_CRASH_POINT("claim.taken");
        reporter_.send_soon();
        run_job(*job, *group.posted);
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

  void run_job(ipc::Job& job, const ipc::PostedGroup& group) try {
    auto state = load_state(job);
    const core::Pipeline* const pipeline =
        state ? load_pipeline(state->frames.back().pipeline, job) : nullptr;
    const bool alone = state && state->rare.shared_deaths >= core::TxRules::deaths_until_alone;
    // Only a stray write to the queues can bring a job of another group.
    const bool mine = pipeline != nullptr && pipeline->group == worker_.group;
    if (state && mine && !worker_.stopping && seat_.enter(job, alone, worker_.stopping)) {
      const std::unique_ptr<ipc::StepSeat, ipc::StepSeat::Leave> seated(&seat_);
      Step::State step{board_, reporter_, job, *std::move(state)};
      run_steps(step, *pipeline, group.rate.load());
      if (alone) reporter_.send_now();  // the next job may kill the process
      return;
    }
    if (worker_.stopping || (pipeline != nullptr && !mine)) job.hand_back();
    if (!state || !job.held()) {  // a cancelled transaction may be waiting to hear of this run
      reporter_.add(board_.header.plane_id, job,
                    {.id = job.transaction, .run = job.run, .outcome = TxReport::Outcome::let_go});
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

  // Null if the worker lacks it.
  [[nodiscard]] const Worker::StepType* type_named(std::string_view name) const {
    for (const ipc::StepTypes* types : {&worker_.types, &worker_.built_in}) {
      if (const auto found = types->find(name); found != types->end()) return &found->second;
    }
    return nullptr;
  }

  // Why the next step cannot run here and now, as the report that says so.
  std::optional<TxReport> obstacle(Step::State& step, std::uint64_t group_rate, core::Instant now) {
    if (type_named(step.action->type) == nullptr) return TxReport{};
    if (!step.job.begin_step(step.index, now))
      return TxReport{.outcome = TxReport::Outcome::let_go};
    const bool owes_group =
        step.steps_done() == 0 && !step.tx.has_token && step.tx.compensation() == nullptr;
    return tokens_.take(step.tx, *step.action, owes_group ? group_rate : 0);
  }

  // A step that has a compensation is published at once, so that no crash can hide that it ran.
  void run_steps(Step::State& step, const core::Pipeline& pipeline, std::uint64_t group_rate) {
    const core::TxFrame& frame = step.tx.frames.back();
    bool changed = false;
    StepResult result;
    std::optional<TxReport> report;
    times_.clear();
    while (true) {
      const core::Instant now = clock_.now();
      core::pack(times_, core::to_millis(now));
      if (result.kind != Kind::succeed) break;
      step.action = &frame.action(pipeline, step.index);
      report = obstacle(step, group_rate, now);
      if (report) break;
      result = run_step(step);
      changed |= !result.data.empty();
      if (!result.data.empty()) step.tx.data = std::move(result.data);
      const bool undoable = pipeline.steps[step.index].compensation.has_value();
      if (result.kind <= Kind::sleep || result.kind > ipc::fan_out) ++step.index;
      if (result.kind == Kind::succeed && (step.index == frame.end || undoable || worker_.stopping))
        result.kind = Kind::checkpoint;
    }
    step.job.end_steps();
    WEIR_CRASH_POINT("claim.steps_run");
    if (!report) {
      report = {.outcome = static_cast<TxReport::Outcome>(raw(result.kind) - 1),
                .delay = result.time,
                .text = result.text};
    }
    if (changed) report->data = step.tx.data;
    report->times = times_;
    step.report(*report);
  }

  StepResult run_step(Step::State& step) const try {
    StepResult result = (*type_named(step.action->type))(Step(step));
    if (result.data.size() <= max_data_size) return result;
    std::string why = core::concat("the step's output has ", result.data.size(),
                                   " bytes, and the limit is ", max_data_size);
    return result.kind <= Kind::sleep ? ipc::bad_output(std::move(why))
                                      : StepResult::fail(std::move(why));
  } catch (const std::exception& error) {
    return StepResult::retry(error.what());
  }

  Worker::State& worker_;
  ipc::TxReporter& reporter_;
  std::shared_ptr<ipc::Attachment> attachment_;
  const ipc::Segments& segments_;
  ipc::Board& board_;
  ipc::PlaneClock clock_;
  ipc::StepTokens tokens_;
  ipc::JobSearch search_;
  ipc::StepSeat seat_;
  std::map<core::PipelineVersion, core::Pipeline> pipelines_;
  std::string times_;  // of the job that it is running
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
    : state_(std::make_unique<State>(transactions.client_, Plane(transactions.client_),
                                     std::string(group), std::string(version))) {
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

}  // namespace weir
