#include "tools/formats/usage/event_draft.h"

#include <map>

#include "core/base/json_keys.h"
#include "core/base/text.h"
#include "core/base/whole_number.h"
#include "tools/formats/base64.h"
#include "tools/formats/json_text.h"
#include "weir/trace.h"

namespace weir::formats {
namespace {

using core::Dimension;

// An object's members, each of which is taken once.
class Members {
 public:
  explicit Members(std::string_view json) : parts_(core::parts_of(json)) {}

  // Empty if it is missing or null.
  std::string_view take(std::string_view name) {
    const auto found = std::ranges::find(parts_, name, &core::JsonPart::name);
    if (found == parts_.end()) return {};
    const std::string_view json = found->text;
    if (std::erase_if(parts_, [&](const core::JsonPart& part) { return part.name == name; }) > 1) {
      throw core::JsonKeys::fault(name, "is given twice");
    }
    return json == "null" ? "" : json;
  }

  // A whole number will do for text.
  std::string text(std::string_view name) {
    const std::string_view json = take(name);
    if (json.empty() || json.starts_with('"')) return core::plain_text(json);
    if (core::whole_in_json(json)) return std::string(core::without_zero_fraction(json));
    throw core::JsonKeys::fault(name, "must be text");
  }

  [[nodiscard]] bool holds_others(std::string_view name) const {
    const auto found = std::ranges::find(parts_, name, &core::JsonPart::name);
    return found != parts_.end() && (found->text.starts_with('{') || found->text.starts_with('['));
  }

  std::string required(std::string_view name) {
    std::string value = text(name);
    if (value.empty()) throw core::JsonKeys::fault(name, "is missing");
    return value;
  }

  std::string tenant(std::string_view name) {
    std::string value = required(name);
    if (core::trim(value).empty()) throw core::JsonKeys::fault(name, "is blank");
    return value;
  }

  Members object(std::string_view name) {
    const std::string_view json = take(name);
    if (json.empty() || json.starts_with('{')) return Members(json.empty() ? "{}" : json);
    throw core::JsonKeys::fault(name, "must be an object");
  }

  void add_rest(EventDraft& event, bool outer) const {
    for (const core::JsonPart& part : parts_) {
      event.add_json(part.name, part.text, outer);
    }
    if (!outer) add_nested(event);
  }

 private:
  // An object stays as it was written, and meters find what is in it under names with dots. A
  // message that Weir has written has both already.
  void add_nested(EventDraft& event) const {
    constexpr std::size_t longest_value = 1024;
    std::map<std::string, std::string_view> named;
    for (const core::JsonPart& part : parts_) {
      if (part.name.find('.') != std::string::npos) named.emplace(part.name, part.text);
    }
    for (const core::JsonPart& part : parts_) {
      if (!part.text.starts_with('{') || part.name.size() >= core::max_key_size) continue;
      for (const core::JsonPart& leaf :
           leaves_of(part.text, core::max_key_size - part.name.size() - 1)) {
        if (leaf.text.size() > longest_value || !core::is_storable(leaf.name)) continue;
        const auto [known, fresh] = named.emplace(part.name + '.' + leaf.name, leaf.text);
        if (fresh) event.add_json(known->first, leaf.text, false);
        if (!fresh && !same_value(known->second, leaf.text))
          throw core::bad_input(core::quote(known->first) + " is given twice");
      }
    }
  }

  static bool same_value(std::string_view left, std::string_view right) {
    const auto plain = [](auto json) {
      return core::plain_text(core::minified(core::without_zero_fraction(json)));
    };
    return plain(left) == plain(right);
  }

