#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace weir::core::inline base {

// An error off the hot path. The message says what failed, with which value, and what to do.
class Failure : public std::runtime_error {
 public:
  enum class Kind : std::uint8_t {
    not_found,    // the thing asked for does not exist
    bad_input,    // repeating the request cannot help
    unavailable,  // the plane is down, full or busy
    damaged,      // stored bytes fail their checks
    in_doubt,     // time ran out, and the request may or may not take effect
  };

  Failure(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

  // As the daemon's sockets carry it: one digit for the kind, and the message. A kind from a
  // later release is read as `in_doubt`, which is the one that claims nothing about the request.
  static Failure decode(std::string_view bytes) {
    if (bytes.empty()) return {Kind::in_doubt, "the daemon gave no reason for its failure"};
    const auto kind = static_cast<Kind>(bytes.front() - '0');
    return {kind <= Kind::in_doubt ? kind : Kind::in_doubt, std::string(bytes.substr(1))};
  }
  [[nodiscard]] std::string encode() const {
    return std::to_string(static_cast<int>(kind_)) + what();
  }

  [[nodiscard]] Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

inline Failure not_found(const std::string& message) { return {Failure::Kind::not_found, message}; }
inline Failure bad_input(const std::string& message) { return {Failure::Kind::bad_input, message}; }
inline Failure damaged(const std::string& message) { return {Failure::Kind::damaged, message}; }
inline Failure in_doubt(const std::string& message) { return {Failure::Kind::in_doubt, message}; }
inline Failure unavailable(const std::string& message) {
  return {Failure::Kind::unavailable, message};
}

// For work that goes on past damage: returns the message of the damage that ended `work`, if any
// did. Other failures pass through.
[[nodiscard]] std::optional<std::string> damage_in(const auto& work) {
  try {
    work();
    return std::nullopt;
  } catch (const Failure& failure) {
    if (failure.kind() != Failure::Kind::damaged) throw;
    return failure.what();
  }
}

}  // namespace weir::core::inline base
