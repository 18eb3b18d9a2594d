#pragma once

// The keys of one JSON object in a definition. Each getter checks its key's type and range.

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/base/failure.h"
#include "core/base/instant.h"
#include "core/base/json_parts.h"

namespace weir::core::inline base {

// Its calls throw `bad_input`. It points into the JSON, which must be valid.
class JsonKeys {
 public:
  explicit JsonKeys(std::string_view json);

  // The value as it was written. Empty if it is missing or null.
  std::string_view value(std::string_view key);
  std::optional<std::string> text(std::string_view key);
  std::optional<Duration> duration(std::string_view key);
  std::optional<std::int64_t> integer(std::string_view key, std::int64_t most,
                                      std::int64_t least = 1);
  std::optional<bool> boolean(std::string_view key);
  bool flag(std::string_view key) { return boolean(key).value_or(false); }
  std::optional<std::vector<std::string>> texts(std::string_view key);
  // The members of an object if `opening` is '{', or the elements of an array if it is '['.
  std::optional<std::vector<JsonPart>> parts(std::string_view key, char opening);

  template <typename Value>
  static Value required(std::string_view key, std::optional<Value> value) {
    if (!value) throw fault(key, "is missing");
    return *std::move(value);
  }
  static Failure fault(std::string_view key, std::string_view why);

  // Refuses the keys that nobody asked for.
  void finish() const;

 private:
  std::vector<JsonPart> members_;
  std::set<std::string_view> known_;
};

}  // namespace weir::core::inline base
