#pragma once

// Takes valid JSON apart, and puts it together, while it stays text. Parsing a user's value and
// printing it again would round its numbers.

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace weir::core::inline base {

// Follows a JSON text byte by byte, without checking it.
class JsonScanner {
 public:
  explicit JsonScanner(int depth = 0) : depth_(depth) {}

  void step(char byte);

  [[nodiscard]] bool in_string() const { return in_string_; }
  [[nodiscard]] int depth() const { return depth_; }
  // The last byte that was not blank.
  [[nodiscard]] char previous() const { return previous_; }

 private:
  int depth_;
  bool in_string_ = false;
  bool escaped_ = false;
  char previous_ = 0;
};

// Valid JSON without the blanks between its tokens, and so on one line.
std::string minified(std::string_view json);

struct JsonPart {
  std::string name;  // empty in an array
  std::string_view text;
};
// The members of a valid object, or the elements of a valid array, as they were written.
std::vector<JsonPart> parts_of(std::string_view json);

// For a valid JSON string, its text without quotes or escapes. Any other value comes back as it is.
std::string plain_text(std::string_view json);

// The value of a valid object's last member with this name, as it was written. Empty if there is
// none.
std::string_view member_text(std::string_view object, std::string_view name);

inline bool is_json_object(std::string_view json) {
  const std::size_t first = json.find_first_not_of(" \t\r\n");
  return first != std::string_view::npos && json[first] == '{';
}

// A valid object with these members in place of any of the same names. The others keep their
// values as they were written.
std::string with_members(std::string_view object, std::span<const JsonPart> members);

}  // namespace weir::core::inline base
