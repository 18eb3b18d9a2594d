#include "core/base/json_keys.h"

#include <algorithm>

#include "core/base/text.h"
#include "core/base/whole_number.h"

namespace weir::core::inline base {

JsonKeys::JsonKeys(std::string_view json) : members_(parts_of(json)) {
  if (!trim(json).starts_with('{')) throw bad_input("it must be an object");
}

Failure JsonKeys::fault(std::string_view key, std::string_view why) {
  return bad_input(concat(printable(key), " ", why));
}

std::string_view JsonKeys::value(std::string_view key) {
  known_.insert(key);
  const auto found = std::ranges::find(members_, key, &JsonPart::name);
  return found == members_.end() || found->text == "null" ? "" : found->text;
}

std::optional<std::string> JsonKeys::text(std::string_view key) {
  const std::string_view json = value(key);
  if (json.empty()) return std::nullopt;
  if (!json.starts_with('"')) throw fault(key, "must be text in quotes");
  return plain_text(json);
}

std::optional<Duration> JsonKeys::duration(std::string_view key) {
  const auto written = text(key);
  if (!written) return std::nullopt;
  const auto parsed = parse_duration(*written);
  if (!parsed) throw fault(key, parsed.error());
  if (*parsed < Duration{1} || *parsed > max_period) throw fault(key, "must be from 1ms to 3650d");
  return *parsed;
}

std::optional<std::int64_t> JsonKeys::integer(std::string_view key, std::int64_t most,
                                              std::int64_t least) {
  if (value(key).empty()) return std::nullopt;
  const std::int64_t number = whole_in_json(value(key)).value_or(least - 1);
  if (number < least || number > most)
    throw fault(key, concat("must be a whole number from ", least, " to ", most));
  return number;
}

std::optional<std::vector<std::string>> JsonKeys::texts(std::string_view key) {
  const auto elements = parts(key, '[');
  if (!elements) return std::nullopt;
  std::vector<std::string> texts;
  for (const JsonPart& element : *elements) {
    if (!element.text.starts_with('"')) throw fault(key, "must be a list of texts in quotes");
    texts.push_back(plain_text(element.text));
  }
  return texts;
}

std::optional<bool> JsonKeys::boolean(std::string_view key) {
  const std::string_view json = value(key);
  if (json.empty()) return std::nullopt;
  if (json != "true" && json != "false") throw fault(key, "must be true or false");
  return json == "true";
}

std::optional<std::vector<JsonPart>> JsonKeys::parts(std::string_view key, char opening) {
  const std::string_view json = value(key);
  if (json.empty()) return std::nullopt;
  if (!json.starts_with(opening))
    throw fault(key, opening == '[' ? "must be a list" : "must be a table");
  return parts_of(json);
}

void JsonKeys::finish() const {
  for (const JsonPart& member : members_) {
    if (known_.contains(member.name)) continue;
    std::string choices;
    for (const std::string_view key : known_) {
      choices += concat(choices.empty() ? "" : ", ", key);
    }
    throw fault(member.name, "is not a known key; here they are " + choices);
  }
}

}  // namespace weir::core::inline base
