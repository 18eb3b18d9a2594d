#include "tools/systems/mail/json.h"

#include <boost/json/array.hpp>
#include <boost/json/value.hpp>

#include "core/base/instant.h"
#include "core/base/text.h"
#include "tools/formats/base64.h"
#include "tools/formats/json_text.h"

namespace weir::mail {

boost::json::object to_json(const CabinetSummary& cabinet) {
  const core::CabinetName name = cabinet.name();
  const bool open = cabinet.bundle != core::BundleId{};
  return {
      {"recipient", name.recipient},
      {"domain", name.domain},
      {"type", name.type},
      {"events", cabinet.events},
      {"drawers", cabinet.drawers},
      {"first_sequence", core::raw(cabinet.first_event)},
      {"bundle", open ? boost::json::value(std::to_string(core::raw(cabinet.bundle))) : nullptr}};
}

boost::json::object to_json(const Acknowledged& acknowledged) {
  return {{"bundle", acknowledged.bundle}, {"repeated", acknowledged.repeated}};
}

boost::json::object no_bundle_json() {
  return {{"bundle", nullptr}, {"weight", 0}, {"count", 0}, {"events", boost::json::array()}};
}

BundleWriter::BundleWriter(std::string_view recipient, Bundle bundle, Timeout timeout)
    : bundle_(std::move(bundle)),
      timeout_(timeout),
      recipient_(formats::JsonWriter().text(recipient).take()),
      domain_(formats::JsonWriter().text(bundle_.domain()).take()),
      type_(formats::JsonWriter().text(bundle_.type()).take()) {
  json_.begin_object().key("bundle").text(std::to_string(bundle_.id()));
  write_names();
  json_.member("weight", bundle_.weight()).member("count", bundle_.size());
  json_.key("events").begin_array();
}

bool BundleWriter::write_some(std::string& out) {
  constexpr std::size_t part_size = 64U << 10U;
  while (const BundledEvent* event = bundle_.next(timeout_)) {
    write_event(*event);
    if (out.size() + json_.size() < part_size) continue;
    out += json_.take();
    return true;
  }
  out += json_.end_array().end_object().take();
  out += '\n';
  return false;
}

void BundleWriter::write_names() {
  json_.key("recipient").verbatim(recipient_);
  json_.key("domain").verbatim(domain_);
  json_.key("type").verbatim(type_);
}

void BundleWriter::write_event(const BundledEvent& event) {
  json_.begin_object().member("sequence", event.sequence);
  json_.key("time").text(core::format_instant(event.time));
  write_names();
  json_.member("weight", event.weight).member("bundleable", event.bundleable);
  json_.member("id", formats::text_or_null(event.id));
  write_payload(event);
  json_.end_object();
}

void BundleWriter::write_payload(const BundledEvent& event) {
  json_.key("payload");
  if (event.payload.empty()) {
    json_.value(nullptr);
  } else if (event.json && formats::is_json(event.payload)) {
    json_.verbatim(core::minified(event.payload));
  } else if (core::is_utf8(event.payload)) {
    json_.text(event.payload);
  } else {
    json_.value(nullptr).key("payload_base64").text(formats::to_base64(event.payload));
  }
}

}  // namespace weir::mail
