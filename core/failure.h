#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

namespace weir::core {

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

}  // namespace weir::core
