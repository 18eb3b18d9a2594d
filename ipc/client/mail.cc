#include "weir/mail.h"

#include <thread>

#include "ipc/client/client.h"
#include "ipc/client/reporting.h"
#include "ipc/shm/bundle_cache.h"
#include "ipc/shm/mail_catalog.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/wire/control_socket.h"
#include "ipc/wire/mail.h"

namespace weir {

using namespace std::chrono_literals;
using ipc::Deadline;
using ipc::deadline_after;
using ipc::reporting;
using ipc::Verb;

struct Saving::State {
  std::shared_ptr<ipc::Client> client;
  std::shared_ptr<ipc::Channel::Call> call;
  std::size_t events = 0;
};

struct Bundle::State {
  std::shared_ptr<ipc::Client> client;
  ipc::BundleNote note;
  core::CabinetName name = core::CabinetName::of(note.cabinet_key);
  core::Ordinal next = note.from;
  std::string page{};
  core::ByteReader unread{""};
  BundledEvent event{};
};

namespace {

static_assert(max_payload_size == core::max_mail_payload);
static_assert(max_batch_size + (max_batch_events * 24) < ipc::max_request_size);

std::size_t size_of(const MailEvent& event) {
  return event.recipient.size() + event.domain.size() + event.type.size() + event.id.size() +
         event.payload.size();
}

// The daemon checks the events, and names a bad one by its place.
std::string encode_batch(std::span<const MailEvent> events, WhenFull when_full) {
  std::size_t size = 0;
  for (const MailEvent& event : events) {
    size += size_of(event);
  }
  if (events.size() > max_batch_events || size > max_batch_size) {
    throw core::bad_input(core::concat("a batch is at most ", max_batch_events, " events and ",
                                       max_batch_size, " bytes, and this one has ", events.size(),
                                       " and ", size, "; split it"));
  }
  std::string body = core::packed(when_full);
  body.reserve(size + (events.size() * 8));
  for (const MailEvent& event : events) {
    const std::uint32_t weight =
        event.weight != 0 ? event.weight : core::weight_of(event.payload.size());
    core::write_mail_content(body,
                             {.weight = weight,
                              .bundleable = event.bundleable,
                              .json = event.json,
                              .id = event.id,
                              .payload = event.payload},
                             event.recipient, event.domain, event.type);
  }
  return body;
}

void check_mailbox(std::string_view recipient, Domains domains) {
  core::check_key("recipient", recipient);
  if (domains.size() > ipc::max_domains)
    throw core::bad_input(core::concat("a peek covers at most ", ipc::max_domains, " domains"));
  for (const std::string_view domain : domains) {
    core::check_key("domain", domain);
  }
}

// False if the catalog still has nothing at the deadline.
bool await_mail(ipc::Client& client, std::string_view recipient, Domains domains,
                Deadline deadline) {
  while (const ipc::Segments* segments = client.segments_to_read()) {
    const ipc::CatalogFutex futex = ipc::catalog_futex(*segments, recipient);
    if (ipc::look_in_catalog(*segments, recipient, domains)) break;
    const Deadline now = Deadline::clock::now();
    if (now >= deadline) return false;
    ipc::sleep_on_catalog(*segments, recipient, futex, deadline - now);
  }
  return true;
}

std::string with_domains(std::string request, Domains domains) {
  for (const std::string_view domain : domains) {
    core::pack(request, domain);
  }
  return request;
}

// Only a bundle's first page can be in the cache. False if it is not there.
bool take_cached_page(Bundle::State& state) {
  if (state.next != state.note.from) return false;
  const ipc::Segments* const segments = state.client->segments_to_read();
  if (segments == nullptr) return false;
  ipc::Board& board = segments->board();
  state.page = ipc::read_cached_events(board, state.note.plane_id, state.note.first_event,
                                       ipc::PlaneClock(board).now());
  state.unread = core::ByteReader(state.page);
  if (state.page.empty()) return false;
  segments->roster().cached_bundle_reads.fetch_add(1, std::memory_order_relaxed);
  return true;
}

void fetch_page(Bundle::State& state, Deadline deadline) {
  const std::string request = ipc::EventRange{.cabinet = state.note.cabinet,
                                              .from = state.next,
                                              .to = state.note.to,
                                              .plane_id = state.note.plane_id}
                                  .bytes();
  state.page = ipc::fetch_from_daemon(state.client->directory(),
                                      {.kind = ipc::FrameKind::events, .bytes = request}, deadline);
  state.unread = core::ByteReader(state.page);
  if (const ipc::Segments* const segments = state.client->segments_to_read())
    segments->roster().fetched_bundle_pages.fetch_add(1, std::memory_order_relaxed);
}

// An answer that an earlier daemon stored may be from segments that have been replaced since.
bool is_of_present_segments(const Bundle::State& state) {
  const ipc::Segments* const segments = state.client->segments_to_read();
  return segments == nullptr || segments->board().header.plane_id == state.note.plane_id;
}

}  // namespace

Mail Plane::mail() const {
  client_->segments_to_read();  // so that even the first look takes no lock
  return Mail(client_);
}

Saving Mail::save_async(std::span<const MailEvent> events, Timeout timeout,
                        WhenFull when_full) const {
  return reporting([&] {
    auto call = client_->channel().send(Verb::mail_save, encode_batch(events, when_full),
                                        deadline_after(timeout));
    client_->channel().let_loose(*call);
    return Saving(std::make_shared<Saving::State>(client_, std::move(call), events.size()));
  });
}

std::vector<Saved> Saving::wait(Timeout timeout) const {
  return reporting([&] {
    return ipc::read_save_result(
        state_->client->channel().await(*state_->call, deadline_after(timeout)), state_->events);
  });
}

std::vector<Saved> Mail::save(std::span<const MailEvent> events, Timeout timeout) const {
  return reporting([&] {
    return ipc::read_save_result(
        client_->channel().ask(Verb::mail_save, encode_batch(events, WhenFull::refuse_batch),
                               deadline_after(timeout)),
        events.size());
  });
}

Saved Mail::save(const MailEvent& event, Timeout timeout) const {
  return save({&event, 1}, timeout).front();
}

Waiting Mail::waiting(std::string_view recipient, Domains domains) const noexcept {
  const ipc::Segments* segments = client_->segments_to_read();
  return segments != nullptr ? ipc::look_in_catalog(*segments, recipient, domains)
                             : Waiting{.any = true, .sequence = 0};
}

std::optional<Bundle> Mail::peek(std::string_view recipient, Domains domains, Timeout wait,
                                 Timeout timeout) const {
  return reporting([&]() -> std::optional<Bundle> {
    check_mailbox(recipient, domains);
    const Deadline end = deadline_after(wait);
    while (await_mail(*client_, recipient, domains, end)) {
      const Deadline deadline =
          deadline_after(timeout) + std::max(end - Deadline::clock::now(), {});
      const std::string note = client_->channel().ask(
          Verb::mail_peek, with_domains(core::packed(recipient), domains), deadline);
      if (!note.empty()) return bundle_of(note);
      if (Deadline::clock::now() >= end) break;
      // Another consumer took the mail, or the catalog could only answer "perhaps". In the second
      // case `await_mail` would return at once, so pause here.
      if (const Waiting now = waiting(recipient, domains); now.any && now.sequence == 0)
        std::this_thread::sleep_for(50ms);
    }
    return std::nullopt;
  });
}

Ack Mail::ack(std::string_view recipient, std::uint64_t bundle, Timeout timeout) const {
  return reporting([&] {
    check_mailbox(recipient, {});
    const std::string result = client_->channel().ask(
        Verb::mail_ack, core::packed(recipient, bundle), deadline_after(timeout));
    return ipc::known_outcome(core::ByteReader(result).number<Ack>(), Ack::not_found);
  });
}

std::optional<Bundle> Mail::ack_and_peek(std::string_view recipient, std::uint64_t bundle,
                                         Domains domains, Timeout wait, Timeout timeout) const {
  return reporting([&]() -> std::optional<Bundle> {
    check_mailbox(recipient, domains);
    const Deadline end = deadline_after(wait);
    const std::string result = client_->channel().ask(
        Verb::mail_ack_and_peek, with_domains(core::packed(recipient, bundle), domains),
        deadline_after(timeout) + std::max(end - Deadline::clock::now(), {}));
    core::ByteReader in(result);
    if (ipc::known_outcome(in.number<Ack>(), Ack::not_found) == Ack::not_found) {
      throw core::not_found(core::concat(core::quote(recipient), " has no bundle ", bundle,
                                         "; nothing was acknowledged, so peek again"));
    }
    if (!in.done()) {
      Bundle next = bundle_of(in.rest());
      if (is_of_present_segments(*next.state_)) return next;
    } else if (wait <= Timeout{}) {
      return std::nullopt;
    }
    return peek(recipient, domains, std::chrono::ceil<Timeout>(end - Deadline::clock::now()),
                timeout);
  });
}

Bundle Mail::bundle_of(std::string_view note) const {
  return Bundle({new Bundle::State{.client = client_, .note = ipc::BundleNote::of(note)},
                 [](Bundle::State* state) { delete state; }});
}

std::uint64_t Bundle::id() const noexcept { return core::raw(state_->note.id); }
std::string_view Bundle::domain() const noexcept { return state_->name.domain; }
std::string_view Bundle::type() const noexcept { return state_->name.type; }
std::uint64_t Bundle::weight() const noexcept { return state_->note.weight; }
std::size_t Bundle::size() const noexcept { return state_->note.to - state_->note.from; }

const BundledEvent* Bundle::next(Timeout timeout) {
  State& state = *state_;
  if (state.next == state.note.to) return nullptr;
  return reporting([&] {
    if (state.unread.done() && !take_cached_page(state)) fetch_page(state, deadline_after(timeout));
    const std::uint64_t sequence = state.unread.number();
    const core::Instant time = core::from_millis(state.unread.number());
    const core::MailContent content = core::read_mail_content(state.unread);
    static_cast<MailEvent&>(state.event) = {.recipient = state.name.recipient,
                                            .domain = state.name.domain,
                                            .type = state.name.type,
                                            .id = content.id,
                                            .payload = content.payload,
                                            .weight = content.weight,
                                            .bundleable = content.bundleable,
                                            .json = content.json};
    state.event.sequence = sequence;
    state.event.time = time;
    ++state.next;
    return &state.event;
  });
}

}  // namespace weir
