#include "weir/tx.h"

#include "ipc/client/client.h"
#include "ipc/client/reporting.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_queues.h"
#include "ipc/wire/tx.h"

namespace weir {

using namespace std::chrono_literals;
using core::ByteReader;
using core::packed;
using core::raw;
using ipc::Deadline;
using ipc::deadline_after;
using ipc::reporting;
using ipc::Verb;

static_assert(max_data_size == core::max_tx_data &&
              raw(TxStatus::internal_error) == raw(core::TxStatus::internal_error));

struct Starting::State {
  std::shared_ptr<ipc::Client> client;
  std::shared_ptr<ipc::Channel::Call> call;
};

namespace {

std::string ask(ipc::Client& client, Verb verb, std::string request, Timeout timeout) {
  return reporting(
      [&] { return client.channel().ask(verb, std::move(request), deadline_after(timeout)); });
}

std::string encode_starts(std::span<const Start> starts) {
  std::string body;
  for (const Start& start : starts) {
    ipc::write_start(body, start);
  }
  return body;
}

std::vector<Started> read_started(std::string_view result) {
  std::vector<Started> answers;
  for (ByteReader in(result); !in.done();) {
    answers.push_back({.id = in.number(), .duplicate = in.number<bool>()});
  }
  return answers;
}

Applied ask_to_apply(ipc::Client& client, Verb verb, std::string request, Timeout timeout) {
  const std::string result = ask(client, verb, std::move(request), timeout);
  return reporting(
      [&] { return ipc::known_outcome(ByteReader(result).number<Applied>(), Applied::not_found); });
}

// `read` gives the state and its offer, if there is such a transaction.
std::optional<Transaction> show(ipc::Client& client, const auto& read) {
  for (int tries_left = 3;; --tries_left) {
    auto found = read();
    if (!found) return std::nullopt;
    auto& [state, offer] = *found;
    const ipc::Segments* const segments = client.segments_to_read();
    if (segments == nullptr) return ipc::to_public(std::move(state), false);
    const ipc::PostedClaim* const place = ipc::offer_of(*segments, state, offer);
    if (place == nullptr && segments->outgrown() && tries_left > 0) continue;
    if (place == nullptr) return ipc::to_public(std::move(state), false);
    const ipc::Claim claim = ipc::Claim::of(place->claim.load());
    // If the offer has been freed since, the state is out of date, and its run would seem to have
    // gone back from `running` to `queued`.
    const bool current = claim.owner != ipc::Owner::nobody && place->run.load() == raw(state.run);
    if (current || tries_left == 0)
      return ipc::to_public(std::move(state), current && claim.held());
  }
}

auto fetch(ipc::Client& client, std::string request, Deadline deadline) {
  return reporting([&] {
    return ipc::read_fetched(client.channel().ask(Verb::tx_get, std::move(request), deadline));
  });
}

std::optional<Transaction> look(ipc::Client& client, std::uint64_t id, Deadline deadline) {
  if (id == 0) return std::nullopt;
  return show(client, [&] {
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
    auto transaction = look(client, id, std::max(end, deadline_after(timeout)));
    if (!transaction || enough(*transaction) || Deadline::clock::now() >= end) return transaction;
    // It wakes now and then, since the segments may be replaced.
    while (stripe != nullptr && stripe->load() == version &&
           client.segments_to_read() == segments && Deadline::clock::now() < end) {
      ipc::futex_listen(*stripe, version, tones, std::min(end, deadline_after(500ms)));
    }
  }
}

}  // namespace

Transactions Plane::transactions() const {
  client_->segments_to_read();  // so that even the first look takes no lock
  return Transactions(client_);
}

Starting Transactions::start_async(std::span<const Start> starts, Timeout timeout) const {
  return reporting([&] {
    auto call =
        client_->channel().send(Verb::tx_start, encode_starts(starts), deadline_after(timeout));
    client_->channel().let_loose(*call);
    return Starting(std::make_shared<Starting::State>(client_, std::move(call)));
  });
}

std::vector<Started> Starting::wait(Timeout timeout) const {
  return read_started(reporting(
      [&] { return state_->client->channel().await(*state_->call, deadline_after(timeout)); }));
}

std::vector<Started> Transactions::start(std::span<const Start> starts, Timeout timeout) const {
  return read_started(ask(*client_, Verb::tx_start, encode_starts(starts), timeout));
}

Started Transactions::start(const Start& start, Timeout timeout) const {
  return this->start({&start, 1}, timeout).front();
}

Applied Transactions::set_switch(std::uint64_t id, std::string_view name, std::string_view value,
                                 Timeout timeout) const {
  return ask_to_apply(*client_, Verb::tx_switch, packed(id, name, value), timeout);
}

Applied Transactions::cancel(std::uint64_t id, Timeout timeout) const {
  return ask_to_apply(*client_, Verb::tx_cancel, packed(id), timeout);
}

Started Transactions::retry(std::uint64_t id, Timeout timeout) const {
  const std::string result = ask(*client_, Verb::tx_retry, packed(id), timeout);
  ByteReader in(result);
  return {.id = in.number(), .duplicate = in.number<bool>()};
}

std::uint64_t Transactions::define(std::string_view name, std::string_view definition,
                                   Timeout timeout) const {
  return ByteReader(ask(*client_, Verb::tx_define, packed(name, definition), timeout)).number();
}

void Transactions::set_group(std::string_view group, const GroupSettings& settings,
                             Timeout timeout) const {
  if (settings.time_limit.value_or(1ms) < 1ms || settings.backoff.value_or(1ms) < 1ms ||
      settings.attempts == 0U) {
    throw Error(Error::Code::bad_input,
                "a group's time limit, back-off and attempts must each be above zero");
  }
  const unsigned paused = settings.paused ? 1U + static_cast<unsigned>(*settings.paused) : 0U;
  ask(*client_, Verb::tx_group,
      packed(group, paused, settings.time_limit.value_or(0ms).count(),
             settings.attempts.value_or(0), settings.backoff.value_or(0ms).count()),
      timeout);
}

void Transactions::remove_pipeline(std::string_view name, Timeout timeout) const {
  ask(*client_, Verb::tx_remove_pipeline, packed(name), timeout);
}

void Transactions::remove_group(std::string_view group, Timeout timeout) const {
  ask(*client_, Verb::tx_remove_group, packed(group), timeout);
}

std::optional<Transaction> Transactions::status(std::uint64_t id, Timeout timeout) const {
  return look(*client_, id, deadline_after(timeout));
}

std::optional<Transaction> Transactions::find(std::string_view owner, std::string_view external_id,
                                              Timeout timeout) const {
  const Deadline deadline = deadline_after(timeout);
  return show(*client_, [&] { return fetch(*client_, packed(0, owner, external_id), deadline); });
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

}  // namespace weir
