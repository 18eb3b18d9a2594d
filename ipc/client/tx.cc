#include "weir/tx.h"

#include "ipc/client/tx_asking.h"
#include "ipc/wire/tx.h"

namespace weir {

using namespace std::chrono_literals;
using core::ByteReader;
using core::packed;
using core::raw;
using ipc::ask;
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

std::string encode_starts(std::span<const Start> starts, std::span<const StartOptions> options) {
  if (options.size() > 1 && options.size() != starts.size())
    throw Error(Error::Code::bad_input, "give options for each start, or one for all");
  for (const StartOptions& own : options) {
    ipc::check_size(own);
  }
  std::string body;
  for (std::size_t i = 0; i < starts.size(); ++i) {
    const StartOptions& own = options.empty() ? StartOptions{} : options[i % options.size()];
    ipc::append_start(body, {starts[i], own.key, own.priority});
  }
  return body;
}

TxChanged change_all(ipc::Client& client, Verb verb, const TxFilter& filter, Timeout timeout) {
  const std::string selection = ipc::encode_filter(filter);
  TxChanged all;
  for (std::string cursor;;) {
    const std::string result = ask(client, verb, selection + packed(cursor), timeout);
    ByteReader in(result);
    cursor = in.text();
    all.changed += in.number();
    all.skipped += in.number();
    if (cursor.empty()) return all;
  }
}

std::vector<Started> read_started(std::string_view result) {
  std::vector<Started> answers;
  for (ByteReader in(result); !in.done();) {
    answers.push_back({.id = in.number(), .duplicate = in.number<bool>()});
  }
  return answers;
}

Started ask_for_successor(ipc::Client& client, Verb verb, std::uint64_t id, Timeout timeout) {
  const std::string result = ask(client, verb, packed(id), timeout);
  ByteReader in(result);
  return {.id = in.number(), .duplicate = in.number<bool>()};
}

Applied ask_to_apply(ipc::Client& client, Verb verb, std::string request, Timeout timeout) {
  const std::string result = ask(client, verb, std::move(request), timeout);
  return reporting(
      [&] { return ipc::known_outcome(ByteReader(result).number<Applied>(), Applied::not_found); });
}

}  // namespace

Transactions Plane::transactions() const {
  client_->segments_to_read();  // so that even the first look takes no lock
  return Transactions(client_);
}

Starting Transactions::start_async(std::span<const Start> starts, Timeout timeout) const {
  return start_async_with(starts, {}, timeout);
}

Starting Transactions::start_async_with(std::span<const Start> starts,
                                        std::span<const StartOptions> options,
                                        Timeout timeout) const {
  return reporting([&] {
    auto call = client_->channel().send(Verb::tx_start, encode_starts(starts, options),
                                        deadline_after(timeout));
    client_->channel().let_loose(*call);
    return Starting(std::make_shared<Starting::State>(client_, std::move(call)));
  });
}

std::vector<Started> Starting::wait(Timeout timeout) const {
  return read_started(reporting(
      [&] { return state_->client->channel().await(*state_->call, deadline_after(timeout)); }));
}

std::vector<Started> Transactions::start(std::span<const Start> starts, Timeout timeout) const {
  return start_with(starts, {}, timeout);
}

std::vector<Started> Transactions::start_with(std::span<const Start> starts,
                                              std::span<const StartOptions> options,
                                              Timeout timeout) const {
  return read_started(ask(*client_, Verb::tx_start, encode_starts(starts, options), timeout));
}

Started Transactions::start_with(const Start& start, const StartOptions& options,
                                 Timeout timeout) const {
  return start_with({&start, 1}, {&options, 1}, timeout).front();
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
  return ask_for_successor(*client_, Verb::tx_retry, id, timeout);
}

Started Transactions::compensate(std::uint64_t id, Timeout timeout) const {
  return ask_for_successor(*client_, Verb::tx_compensate, id, timeout);
}

TxChanged Transactions::cancel_all(const TxFilter& filter, Timeout timeout) const {
  return change_all(*client_, Verb::tx_cancel_all, filter, timeout);
}

TxChanged Transactions::retry_all(const TxFilter& filter, Timeout timeout) const {
  return change_all(*client_, Verb::tx_retry_all, filter, timeout);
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

void Transactions::configure_group(std::string_view group, std::string_view settings,
                                   Timeout timeout) const {
  ask(*client_, Verb::tx_configure_group, packed(group, settings), timeout);
}

void Transactions::set_schedule(std::string_view name, std::string_view definition,
                                Timeout timeout) const {
  ask(*client_, Verb::tx_schedule, packed(name, definition), timeout);
}

void Transactions::remove_schedule(std::string_view name, Timeout timeout) const {
  ask(*client_, Verb::tx_remove_schedule, packed(name), timeout);
}

void Transactions::remove_pipeline(std::string_view name, Timeout timeout) const {
  ask(*client_, Verb::tx_remove_pipeline, packed(name), timeout);
}

void Transactions::remove_group(std::string_view group, Timeout timeout) const {
  ask(*client_, Verb::tx_remove_group, packed(group), timeout);
}

}  // namespace weir
