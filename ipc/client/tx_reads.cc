// The calls that read transactions.

#include "core/tx/history.h"
#include "ipc/client/tx_asking.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_queues.h"
#include "weir/tx.h"

namespace weir {

using namespace std::chrono_literals;
using core::packed;
using core::raw;
using ipc::Deadline;
using ipc::deadline_after;
using ipc::reporting;
using ipc::Verb;

namespace {

struct SeenTx {
  core::TxState state;
  bool running = false;
  std::uint64_t step = 0;  // that its worker is at
};

std::optional<Transaction> shown(std::optional<SeenTx> seen) {
  if (!seen) return std::nullopt;
  return ipc::to_public(std::move(seen->state), seen->running);
}

// `read` gives the state and its offer, if there is such a transaction.
std::optional<SeenTx> with_claim(ipc::Client& client, const auto& read) {
  for (int tries_left = 3;; --tries_left) {
    auto found = read();
    if (!found) return std::nullopt;
    auto& [state, offer] = *found;
    const ipc::Segments* const segments = client.segments_to_read();
    if (segments == nullptr) return SeenTx{std::move(state)};
    const ipc::PostedClaim* const place = ipc::offer_of(*segments, state, offer);
    if (place == nullptr && segments->outgrown() && tries_left > 0) continue;
    if (place == nullptr) return SeenTx{std::move(state)};
    const ipc::Claim claim = ipc::Claim::of(place->claim.load());
    // If the offer has been freed since, the state is out of date, and its run would seem to have
    // gone back from `running` to `queued`.
    const bool current = claim.owner != ipc::Owner::nobody && place->run.load() == raw(state.run);
    if (current && claim.held()) return SeenTx{std::move(state), true, claim.step};
    if (current || tries_left == 0) return SeenTx{std::move(state)};
  }
}

auto fetch(ipc::Client& client, std::string request, Deadline deadline) {
  return reporting([&] {
    return ipc::read_fetched(client.channel().ask(Verb::tx_get, std::move(request), deadline));
  });
}

std::optional<SeenTx> look(ipc::Client& client, std::uint64_t id, Deadline deadline) {
  if (id == 0) return std::nullopt;
  return with_claim(client, [&] {
    if (const ipc::Segments* segments = client.segments_to_read()) {
      const auto cached = ipc::read_cached(segments->board(), core::TxId{id},
                                           ipc::PlaneClock(segments->board()).now());
      if (cached)
        return std::optional(std::pair{core::TxState::decode(cached->bytes), cached->offer});
    }
    return fetch(client, packed(id), deadline);
  });
}

std::optional<Transaction> await(ipc::Client& client, std::uint64_t id, Timeout wait,
                                 Timeout timeout, ipc::Tones tones, const auto& enough) {
  const Deadline end = deadline_after(wait);
  while (true) {
    const ipc::Segments* const segments = client.segments_to_read();
    const ipc::Shared32* const stripe =
        segments != nullptr ? &segments->board().states.stripes[ipc::stripe_of(core::TxId{id})]
                            : nullptr;
    const std::uint32_t version = stripe != nullptr ? stripe->load() : 0;
    auto transaction = shown(look(client, id, std::max(end, deadline_after(timeout))));
    if (!transaction || enough(*transaction) || Deadline::clock::now() >= end) return transaction;
    // It wakes now and then, since the segments may be replaced.
    while (stripe != nullptr && stripe->load() == version &&
           client.segments_to_read() == segments && Deadline::clock::now() < end) {
      ipc::futex_listen(*stripe, version, tones, std::min(end, deadline_after(500ms)));
    }
  }
}

}  // namespace

std::optional<Transaction> Transactions::status(std::uint64_t id, Timeout timeout) const {
  return shown(look(*client_, id, deadline_after(timeout)));
}

std::optional<Transaction> Transactions::find(std::string_view owner, std::string_view external_id,
                                              Timeout timeout) const {
  const Deadline deadline = deadline_after(timeout);
  return shown(with_claim(
      *client_, [&] { return fetch(*client_, packed(0, owner, external_id), deadline); }));
}

std::optional<Transaction> Transactions::await_end(std::uint64_t id, Timeout wait,
                                                   Timeout timeout) const {
  return await(*client_, id, wait, timeout, ipc::end_tone,
               [](const Transaction& now) { return now.finished(); });
}

std::optional<Transaction> Transactions::await_change(std::uint64_t id, std::uint64_t revision,
                                                      Timeout wait, Timeout timeout) const {
  return await(*client_, id, wait, timeout, ipc::all_tones,
               [&](const Transaction& now) { return now.revision > revision || now.finished(); });
}

std::optional<TxDetails> Transactions::details(std::uint64_t id, Timeout timeout) const {
  const Deadline deadline = deadline_after(timeout);
  std::optional<SeenTx> seen = look(*client_, id, deadline);
  if (!seen) return std::nullopt;
  if (ipc::needs_pipeline_to_show(seen->state, seen->step)) {
    try {
      const std::string pipeline = client_->channel().ask(
          Verb::tx_pipeline, packed(seen->state.frames.back().pipeline), deadline);
      ipc::show_at_step(seen->state, seen->step, core::Pipeline::decode(pipeline));
    } catch (const core::Failure&) {  // NOLINT(bugprone-empty-catch): it shows the published step
    }
  }
  return ipc::to_details(std::move(seen->state), seen->running);
}

std::optional<TxHistory> Transactions::history(std::uint64_t id, Timeout timeout) const {
  const std::string result = ipc::ask(*client_, Verb::tx_history, packed(id), timeout);
  if (result.empty()) return std::nullopt;
  return reporting([&] {
    core::ByteReader in(result);
    const std::string_view pipeline = in.text();
    const std::string_view input = in.text();
    const core::StepHistory steps = core::StepHistory::read(in.text());
    TxHistory history{.input = std::string(input), .dropped = steps.dropped, .attempts = {}};
    for (const core::StepAttempt& entry : steps.attempts) {
      history.attempts.push_back(
          {.pipeline = std::string(entry.pipeline.empty() ? pipeline : entry.pipeline),
           .step = entry.step + 1,
           .type = std::string(entry.type),
           .compensation = entry.compensation,
           .attempt = entry.attempt,
           .outcome = std::string(core::name_of(entry.outcome)),
           .error = std::string(entry.error),
           .started = entry.started,
           .ended = entry.ended,
           .times = entry.times});
    }
    return history;
  });
}

// The daemon does a bounded amount of work for each request, so an answer may be short of the
// limit.
TxPage Transactions::list(const TxFilter& filter, std::string_view from, std::size_t limit,
                          Timeout timeout) const {
  const std::string selection = ipc::encode_filter(filter);
  TxPage page{.rows = {}, .next = std::string(from)};
  while (true) {
    const std::string result = ipc::ask(
        *client_, Verb::tx_list, selection + packed(page.next, limit - page.rows.size()), timeout);
    reporting([&] {
      core::ByteReader in(result);
      page.next = in.text();
      while (!in.done()) {
        const bool running = in.number<bool>();
        page.rows.push_back(ipc::to_details(core::TxState::decode(in.text()), running));
      }
    });
    if (page.next.empty() || page.rows.size() >= limit) return page;
  }
}

}  // namespace weir
