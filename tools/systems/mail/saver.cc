#include "tools/systems/mail/saver.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "core/base/text.h"
#include "core/mail/entry.h"
#include "ipc/shm/refusals.h"
#include "ipc/wire/mail.h"
#include "persist/mail/staging.h"
#include "tools/engine/stored_replies.h"

namespace weir::mail {
namespace {

using persist::mail_staging;

// A request with more events is large.
constexpr std::size_t most_events_at_once = 8192;
// A slice of a large request ends at whichever it reaches first.
constexpr std::size_t events_checked_per_slice = 16'384;
constexpr std::size_t events_filed_per_slice = 2048;
constexpr std::size_t request_bytes_per_slice = 1U << 20U;
// A save of more bytes waits for the next commit, if this one has enough cabinets to write.
constexpr std::size_t light_save = 4096;
// In slots of a lane. They keep a batch of posts to about 16,000 cabinets, or 4,000 new ones.
constexpr std::uint32_t work_of_a_folder = 12;
constexpr std::uint32_t work_of_a_cabinet = 60;

}  // namespace

void Saver::recover() {
  auto staged = mail_staging.resume(context_.draft);
  if (!staged) return;
  LargeRequest& large = take_up(*std::move(staged));
  large.checked_bytes = large.staged.request.size();
  for (const auto& [key, part] : filed_parts(large.staged)) {
    Cabinet* const cabinet = books_.find(key);
    if (cabinet == nullptr)
      throw core::damaged("a batch of mail has lost a cabinet; restore the store from a copy");
    books_.hold(*cabinet, part.first, part.events);
    large.recipients.insert(core::CabinetName::of(key).recipient);
  }
}

std::optional<std::string> Saver::save(std::string_view reply_key, std::string_view request,
                                       core::Instant now) {
  if (has_begun(reply_key) || (request.size() > light_save && books_.batch_is_busy()))
    return std::nullopt;
  if (has_more_events(request, most_events_at_once)) return save_large(reply_key, request);
  if (must_wait(request)) return std::nullopt;
  return save_at_once(request, now);
}

std::string Saver::save_at_once(std::string_view request, core::Instant now) {
  core::ByteReader in(request);
  const auto when_full = in.number<WhenFull>();
  std::vector<Arrival> arrivals = read_arrivals(in, most_events_at_once, SIZE_MAX);
  check_arrivals(arrivals, 0);
  look_up_ids(arrivals, now);
  if (when_full == WhenFull::refuse_batch) {
    Names wanted(0, books_.key_hash());
    check_room(arrivals, wanted);
  }
  core::SaveResultWriter result(0, core::next(context_.journal.last()));
  admit_all(arrivals, {.even_if_full = when_full == WhenFull::refuse_batch}, now, result);
  return result.take();
}

[[gnu::flatten]] engine::Posted Saver::post(std::string_view event, core::Instant now) {
  using State = engine::Posted::State;
  core::ByteReader in(event);
  Arrival arrival{ArrivingEvent::read(in)};
  identify(arrival);
  if (const std::string fault = fault_in(arrival); !fault.empty()) throw core::bad_input(fault);
  if (large_ && must_wait(core::packed(WhenFull::refuse_event, core::Bare{arrival.bytes})))
    return {.state = State::must_wait};
  if (!arrival.content.id.empty()) arrival.earlier = context_.seen.find(arrival.id, now);
  std::uint32_t work = work_of_a_cabinet;
  if (arrival.cabinet != nullptr) work = arrival.cabinet->touched ? 0 : work_of_a_folder;

  const core::Admission admission = admit(arrival, {}, now);
  if (admission == core::Admission::saved) return {.work = work};
  if (admission == core::Admission::duplicate) {
    ++counts_[core::Metric::mail_duplicates];
    return {.state = State::duplicate};
  }
  if (admission == core::Admission::conflict) {
    throw core::bad_input(
        fmt::format("the id {} has been seen with other content", core::quote(arrival.content.id)));
  }
  ipc::count_refusal(context_.segments, ipc::Refusal::cabinets);
  throw core::unavailable(catalog_full_message(arrival.name));
}

// See point 4 at the top of saver.h.
[[gnu::noinline]] bool Saver::must_wait(std::string_view request) const {
  if (!large_) return false;
  core::ByteReader in(request);
  in.number<WhenFull>();
  for (std::size_t opened = 0; !in.done();) {
    const ArrivingEvent event = ArrivingEvent::read(in);
    if (large_->recipients.contains(event.name.recipient)) return true;
    if (books_.find(event.key) == nullptr && !books_.make_room(large_->wanted.size() + ++opened))
      return true;
  }
  return false;
}

std::optional<std::string> Saver::save_large(std::string_view reply_key, std::string_view request) {
  if (auto result = engine::stored_result(context_.draft, reply_key)) return result;
  if (!large_ && !books_.releasing()) take_up({std::string(reply_key), std::string(request)});
  return std::nullopt;
}

Saver::LargeRequest& Saver::take_up(persist::StagedRequest staged) {
  const auto when_full = core::ByteReader(staged.request).number<WhenFull>();
  const Names none(0, books_.key_hash());
  large_ = std::make_unique<LargeRequest>(LargeRequest{
      .staged = std::move(staged), .when_full = when_full, .wanted = none, .recipients = none});
  return *large_;
}

void Saver::carry_on(core::Instant now) {
  const std::uint64_t building = context_.batches.being_built();
  if (!large_ || std::exchange(sliced_in_, building) == building) return;
  if (large_->checked_bytes == large_->staged.request.size()) {
    file_slice(*large_, now);
    return;
  }
  try {
    check_slice(*large_, now);
  } catch (const core::Failure& failure) {
    finish(failure.encode());
  }
}

void Saver::check_slice(LargeRequest& large, core::Instant now) {
  const std::string_view rest = std::string_view(large.staged.request).substr(large.checked_bytes);
  core::ByteReader in(rest);
  if (large.checked_bytes == 0) {
    in.number<WhenFull>();
    large.staged.filed_bytes = rest.size() - in.rest().size();
  }
  std::vector<Arrival> arrivals = read_arrivals(
      in, events_checked_per_slice, std::min(request_bytes_per_slice, context_.allowance.bytes()));
  check_arrivals(arrivals, large.checked_events);
  look_up_ids(arrivals, now);
  if (large.when_full == WhenFull::refuse_batch) check_room(arrivals, large.wanted);
  const std::string_view part = rest.substr(0, rest.size() - in.rest().size());
  mail_staging.add_to_request(context_.draft, part);
  large.checked_events += arrivals.size();
  large.checked_bytes += part.size();
}

void Saver::file_slice(LargeRequest& large, core::Instant now) {
  persist::StagedRequest& staged = large.staged;
  core::ByteReader in(std::string_view(staged.request).substr(staged.filed_bytes));
  std::vector<Arrival> arrivals =
      read_arrivals(in, std::min(events_filed_per_slice, context_.allowance.items()),
                    std::min(request_bytes_per_slice, context_.allowance.bytes()));
  // The check has read the same pages, so this is damage that has come since.
  if (const auto damage = core::damage_in([&] { look_up_ids(arrivals, now); }))
    spdlog::error("{}; some events of a batch are saved without a look at their ids", *damage);

  core::SaveResultWriter result(staged.filed_items, core::next(context_.journal.last()));
  admit_all(arrivals, {.even_if_full = large.when_full == WhenFull::refuse_batch, .held = true},
            now, result);
  const std::string part = result.take();
  for (const Arrival& arrival : arrivals) {
    large.wanted.erase(arrival.key);
    large.recipients.insert(arrival.name.recipient);
  }
  staged.result += part;
  staged.filed_items += arrivals.size();
  staged.filed_bytes = staged.request.size() - in.rest().size();
  if (in.done()) {
    books_.release();
    finish(ipc::answer_ok + staged.result);
    return;
  }
  mail_staging.add_to_result(context_.draft, staged, part);
}

void Saver::finish(std::string_view answer) {
  mail_staging.finish(context_.draft, large_->staged.reply_key, answer);
  large_.reset();
}

std::vector<Saver::Arrival> Saver::read_arrivals(core::ByteReader& in, std::size_t most_events,
                                                 std::size_t most_bytes) const {
  std::vector<Arrival> arrivals;
  arrivals.reserve(std::min(in.rest().size() / 64, most_events));
  for (std::size_t bytes = 0; !in.done() && arrivals.size() < most_events && bytes < most_bytes;) {
    Arrival& arrival = arrivals.emplace_back(Arrival{ArrivingEvent::read(in)});
    bytes += arrival.bytes.size();
    identify(arrival);
  }
  return arrivals;
}

// Finds its cabinet, and works out its hashes.
void Saver::identify(Arrival& arrival) const {
  arrival.cabinet = books_.find(arrival.key);
  if (arrival.content.id.empty()) return;
  arrival.id = context_.seen.hash('m', arrival.content.id);
  arrival.content_hash = core::hash(arrival.bytes, arrival.id.high) & persist::SeenId::note_mask;
}

std::string Saver::fault_in(const Arrival& arrival) {
  if (arrival.cabinet == nullptr || core::has_blank_part(arrival.name)) {
    if (std::string fault = core::fault_of(arrival.name); !fault.empty()) return fault;
  }
  return core::fault_of(arrival.content);
}

void Saver::check_arrivals(std::span<const Arrival> arrivals, std::size_t first_index) {
  for (std::size_t index = first_index; const Arrival& arrival : arrivals) {
    std::string fault = fault_in(arrival);
    if (index >= max_batch_events) fault = "the batch is too long";
    if (!fault.empty())
      throw core::bad_input(fmt::format("event {}: {}; none was saved", index, fault));
    ++index;
  }
}

void Saver::look_up_ids(std::span<Arrival> arrivals, core::Instant now) {
  constexpr std::size_t ahead = 6;
  for (std::size_t i = 0; i < arrivals.size(); ++i) {
    if (arrivals[i].content.id.empty()) continue;
    if (i + ahead < arrivals.size()) context_.seen.prefetch(arrivals[i + ahead].id);
    arrivals[i].earlier = context_.seen.find(arrivals[i].id, now);
  }
}

void Saver::check_room(std::span<const Arrival> arrivals, Names& wanted) const {
  for (const Arrival& arrival : arrivals) {
    if (arrival.cabinet != nullptr || arrival.earlier) continue;
    wanted.insert(arrival.key);
    if (books_.make_room(wanted.size())) continue;
    ipc::count_refusal(context_.segments, ipc::Refusal::cabinets);
    throw core::unavailable(catalog_full_message(arrival.name) + "; none of the batch was saved");
  }
}

void Saver::admit_all(std::span<Arrival> arrivals, Terms terms, core::Instant now,
                      core::SaveResultWriter& result) {
  for (Arrival& arrival : arrivals) {
    const core::Admission admission = admit(arrival, terms, now);
    if (admission == core::Admission::duplicate) ++counts_[core::Metric::mail_duplicates];
    if (admission == core::Admission::catalog_full)
      ipc::count_refusal(context_.segments, ipc::Refusal::cabinets);
    result.add(admission);
  }
}

core::Admission Saver::admit(Arrival& arrival, Terms terms, core::Instant now) {
  // An earlier event of the same request may have opened the cabinet.
  if (arrival.cabinet == nullptr && !arrival.earlier) arrival.cabinet = books_.find(arrival.key);
  const core::Admission admission =
      core::admit_event({.content_hash = arrival.content_hash,
                         .earlier = arrival.earlier,
                         .has_id = !arrival.content.id.empty(),
                         .has_room = arrival.cabinet != nullptr || arrival.earlier ||
                                     terms.even_if_full || books_.make_room(1)},
                        [&] {
                          return context_.seen.add(
                              {arrival.id, arrival.content_hash, now + config_.dedup_window}, now);
                        });
  if (admission != core::Admission::saved) return admission;
  const core::Sequence sequence = core::next(context_.journal.last());
  Cabinet& cabinet =
      arrival.cabinet != nullptr ? *arrival.cabinet : books_.open(arrival.key, sequence);
  if (terms.held) books_.hold(cabinet, sequence);
  file(cabinet, arrival.content, now);
  return admission;
}

void Saver::deliver(std::string_view cabinet_key, const core::MailContent& content,
                    core::Instant now) {
  Cabinet* const cabinet = books_.find(cabinet_key);
  file(
      cabinet != nullptr ? *cabinet : books_.open(cabinet_key, core::next(context_.journal.last())),
      content, now);
}

void Saver::file(Cabinet& cabinet, const core::MailContent& content, core::Instant now) {
  const core::MailEntry entry{
      .kind = core::MailKind::save, .cabinet = cabinet.id, .weight = content.weight};
  books_.file(cabinet, entry.append_to(context_.journal, now), now, content);
  ++counts_[core::Metric::mail_saves];
}

}  // namespace weir::mail
