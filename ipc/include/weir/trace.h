#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "weir/decision.h"

namespace weir {

// Names one call among all others, and says whose it is: `tenant.subtenant.` and 128 random bits.
// It owns its text, and is cheap to copy.
//
// A tenant and a sub-tenant are each up to 128 bytes of UTF-8 without NUL. With any other, the id
// is not valid(), has neither, and cannot be recorded.
class WEIR_API TraceId {
 public:
  // Not valid.
  // NOLINTNEXTLINE(*-use-equals-default, *-member-init): it leaves the room for the names as it is.
  TraceId() noexcept {}

  // It neither allocates nor locks. A thread's first, and its first after fork(), asks the kernel
  // for random bytes; if the kernel refuses, the id is not valid.
  static TraceId make(std::string_view tenant, std::string_view subtenant = {}) noexcept;

  // "acme.eu.4bf92f3577b34da6a3ce929d0e0e4736", percent-encoded so that it fits any header. One
  // that came in a traceparent ends with "-" and the caller's span id.
  [[nodiscard]] std::string to_string() const;
  static std::optional<TraceId> parse(std::string_view text);

  // W3C Trace Context. The baggage has the members `weir.tenant` and `weir.subtenant`.
  [[nodiscard]] std::string traceparent() const;
  // The header for a call that this one makes: the same trace and flags, with a new parent id each
  // time. Empty if the id is not valid, or if the kernel gives no random bytes.
  [[nodiscard]] std::string outgoing_traceparent() const;
  [[nodiscard]] std::string baggage() const;
  // A `traceparent` that is missing or malformed starts a new trace. Callers can put anything in
  // their baggage, so bill by with_tenant() unless they are trusted.
  static TraceId from_headers(std::string_view traceparent, std::string_view baggage = {});
  // Empty if it is malformed. The result has no tenant.
  static std::optional<TraceId> from_traceparent(std::string_view traceparent) noexcept;

  [[nodiscard]] TraceId with_tenant(std::string_view tenant,
                                    std::string_view subtenant = {}) const noexcept;

  [[nodiscard]] bool valid() const noexcept { return size_ != 0; }
  [[nodiscard]] std::string_view tenant() const noexcept { return {names_.data(), tenant_size_}; }
  [[nodiscard]] std::string_view subtenant() const noexcept {
    return {names_.data() + tenant_size_, subtenant_size_};
  }
  // The 16 bytes of the W3C trace id, and then the 8 of the caller's span id if there is one.
  [[nodiscard]] std::string_view bytes() const noexcept { return {bytes_.data(), size_}; }
  // Not valid unless they could have come from bytes().
  static TraceId from_bytes(std::string_view bytes) noexcept;

  bool operator==(const TraceId& other) const noexcept {
    return bytes() == other.bytes() && tenant() == other.tenant() &&
           subtenant() == other.subtenant();
  }

 private:
  [[gnu::visibility("hidden")]] void set_tenant(std::string_view tenant,
                                                std::string_view subtenant) noexcept;

  std::uint8_t size_ = 0;
  std::uint8_t tenant_size_ = 0;
  std::uint8_t subtenant_size_ = 0;
  std::uint8_t flags_ = 1;  // of the traceparent: 1 is sampled, and 2 is random
  std::array<char, 24> bytes_{};
  std::array<char, 256> names_;
};

}  // namespace weir
