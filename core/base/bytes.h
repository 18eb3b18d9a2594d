#pragma once

// The encodings of stored data: LEB128 numbers, zigzag for signed ones, length-prefixed text, and
// big-endian numbers where keys must sort.

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>

#include "core/base/failure.h"
#include "core/base/words.h"

namespace weir::core::inline base {

// For `pack`: bytes that go in without their size.
struct Bare {
  std::string_view bytes;
};

// Writes to memory that the caller has made large enough.
class ByteWriter {
 public:
  explicit ByteWriter(char* out) : next_(out) {}

  void number(std::uint64_t value) {
    char* out = next_;  // a store through `next_` might change it, so it would be read again
    for (; value >= 0x80; value >>= 7U) {
      *out++ = static_cast<char>(value | 0x80U);
    }
    *out = static_cast<char>(value);
    next_ = out + 1;
  }
  // Takes at least `size` bytes, so that a larger number can later be put in its place.
  void padded_number(std::uint64_t value, std::size_t size) {
    for (; size > 1; --size, value >>= 7U) {
      *next_++ = static_cast<char>(value | 0x80U);
    }
    number(value);
  }
  void signed_number(std::int64_t value) {
    number((static_cast<std::uint64_t>(value) << 1U) ^ (value < 0 ? ~0ULL : 0ULL));
  }
  void text(std::string_view value) {
    number(value.size());
    bytes(value);
  }
  void bytes(std::string_view value) {
    copy_bytes(next_, value.data(), value.size());
    next_ += value.size();
  }
  // Numbers, ids and texts, one after another.
  void all(const auto&... parts) {
    const auto write = [&]<typename Part>(const Part& part) {
      if constexpr (std::is_same_v<Part, Bare>) {
        bytes(part.bytes);
      } else if constexpr (std::is_convertible_v<Part, std::string_view>) {
        text(part);
      } else {
        number(static_cast<std::uint64_t>(part));
      }
    };
    (write(parts), ...);
  }

  [[nodiscard]] char* end() const { return next_; }

 private:
  char* next_;
};

// Appends numbers, ids and texts, one after another. None may point into `out`.
void pack(std::string& out, const auto&... parts) {
  const auto size_of_number = [](std::uint64_t value) {
    return (static_cast<std::size_t>(std::bit_width(value | 1U)) + 6) / 7;
  };
  const auto size_of = [&]<typename Part>(const Part& part) {
    if constexpr (std::is_same_v<Part, Bare>) {
      return part.bytes.size();
    } else if constexpr (std::is_convertible_v<Part, std::string_view>) {
      return size_of_number(std::string_view(part).size()) + std::string_view(part).size();
    } else {
      return size_of_number(static_cast<std::uint64_t>(part));
    }
  };
  const std::size_t start = out.size();
  out.append((size_of(parts) + ...), '\0');
  ByteWriter writer(out.data() + start);
  writer.all(parts...);
}

std::string packed(const auto&... parts) {
  std::string out;
  pack(out, parts...);
  return out;
}

// Reads untrusted bytes, and throws where they run out.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  template <typename Number = std::uint64_t>
  [[gnu::always_inline]] Number number() {
    if (!rest_.empty() && static_cast<unsigned char>(rest_.front()) < 0x80) [[likely]] {
      return static_cast<Number>(bytes(1).front());
    }
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<unsigned char>(rest_.front());
      rest_.remove_prefix(1);
      value |= std::uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return static_cast<Number>(value);
    }
    cut_short("a stored number is cut short");
  }
  std::int64_t signed_number() {
    const std::uint64_t value = number();
    return static_cast<std::int64_t>((value >> 1U) ^ (0 - (value & 1U)));
  }
  std::string_view text() { return bytes(number()); }
  std::string_view bytes(std::size_t size) {
    if (size > rest_.size()) cut_short("a stored text is cut short");
    const std::string_view front = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return front;
  }

  [[nodiscard]] std::string_view rest() const { return rest_; }
  [[nodiscard]] bool done() const { return rest_.empty(); }

 private:
  [[noreturn, gnu::noinline]] static void cut_short(const char* message) { throw damaged(message); }

  std::string_view rest_;
};

// The bytes that `write` produces, which must be at most `bound`.
std::string encoded(std::size_t bound, const auto& write) {
  std::string out(bound, '\0');
  ByteWriter writer(out.data());
  write(writer);
  out.resize(static_cast<std::size_t>(writer.end() - out.data()));
  return out;
}

inline std::string sortable(std::uint64_t value) {
  std::string key(sizeof value, '\0');
  const std::uint64_t swapped = __builtin_bswap64(value);
  std::memcpy(key.data(), &swapped, sizeof swapped);
  return key;
}

// The number in the first eight bytes of `key`.
inline std::uint64_t from_sortable(std::string_view key) {
  std::uint64_t swapped = 0;
  if (key.size() < sizeof swapped) throw damaged("a stored key is cut short");
  std::memcpy(&swapped, key.data(), sizeof swapped);
  return __builtin_bswap64(swapped);
}

}  // namespace weir::core::inline base
