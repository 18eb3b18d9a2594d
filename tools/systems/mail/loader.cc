#include "tools/systems/mail/loader.h"

#include <fmt/core.h>

#include <tl/expected.hpp>

#include "core/base/text.h"
#include "core/base/whole_number.h"
#include "core/mail/event.h"
#include "ipc/client/reporting.h"
#include "tools/formats/base64.h"

namespace weir::mail {
namespace {

constexpr std::size_t events_per_request = 8192;
constexpr std::size_t bytes_per_request = 4U << 20U;

std::optional<bool> parse_boolean(std::string_view text) {
  const auto is = [&](std::string_view word) {
    return core::equal_ignoring_case(core::trim(text), word);
  };
  if (is("true") || is("yes") || is("1")) return true;
  return is("false") || is("no") || is("0") ? std::optional(false) : std::nullopt;
}

// The result points into the record.
tl::expected<MailEvent, std::string> to_event(formats::InputRecord& record) {
  if (!record.fault.empty()) return tl::unexpected(record.fault);
  std::vector<std::string>& fields = record.fields;
  if (!fields[7].empty()) {
    const auto bytes = formats::from_base64(fields[7]);
    if (!fields[6].empty())
      return tl::unexpected<std::string>("it has both payload and payload_base64");
    if (!bytes) return tl::unexpected<std::string>("payload_base64 is not base64 with padding");
    fields[6] = *bytes;
  }
  const std::int64_t weight = fields[4].empty()
                                  ? core::weight_of(fields[6].size())
                                  : core::parse_integer(core::plain_whole(fields[4])).value_or(0);
  if (weight < 1 || weight > UINT32_MAX) {
    return tl::unexpected(fmt::format("weight {} is not a whole number of KB from 1 to {}",
                                      core::quote(fields[4]), UINT32_MAX));
  }
  const auto bundleable = fields[5].empty() ? true : parse_boolean(fields[5]);
  if (!bundleable)
    return tl::unexpected(
        fmt::format("bundleable {} must be true or false", core::quote(fields[5])));
  const MailEvent event{fields[0],   fields[1],  fields[2],
                        fields[3],   fields[6],  static_cast<std::uint32_t>(weight),
                        *bundleable, record.json};
  std::string fault = core::fault_of(core::CabinetName{event.recipient, event.domain, event.type});
  if (fault.empty())
    fault = core::fault_of(core::MailContent{.id = event.id, .payload = event.payload});
  if (!fault.empty()) return tl::unexpected(fault);
  return event;
}

core::Failure stopped(const Error& error, const std::deque<formats::InputRecord>& records) {
  const auto kind = ipc::kind_of(error).value_or(core::Failure::Kind::unavailable);
  const std::uint64_t first = records.front().line;
  return {kind, kind == core::Failure::Kind::in_doubt
                    ? fmt::format("lines {} to {}: {}; those after them were not saved", first,
                                  records.back().line, error.what())
                    : fmt::format("line {}: {}; this line and those after it were not saved", first,
                                  error.what())};
}

}  // namespace

void Loader::add(formats::InputRecord record) {
  formats::InputRecord& kept = filling_.records.emplace_back(std::move(record));
  const auto event = to_event(kept);
  if (!event) {
    reject_(kept.line, event.error(), false);
    filling_.records.pop_back();
    return;
  }
  if (posting_) {
    post(*event, kept.line);
    filling_.records.pop_back();
    return;
  }
  filling_.events.push_back(*event);
  filling_.bytes += event->payload.size();
  if (filling_.events.size() >= events_per_request || filling_.bytes >= bytes_per_request) send();
}

void Loader::post(const MailEvent& event, std::uint64_t line) {
  const Decision decision = mail_.post(event, timeout_);
  if (decision.unavailable()) {
    throw core::unavailable(fmt::format("line {}: {}; this line and those after it were not saved",
                                        line, decision.reason()));
  }
  if (decision.denied()) {
    reject_(line, decision.reason(), false);
  } else {
    ++accepted_;
  }
}

void Loader::finish() {
  send();
  settle();
}

void Loader::send() {
  settle();
  if (filling_.events.empty()) return;
  sent_ = std::exchange(filling_, {});
  try {
    saving_ = mail_.save_async(sent_.events, timeout_, WhenFull::refuse_event);
  } catch (const Error& error) {
    throw stopped(error, sent_.records);
  }
}

void Loader::settle() try {
  const std::optional<Saving> saving = std::exchange(saving_, std::nullopt);
  if (!saving) return;
  const std::vector<Saved> answers = saving->wait(timeout_);
  for (std::size_t i = 0; i < answers.size(); ++i) {
    const MailEvent& event = sent_.events[i];
    if (answers[i].outcome == Saved::Outcome::conflict) {
      reject_(sent_.records[i].line,
              fmt::format("id {} has been seen with other content", core::quote(event.id)), false);
    } else if (answers[i].outcome == Saved::Outcome::catalog_full) {
      reject_(sent_.records[i].line,
              core::catalog_full_message({event.recipient, event.domain, event.type}), true);
    } else {
      ++(answers[i].outcome == Saved::Outcome::saved ? accepted_ : duplicates_);
    }
  }
} catch (const Error& error) {
  throw stopped(error, sent_.records);
}

}  // namespace weir::mail
