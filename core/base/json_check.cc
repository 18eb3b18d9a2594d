#include "core/base/json_check.h"

#include <algorithm>
#include <charconv>

#include "core/base/text.h"

namespace weir::core::inline base {
namespace {

// Each function reads one part of the grammar, and is false if the text does not have it next.
class JsonCheck {
 public:
  explicit JsonCheck(std::string_view text) : rest_(text) {}

  bool whole() { return value(32) && rest_.empty(); }

 private:
  bool take(char letter) {
    if (!rest_.starts_with(letter)) return false;
    rest_.remove_prefix(1);
    return true;
  }
  bool take(std::string_view word) {
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }
  void skip_blanks() {
    while (take(' ') || take('\n') || take('\t') || take('\r')) {
    }
  }

  // NOLINTBEGIN(misc-no-recursion): `levels` bounds it.
  // With the blanks around it.
  bool value(int levels) {
    skip_blanks();
    const bool sound = bare_value(levels);
    skip_blanks();
    return sound;
  }

  bool bare_value(int levels) {
    if (take('"')) return rest_of_string();
    if (take('{')) return levels > 0 && rest_of_list('}', levels - 1);
    if (take('[')) return levels > 0 && rest_of_list(']', levels - 1);
    return take("true") || take("false") || take("null") || number();
  }

  bool rest_of_list(char end, int levels) {
    skip_blanks();
    if (take(end)) return true;
    do {
      if ((end == '}' && !member_name()) || !value(levels)) return false;
    } while (take(','));
    return take(end);
  }
  // NOLINTEND(misc-no-recursion)

  bool member_name() {
    skip_blanks();
    if (!take('"') || !rest_of_string()) return false;
    skip_blanks();
    return take(':');
  }

  bool digits() {
    const std::size_t before = rest_.size();
    while (!rest_.empty() && rest_.front() >= '0' && rest_.front() <= '9') {
      rest_.remove_prefix(1);
    }
    return rest_.size() < before;
  }

  bool number() {
    take('-');
    if (!take('0') && !digits()) return false;
    if (take('.') && !digits()) return false;
    if (!take('e') && !take('E')) return true;
    if (!take('+')) take('-');
    return digits();
  }

  bool rest_of_string() {
    while (!rest_.empty()) {
      const auto byte = static_cast<unsigned char>(rest_.front());
      const std::size_t size = byte < 0x80 ? 1 : utf8_character_size(rest_);
      if (byte < ' ' || size == 0) return false;
      rest_.remove_prefix(size);
      if (byte == '"') return true;
      if (byte == '\\' && !rest_of_escape()) return false;
    }
    return false;
  }

  // Half of a surrogate pair is no character.
  bool rest_of_escape() {
    if (!take('u')) {
      return std::ranges::any_of(std::string_view(R"("\/bfnrt)"),
                                 [&](char letter) { return take(letter); });
    }
    const unsigned first = code_unit();
    if (first >> 10U == 0x36) return take("\\u") && code_unit() >> 10U == 0x37;
    return first <= 0xffff && first >> 10U != 0x37;
  }

  // Above 0xffff unless four hexadecimal digits come next.
  unsigned code_unit() {
    unsigned unit = 0;
    if (rest_.size() < 4 ||
        std::from_chars(rest_.begin(), rest_.begin() + 4, unit, 16).ptr != rest_.begin() + 4)
      return ~0U;
    rest_.remove_prefix(4);
    return unit;
  }

  std::string_view rest_;
};

}  // namespace

bool is_json_text(std::string_view text) noexcept { return JsonCheck(text).whole(); }

}  // namespace weir::core::inline base