  std::vector<core::JsonPart> parts_;
};

void check_version(std::string_view format, std::string_view version, bool known) {
  std::string_view rest = version;
  const bool first = core::take_until(rest, '.') == "1";
  if (known || (first && rest.find_first_not_of(".0123456789") == std::string_view::npos)) return;
  throw core::bad_input(core::concat("it is in version ", core::quote(version), " of ", format,
                                     ", and this release of Weir reads up to 1.x"));
}

// What the two formats have in common.
void read_envelope(Members& members, std::string_view phase_key, EventDraft& event) {
  const std::string source = members.required("source");
  event.identify(source, members.required("id"));
  event[Dimension::type] = members.required("type");
  if (const std::string time = members.text("time"); !time.empty()) {
    const auto parsed = core::parse_instant(time);
    if (!parsed) throw core::JsonKeys::fault("time", parsed.error());
    event.time = *parsed;
  }
  if (const std::string phase = members.text(phase_key); !phase.empty()) {
    const auto* const found = std::ranges::find(core::phase_names, phase);
    if (found == core::phase_names.end())
      throw core::JsonKeys::fault(phase_key, "must be whole, request, response or denied");
    event.phase = static_cast<core::Phase>(found - core::phase_names.begin());
  }
}

// In a sender's own data, an object or a list that has a dimension's name is an attribute.
void read_dimensions(Members& members, EventDraft& event, bool in_data) {
  for (Dimension each = Dimension::subtenant; core::raw(each) < core::dimension_names.size();
       each = core::next(each)) {
    const std::string_view name = core::dimension_names.at(core::raw(each));
    if (!in_data || !members.holds_others(name)) event[each] = members.text(name);
  }
}

// Encoders differ in their padding, their line breaks and their last two letters.
std::string decoded_data(std::string text) {
  std::erase_if(text, [](char c) { return c == '\r' || c == '\n'; });
  std::ranges::replace(text, '-', '+');
  std::ranges::replace(text, '_', '/');
  text.resize((text.size() + 3) / 4 * 4, '=');
  if (auto bytes = from_base64(text)) return *std::move(bytes);
  throw core::JsonKeys::fault("data_base64", "is not base64");
}

// Senders also give the object as text, or in base64. Whatever else may hold a meter's field is
// kept under the name "data", where the meters look for that.
void read_data(Members& members, EventDraft& event) {
  const std::string_view data = members.take("data");
  const std::string encoded = members.text("data_base64");
  std::string inside = data.starts_with('"') ? core::plain_text(data) : std::string(data);
  if (data.empty()) inside = decoded_data(encoded);
  const std::string_view text = core::trim(inside);
  const bool structured = (text.starts_with('{') || text.starts_with('[')) && core::is_utf8(text);
  if (data.starts_with('{') || (structured && text.starts_with('{') && is_json(text))) {
    Members inner(text);
    read_dimensions(inner, event, true);
    inner.add_rest(event, false);
  } else if (!data.empty()) {
    event.add_json("data", data, false);
  } else if (structured) {
    event.add({"data", core::Attribute::Form::text, false, 0, text});
  }
  if (!encoded.empty() && !(structured && data.empty()))
    event.add({"data_base64", core::Attribute::Form::text, true, 0, encoded});
}

EventDraft read_cloudevent(std::string_view version, Members& members) {
  check_version("CloudEvents", version, version == "0.3");
  EventDraft event;
  read_envelope(members, "weirphase", event);
  event[Dimension::tenant] = members.tenant("subject");
  const std::string traceparent = members.text("traceparent");
  if (const auto trace = TraceId::from_traceparent(traceparent)) {
    event.trace = trace->bytes();
  } else if (!traceparent.empty()) {
    event.add({"traceparent", core::Attribute::Form::text, true, 0, traceparent});
  }
  read_data(members, event);
  members.add_rest(event, true);
  return event;
}

EventDraft read_message(std::string_view version, Members& members) {
  check_version("Weir's message format", version, false);
  EventDraft event;
  read_envelope(members, "phase", event);
  event[Dimension::tenant] = members.required("tenant");
  read_dimensions(members, event, false);
  if (const std::string text = members.text("trace_id"); !text.empty()) {
    const auto trace = TraceId::parse(text);
    if (!trace)
      throw core::JsonKeys::fault("trace_id", core::quote(text) + " is not tenant.subtenant.HEX");
    event.trace = trace->bytes();
  }
  // These two are the receiving plane's to give.
  members.take("sequence");
  members.take("arrived");
  members.object("attributes").add_rest(event, false);
  members.object("extensions").add_rest(event, true);
  members.add_rest(event, true);
  return event;
}

}  // namespace

void EventDraft::add(const core::Attribute& attribute) {
  core::check_key("an attribute's name", attribute.name);
  if (!names_.emplace(attribute.outer, attribute.name).second) {
    throw core::bad_input(core::quote(attribute.name) + " is given twice");
  }
  attributes_ +=
      core::encoded(attribute.size_bound(), [&](core::ByteWriter& out) { attribute.write(out); });
  if (attributes_.size() > core::max_attributes_size)
    throw core::bad_input("its attributes are over 128 KiB");
  if (!core::is_utf8(attribute.text))
    throw core::bad_input(core::quote(attribute.name) + " is not UTF-8");
}

void EventDraft::add_json(std::string_view name, std::string_view json, bool outer) {
  using Form = core::Attribute::Form;
  if (json.starts_with('"')) {
    add({name, Form::text, outer, 0, core::plain_text(json)});
  } else if (const auto whole = core::whole_in_json(json)) {
    add({name, Form::integer, outer, *whole});
  } else {
    add({name, Form::json, outer, 0, core::minified(json)});
  }
}

void EventDraft::identify(std::string_view source, std::string_view id) {
  identity_ = core::packed(source, id);
  add({"source", core::Attribute::Form::text, true, 0, source});
  add({"id", core::Attribute::Form::text, true, 0, id});
}

std::string EventDraft::encode() const {
  core::Series series;
  std::ranges::copy(dimensions_, series.texts.begin());
  if (const std::string fault = series.fault(); !fault.empty()) throw core::bad_input(fault);
  std::string out = core::packed(identity_);
  core::Arrival{phase, time, series.encode(), trace, attributes_}.write(out);
  return out;
}

EventDraft read_event(std::string_view json, bool only_cloudevents) {
  Members members(json);
  const auto version_at = [&](std::string_view key) { return core::plain_text(members.take(key)); };
  if (const std::string version = version_at("specversion"); !version.empty())
    return read_cloudevent(version, members);
  const std::string version = only_cloudevents ? "" : version_at("version");
  if (version.empty()) throw core::JsonKeys::fault("specversion", "is missing");
  return read_message(version, members);
}

}  // namespace weir::formats
