#include "tools/fronts/base/posts.h"

#include <boost/json/value.hpp>

#include "core/base/text.h"
#include "core/mail/event.h"
#include "ipc/wire/channel.h"
#include "ipc/wire/tx.h"
#include "tools/formats/base64.h"
#include "tools/formats/json_writer.h"

namespace weir::fronts {
namespace {

// A post's request may be anything, since a stray write may have reached it in its lane.
std::string_view posted_text(std::string_view text) {
  if (!core::is_utf8(text)) throw core::damaged("a post's text is not UTF-8");
  return text;
}

// With the fields that `weir mail save` reads.
boost::json::object posted_event(core::ByteReader in) {
  boost::json::object event{{"recipient", posted_text(in.text())},
                            {"domain", posted_text(in.text())},
                            {"type", posted_text(in.text())}};
  const core::MailContent content = core::read_mail_content(in);
  event["id"] = formats::text_or_null(posted_text(content.id));
  event["weight"] = content.weight;
  event["bundleable"] = content.bundleable;
  if (core::is_utf8(content.payload)) {
    event["payload"] = content.payload;
  } else {
    event["payload_base64"] = formats::to_base64(content.payload);
  }
  return event;
}

boost::json::object posted_ack(core::ByteReader in) {
  return {{"recipient", posted_text(in.text())}, {"bundle", std::to_string(in.number())}};
}

boost::json::object posted_start(core::ByteReader in) {
  const ipc::WholeStart start = ipc::read_start(in);
  return {{"pipeline", posted_text(start.pipeline)},
          {"data", posted_text(start.data)},
          {"owner", formats::text_or_null(posted_text(start.owner))},
          {"external_id", formats::text_or_null(posted_text(start.external_id))},
          {"webhook", formats::text_or_null(posted_text(start.webhook))},
          {"report_progress", start.report_progress},
          {"report_status", start.report_status},
          {"delay_ms", start.delay.count()},
          {"key", formats::text_or_null(posted_text(start.key))},
          {"priority", start.priority}};
}

struct PostKind {
  ipc::Verb verb;
  std::string_view name;
  boost::json::object (*read)(core::ByteReader);
};

constexpr std::array<PostKind, 3> post_kinds{{{ipc::Verb::mail_save, "save", posted_event},
                                              {ipc::Verb::mail_ack, "ack", posted_ack},
                                              {ipc::Verb::tx_start, "start", posted_start}}};

std::uint64_t parse_posted_number(std::string_view what, std::string_view text) {
  const std::int64_t number = core::parse_integer(text).value_or(0);
  if (number <= 0)
    throw core::bad_input(core::concat(core::quote(text), " is not the id of ", what));
  return static_cast<std::uint64_t>(number);
}

}  // namespace

boost::json::object posted_json(Decision decision) {
  if (decision.denied()) throw core::bad_input(decision.reason());
  if (decision.unavailable()) throw core::unavailable(decision.reason());
  return {{"accepted", 1}};
}

boost::json::object post_acknowledgement(const Mail& mail, std::string_view recipient,
                                         std::string_view bundle, Timeout timeout) {
  return posted_json(mail.post_ack(recipient, parse_posted_number("a bundle", bundle), timeout));
}

std::uint64_t parse_post_id(std::string_view text) { return parse_posted_number("a post", text); }

boost::json::object to_json(const persist::FailedPost& post) {
  boost::json::object row{
      {"id", std::to_string(post.id)},
      {"time", core::format_instant(post.time)},
      {"kind", "unknown"},
      {"cause", core::is_utf8(post.cause) ? post.cause : core::printable(post.cause)}};
  const auto* const kind = std::ranges::find(post_kinds, ipc::Verb{post.verb}, &PostKind::verb);
  if (kind != post_kinds.end()) row["kind"] = kind->name;
  const auto show = [&] {
    boost::json::object request = kind->read(core::ByteReader(post.request));
    row["request"] = std::move(request);
  };
  if (kind == post_kinds.end() || core::damage_in(show))
    row["request"] = boost::json::object{{"base64", formats::to_base64(post.request)}};
  return row;
}

boost::json::object to_json(const engine::Retried& retried) {
  return {{"applied", retried.applied},
          {"failed", retried.failed},
          {"cause", formats::text_or_null(core::printable(retried.cause))}};
}

}  // namespace weir::fronts
