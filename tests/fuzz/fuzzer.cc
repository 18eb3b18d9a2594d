// libFuzzer's way into Weir's parsers and decoders. An input's first byte picks one. It may refuse
// the rest with a Failure; what it accepts must come back the same after being written out.

#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <boost/json/parse.hpp>
#include <cstdlib>

#include "core/base/checksum.h"
#include "core/base/json_check.h"
#include "core/bucket/entry.h"
#include "core/bucket/sharing.h"
#include "core/mail/entry.h"
#include "core/mail/event.h"
#include "core/mail/folder.h"
#include "core/meter/rollup.h"
#include "core/quota/application.h"
#include "core/quota/entry.h"
#include "core/tx/entry.h"
#include "core/tx/fan.h"
#include "core/tx/state.h"
#include "ipc/server/lane_merge.h"
#include "ipc/shm/quota_miss.h"
#include "ipc/wire/channel.h"
#include "ipc/wire/control_socket.h"
#include "ipc/wire/feed_page.h"
#include "ipc/wire/mail.h"
#include "persist/store/row_log.h"
#include "tools/formats/base64.h"
#include "tools/formats/json_writer.h"
#include "tools/formats/record_reader.h"
#include "tools/formats/url.h"
#include "tools/formats/usage/bill.h"
#include "tools/formats/usage/binary_event.h"
#include "tools/formats/usage/event_loader.h"
#include "tools/fronts/base/posts.h"
#include "tools/fronts/http/request_parser.h"
#include "tools/fronts/http/threescale_request.h"
#include "tools/links/fleet/pages.h"
#include "tools/links/fleet/usage_batch.h"
#include "tools/links/threescale/reply.h"
#include "tools/serve/config.h"
#include "tools/systems/bucket/input.h"
#include "tools/systems/mail/loader.h"
#include "tools/systems/meter/message.h"
#include "tools/systems/quota/input.h"
#include "tools/systems/tx/pipeline_input.h"
#include "tools/systems/tx/settings_input.h"
#include "tools/systems/tx/timetable.h"
#include "weir/trace.h"

