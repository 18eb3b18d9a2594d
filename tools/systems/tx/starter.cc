#include "tools/systems/tx/starter.h"

#include <fmt/core.h>

#include "ipc/wire/tx.h"
#include "tools/engine/stored_replies.h"
#include "tools/formats/json_text.h"

namespace weir::tx {
namespace {

using persist::tx_staging;

constexpr std::size_t max_starts = 100'000;
// A request with more of either is large.
constexpr std::size_t most_starts_at_once = 4096;
constexpr std::size_t most_bytes_at_once = 4U << 20U;
// A slice of a large request ends at whichever it reaches first.
constexpr std::size_t starts_checked_per_slice = 8192;
constexpr std::size_t starts_filed_per_slice = 2048;
constexpr std::size_t start_bytes_per_slice = 1U << 20U;

// Calls `take`, which reads one start, until a slice is full or nothing is left. Returns the bytes
// that were read.
std::size_t read_slice(std::string_view starts, std::size_t most,
                       const engine::Allowance& allowance, const auto& take) {
  const std::size_t most_bytes = std::min(start_bytes_per_slice, allowance.bytes());
  core::ByteReader in(starts);
  const auto taken = [&] { return starts.size() - in.rest().size(); };
  for (; most > 0 && !in.done() && taken() < most_bytes; --most) {
    take(in);
  }
  return taken();
}

bool is_large_request(std::string_view request) {
  if (request.size() > most_bytes_at_once) return true;
  core::ByteReader in(request);
  for (std::size_t left = most_starts_at_once; left > 0 && !in.done(); --left) {
    ipc::read_start(in);
  }
  return !in.done();
}

}  // namespace

void check_json(std::string_view label, std::string_view json, std::size_t most) {
  if (json.size() > most)
    throw core::bad_input(
        fmt::format("{} has {} bytes, and the limit is {}", label, json.size(), most));
  if (const std::string fault = formats::json_fault(json); !fault.empty()) {
    throw core::bad_input(fmt::format("{} is not valid JSON: {}", label, fault));
  }
}

Starter::Starter(engine::Context& context, const Outbox& outbox, Definitions& definitions,
                 Books& books, const Keys& keys, const Config& config)
    : draft_(context.draft),
      seen_(context.seen),
      batches_(context.batches),
      outbox_(outbox),
      definitions_(definitions),
      books_(books),
      keys_(keys),
      external_id_window_(config.external_id_window),
      retention_(config.retention) {}

void Starter::recover() {
  auto staged = tx_staging.resume(draft_);
  if (!staged) return;
  for (core::ByteReader in(std::string_view(staged->request).substr(staged->filed_bytes));
       !in.done();) {
    if (in.number() != 0) continue;  // a repeat
    definitions_.pin(in.number<core::PipelineVersion>());
    ipc::read_start(in);
  }
  large_ = LargeRequest{*std::move(staged)};
}

void Starter::configure(const Config& config) {
  external_id_window_ = config.external_id_window;
  retention_ = config.retention;
}

std::optional<std::string> Starter::start(std::string_view reply_key, std::string_view request,
                                          core::Instant now) {
  if (has_begun(reply_key)) return std::nullopt;
  if (is_large_request(request)) {
    if (auto result = engine::stored_result(draft_, reply_key)) return result;
    if (!large_) large_ = LargeRequest{{std::string(reply_key), {}}, std::string(request)};
    return std::nullopt;
  }
  std::vector<Arrival> arrivals;
  for (core::ByteReader in(request); !in.done();) {
    arrivals.push_back(check_next(in, arrivals.size(), now));
  }
  std::string result;
  for (const Arrival& arrival : arrivals) {
    admit(arrival, now, result);
  }
  return result;
}

Started Starter::start_one(const ipc::WholeStart& start, core::Instant now) {
  std::string result;
  admit(check(start, now), now, result);
  core::ByteReader in(result);
  return {.id = in.number(), .duplicate = in.number<bool>()};
}

void Starter::carry_on(core::Instant now, const engine::Allowance& allowance) {
  const std::uint64_t building = batches_.being_built();
  if (!large_ || std::exchange(sliced_in_, building) == building) return;
  if (large_->request.empty()) {
    file_slice(large_->staged, now, allowance);
    return;
  }
  try {
    check_slice(*large_, now, allowance);
  } catch (const core::Failure& failure) {
    finish(failure.encode());
  }
}

void Starter::check_slice(LargeRequest& large, core::Instant now,
                          const engine::Allowance& allowance) {
  std::string part;
  const auto check_and_copy = [&](core::ByteReader& in) {
    const Arrival arrival = check_next(in, large.checked_starts++, now);
    core::pack(part, arrival.earlier.value_or(0));
    if (arrival.earlier) return;
    definitions_.pin(arrival.pipeline->version);
    core::pack(part, arrival.pipeline->version);
    ipc::append_start(part, arrival.start);
  };
  large.checked_bytes += read_slice(std::string_view(large.request).substr(large.checked_bytes),
                                    starts_checked_per_slice, allowance, check_and_copy);
  tx_staging.add_to_request(draft_, part);
  large.staged.request += part;
  if (large.checked_bytes == large.request.size()) std::string().swap(large.request);
}

void Starter::file_slice(persist::StagedRequest& staged, core::Instant now,
                         const engine::Allowance& allowance) {
  std::string part;
  const auto file = [&](core::ByteReader& in) {
    ++staged.filed_items;
    if (const std::uint64_t earlier = in.number(); earlier != 0) {
      admit({{}, nullptr, earlier}, now, part);
      return;
    }
    const core::Pipeline& pipeline = definitions_.at(in.number<core::PipelineVersion>());
    const ipc::WholeStart start = ipc::read_start(in);
    // Another caller may have used its external id since the check.
    admit({start, &pipeline, find(start.owner, start.external_id, now)}, now, part);
  };
  staged.filed_bytes +=
      read_slice(std::string_view(staged.request).substr(staged.filed_bytes),
                 std::min(starts_filed_per_slice, allowance.items()), allowance, file);
  staged.result += part;
  if (staged.filed_bytes == staged.request.size()) {
    finish(ipc::answer_ok + staged.result);
  } else {
    tx_staging.add_to_result(draft_, staged, part);
  }
}

void Starter::finish(std::string_view answer) {
  if (large_) tx_staging.finish(draft_, large_->staged.reply_key, answer);
  large_.reset();
  definitions_.unpin_all();
}

persist::IdHash Starter::external_key(std::string_view owner, std::string_view id) const {
  return seen_.hash('t', core::packed(owner, id));
}

std::optional<std::uint64_t> Starter::find(std::string_view owner, std::string_view id,
                                           core::Instant now) {
  return id.empty() ? std::nullopt : seen_.find(external_key(owner, id), now);
}

Starter::Arrival Starter::check_next(core::ByteReader& in, std::size_t index, core::Instant now) {
  const ipc::WholeStart start = ipc::read_start(in);
  if (index == max_starts)
    throw core::bad_input(fmt::format("a batch is at most {} starts; split it", max_starts));
  try {
    return check(start, now);
  } catch (const core::Failure& failure) {
    if (index == 0 && in.done()) throw;
    throw core::Failure(failure.kind(),
                        fmt::format("start {}: {}; none was started", index, failure.what()));
  }
}

Starter::Arrival Starter::check(const ipc::WholeStart& start, core::Instant now) {
  if (!start.owner.empty()) core::check_key("the owner", start.owner);
  if (!start.external_id.empty()) core::check_key("the external id", start.external_id);
  if (!start.key.empty()) core::check_key("the key", start.key);
  if (start.priority < -core::max_priority || start.priority > core::max_priority) {
    throw core::bad_input(fmt::format("the priority is {0}, and must be from -{1} to {1}",
                                      start.priority, core::max_priority));
  }
  // A repeat finds the first, even if its pipeline has gone since.
  if (const auto earlier = find(start.owner, start.external_id, now))
    return {start, nullptr, earlier};
  if (!start.key.empty()) keys_.check_room();
  check_json("the data", start.data, core::max_tx_data);
  if (!start.webhook.empty()) outbox_.check_allowed(start.webhook);
  return {start, &definitions_.current(start.pipeline)};
}

void Starter::admit(Arrival arrival, core::Instant now, std::string& result) {
  const ipc::WholeStart& start = arrival.start;
  const core::TxId id = books_.next_id();
  if (!arrival.earlier && !start.external_id.empty()) {
    arrival.earlier = seen_.add(
        {external_key(start.owner, start.external_id), core::raw(id), now + external_id_window_},
        now);
  }
  core::pack(result, arrival.earlier.value_or(core::raw(id)), arrival.earlier.has_value());
  if (arrival.earlier) return;
  LoadedTx tx{{.id = id,
               .created = now,
               .first_started = now,
               .origin = id,
               .report_progress = start.report_progress,
               .report_status = start.report_status,
               .owner = std::string(start.owner),
               .external_id = std::string(start.external_id),
               .webhook = std::string(start.webhook),
               .data = std::string(start.data),
               .key = std::string(start.key),
               .priority = static_cast<int>(start.priority),
               .group_name = arrival.pipeline->group}};
  if (start.delay > Timeout{}) tx.state.due = now + start.delay;  // so that its key can tell
  if (!start.external_id.empty() && external_id_window_ > retention_)
    tx.state.kept_from = now + external_id_window_ - retention_;
  books_.change(tx, core::TxKind::start, now,
                [&](core::TxRules& rules) { rules.start(*arrival.pipeline, start.delay); });
  ++books_.counts()[core::Metric::tx_starts];
}

}  // namespace weir::tx