namespace weir::test {
namespace {

using Bytes = std::string_view;
using formats::TextInput;

void require(bool condition) {
  if (!condition) std::abort();
}

// Whether it was accepted.
bool attempt(const auto& read) try {
  read();
  return true;
} catch (const core::Failure&) {
  return false;
}

template <typename Stored>
void round_trip(Bytes bytes) {
  std::string written;
  if (attempt([&] { written = Stored::decode(bytes).encode(); }))
    require(Stored::decode(written).encode() == written);
}

void records(Bytes bytes) {
  if (!formats::binary_kind(bytes).empty()) return;
  TextInput input(TextInput::Bytes{bytes});
  for (formats::RecordReader reader(input, bucket::notification_schema);
       const auto record = reader.next();) {
    if (record->fault.empty()) std::ignore = bucket::to_notification(*record);
  }
  TextInput again(TextInput::Bytes{bytes});
  for (formats::RecordReader reader(again, mail::event_schema);
       const auto record = reader.next();) {
    require(!record->fault.empty() || !record->json || formats::is_json(record->fields.at(6)));
  }
}

// Whatever the loader sends, the daemon must be able to read.
void events(Bytes bytes) {
  if (!formats::binary_kind(bytes).empty()) return;
  TextInput input(TextInput::Bytes{bytes});
  const auto send = [](const std::string& batch) {
    for (core::ByteReader in(batch); !in.done();) {
      in.text();
      require(attempt(
          [&] { require(core::Series::of(core::Arrival::read(in).series).fault().empty()); }));
    }
    return std::vector<ipc::SkippedEvent>();
  };
  formats::EventLoader(send, [](auto, auto) {}).load(input, formats::EventLoader::Format::any);
}

void bill(Bytes bytes) {
  TextInput input(TextInput::Bytes{bytes});
  formats::BillFormat format;
  if (bytes.size() % 3 != 0) format.decimal_comma = bytes.size() % 3 == 1;
  attempt([&] { formats::read_bill(input, format, [](auto, auto) {}); });
}

// A few bytes may hold gigabytes, so only the first pieces are asked for.
void archive(Bytes bytes) {
  constexpr std::size_t piece = 4096;
  const auto unpacker = formats::Unpacker::for_start(bytes);
  attempt([&] {
    for (int pieces = 0; unpacker && pieces < 64; ++pieces) {
      require(unpacker->unpack(bytes, piece).size() <= piece);
    }
  });
}

// Headers, one a line, and then the body after an empty line.
void binary_event(Bytes bytes) {
  http::Fields headers;
  for (Bytes line; !(line = core::take_until(bytes, '\n')).empty();) {
    const Bytes name = core::take_until(line, ':');
    if (core::is_utf8(name)) headers.emplace_back(name, core::trim(line));
  }
  attempt([&] { events(formats::structured_event(headers, bytes)); });
}

void definitions(Bytes bytes) {
  // Only an exponent that is too large for the daemon's parser gets past the library's check.
  require(!core::is_json_text(bytes) || formats::is_json(bytes) ||
          formats::json_fault(bytes).starts_with("exponent"));
  if (!formats::is_json(bytes)) return;
  require(core::is_json_text(bytes));
  require(formats::is_json(core::minified(bytes)));
  if (bytes.starts_with('"'))
    require(core::plain_text(core::trim(bytes)) == boost::json::parse(bytes).as_string().subview());
  if (core::is_json_object(bytes)) require(formats::is_json(core::with_members(bytes, {})));
  const auto has_policy = [](Bytes name) { return name == "web"; };
  attempt([&] {
    const core::Pipeline pipeline = tx::parse_pipeline("p", bytes, has_policy);
    round_trip<core::Pipeline>(pipeline.encode());
    require(std::ranges::all_of(tx::warnings_about(pipeline), core::is_utf8));
  });
  attempt([&] {
    round_trip<core::GroupRules>(
        core::GroupRules{}.after(tx::parse_group_change(bytes, has_policy), true).encode());
  });
  attempt([&] {
    round_trip<core::Schedule>(core::Schedule{"s", tx::parse_schedule("s", bytes)}.encode());
  });
  attempt([&] { quota::read_plan("p", bytes); });
  attempt([&] { quota::read_app("a", bytes); });
  attempt([&] {
    core::JsonKeys keys(bytes);
    core::QuotaService service;
    quota::apply(quota::read_service(keys), service);
  });
}

// In two pieces, as a socket may give it.
void request(Bytes bytes) try {
  http::RequestParser parser;
  std::string unread;
  bool has_header = false;
  for (const Bytes piece : {bytes.substr(0, bytes.size() / 2), bytes.substr(bytes.size() / 2)}) {
    Bytes input = unread += piece;
    has_header = has_header || parser.read_header(input);
    if (has_header && parser.read_body(input)) break;
    unread = std::string(input);
  }
  if (!parser.done()) return;
  const http::ThreeScaleRequest call(parser.request());
  std::vector<Usage> usage;
  call.to_call(QuotaCall::Verb::authrep, http::ThreeScaleOptions::of(parser.request()).flat_usage,
               usage);
} catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): each kind of refusal is one
}

void words(Bytes bytes) {
  if (const auto time = core::parse_instant(bytes))
    require(core::parse_instant(core::format_instant(*time)) == time);
  if (const auto span = core::parse_duration(bytes))
    require(core::parse_duration(core::format_duration(*span)) == span);
  if (const auto number = core::Decimal::parse(bytes)) std::ignore = number->to_string(2);
  if (const auto trace = TraceId::parse(bytes))
    require(TraceId::parse(trace->to_string()).value_or(TraceId()).to_string() ==
            trace->to_string());
  if (const auto decoded = formats::from_base64(bytes))
    require(formats::from_base64(formats::to_base64(*decoded)) == decoded);
  require(TraceId::from_headers(bytes.substr(0, 55),
                                bytes.substr(std::min<std::size_t>(55, bytes.size())))
              .valid());
  require(core::is_utf8(core::printable(bytes)));
  require(core::is_storable(bytes) == (core::is_utf8(bytes) && bytes.find('\0') == Bytes::npos));
  attempt([&] { formats::Url::parse(bytes); });
  attempt([&] {
    const tx::Timetable timetable(bytes, "Europe/Berlin");
    const core::Instant first = timetable.after(core::from_millis(1'792'886'400'000));  // a change
    require(timetable.after(first) > first && timetable.after(first - core::Duration{1}) == first);
  });
}

void entry(const core::Frame& frame) {
  attempt([&] {
    if (core::system_of(frame) == core::SystemId::bucket) core::decode_entry(frame);
    if (core::system_of(frame) == core::SystemId::mail) core::MailEntry::of(frame);
    if (core::system_of(frame) == core::SystemId::tx) core::TxEntry::of(frame);
    if (core::system_of(frame) == core::SystemId::quota) core::QuotaEntry().read(frame);
    if (core::is_usage(frame))
      core::visit_stats(core::MeterEntry::of(frame), [](auto, const auto&) {});
  });
}

// As one entry; and as a block, behind the checksum that it needs.
void entries(Bytes bytes) {
  if (bytes.empty()) return;
  entry({core::Sequence{1000}, core::from_millis(1'000'000), static_cast<std::uint8_t>(bytes[0]),
         bytes.substr(1)});
  const std::uint64_t sum = core::hash(bytes, 1000);
  const std::string block =
      std::string(reinterpret_cast<const char*>(&sum), sizeof sum).append(bytes);
  std::vector<core::Frame> frames;
  attempt([&] { core::decode_block(core::Sequence{1000}, block, frames); });
  std::ranges::for_each(frames, entry);
}

void rows(Bytes bytes) {
  round_trip<core::Pipeline>(bytes);
  round_trip<core::TxState>(bytes);
  round_trip<core::Fan>(bytes);
  round_trip<core::GroupRules>(bytes);
  round_trip<core::Schedule>(bytes);
  attempt([&] { core::StepHistory::read(bytes); });
  round_trip<core::Application>(bytes);
  round_trip<core::QuotaService>(bytes);
  round_trip<core::QuotaPlan>(bytes);
  attempt([&] { core::decode_account({}, bytes); });
  attempt([&] { core::RollupRow::visit(bytes, {}, "n", [](auto, const auto&) {}); });
  attempt([&] { ipc::LaneCursors::decode(bytes); });
  attempt([&] {
    persist::read_changes(bytes, [](persist::Table table, persist::RowChange change) {
      require(table != persist::Table::log && !change.key.empty());
    });
  });
  attempt([&] {
    for (core::FolderReader folder(core::Sequence{1}, bytes); const auto event = folder.next();) {
      require(event->content.payload.size() <= core::max_inline_payload);
    }
  });
}

void messages(Bytes bytes) {
  attempt([&] { fleet::read_usage_batch(core::with_checksum({}, std::string(bytes))); });
  attempt([&] { std::ignore = core::Spending::decode(bytes).paid_off(); });
  attempt([&] { fleet::ReceivedPage::read({1, "host.1.q0", std::string(bytes)}); });
  attempt([&] { meter::MessagePage::decode(bytes); });
  attempt([&] { ipc::BundleNote::of(bytes); });
  attempt([&] { ipc::EventRange::of(bytes); });
  attempt([&] { ipc::decode_feed_page(bytes); });
  attempt([&] { ipc::decode_feed_request(bytes); });
  attempt([&] { ipc::check_versions(bytes); });
  for (const ipc::Verb verb : {ipc::Verb::mail_save, ipc::Verb::mail_ack, ipc::Verb::tx_start}) {
    const persist::FailedPost post{.verb = core::raw(verb), .request = std::string(bytes)};
    require(formats::is_json(formats::json_text(fronts::to_json(post))));
  }
  core::Failure::decode(bytes);
  attempt([in = core::ByteReader(bytes)] {
    core::ByteReader copy = in;
    core::TxReport::read(copy);
  });
  if (const auto miss = ipc::QuotaMiss::decode(bytes))
    require(ipc::QuotaMiss::decode(miss->encode()).has_value());
}

void configuration(Bytes bytes) {
  const ipc::Descriptor file(::memfd_create("configuration", MFD_CLOEXEC));
  require(::write(file.number(), bytes.data(), bytes.size()) == std::ssize(bytes));
  // Other bytes would be read as a code page, with a notice each time.
  if (core::is_utf8(bytes))
    attempt([&] { serve::load_config(core::concat("/proc/self/fd/", file.number())); });
}

void upstream_reply(Bytes bytes) {
  for (const long status : {200L, 409L, 404L}) {
    for (const char* key : {"", "key"}) {
      const quota::Fetched fetched = threescale::read_fetched(
          {.status = status, .body = std::string(bytes)}, {{false, "app"}, key, {}});
      require(core::is_utf8(fetched.terms.plan) && fetched.terms.keys.size() <= core::max_app_keys);
      require(status == 404 || fetched.outcome != quota::Fetched::Outcome::unreachable);
    }
  }
}

}  // namespace
}  // namespace weir::test

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using namespace weir::test;
  constexpr std::array targets{records,        events,  bill,        definitions, request,
                               words,          entries, rows,        messages,    configuration,
                               upstream_reply, archive, binary_event};
  if (size == 0) return 0;
  targets.at(static_cast<unsigned char>(data[0] - '0') % targets.size())({data + 1, size - 1});
  return 0;
}
