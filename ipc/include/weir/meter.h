#pragma once

#include <chrono>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "weir/decision.h"
#include "weir/list.h"
#include "weir/trace.h"

namespace weir {

namespace ipc {
class Client;
}

// An event's texts and attributes together, where each attribute takes 14 bytes more.
inline constexpr std::size_t max_event_size = 920;

// A whole number or UTF-8 text, under a name of 1 to 128 bytes. Text that is a decimal number, such
// as "0.25", can be summed too.
struct Attribute {
  template <std::integral Number>
  constexpr Attribute(std::string_view key, Number value)
      : name(key), number(static_cast<std::int64_t>(value)) {
    if (std::unsigned_integral<Number> && number < 0) name = {};  // too large, so it is refused
  }
  constexpr Attribute(std::string_view key, std::string_view value) : name(key), text(value) {}

  std::string_view name;
  std::int64_t number = 0;
  std::optional<std::string_view> text;
};

// Its texts are each up to 128 bytes of UTF-8 without NUL. It needs a type and a tenant.
struct UsageEvent {
  enum class Phase : std::uint8_t {
    whole,     // a call, with all its attributes
    request,   // a call, which counts whether or not its response comes
    response,  // more attributes for the request with the same trace id, and its `latency_ms`
    denied,    // a call that was turned away: demand for the throttles, and no usage
  };

  Phase phase = Phase::whole;
  std::string_view type = "request";
  const TraceId* trace = nullptr;
  std::string_view tenant{};  // if it is empty, this and the next are the trace id's
  std::string_view subtenant{};
  std::string_view app{};
  std::string_view app_id{};
  std::string_view account{};
  std::string_view gateway{};
  List<Attribute> attributes{};
  std::optional<std::chrono::sys_time<std::chrono::milliseconds>> time{};  // by default, now
};

// Records usage. Cheap to copy, safe to share between threads and across fork().
//
// A call returns once its event is *accepted*; see Plane::sync() for *published*. No call throws,
// and after a thread's first, none allocates or locks. Without a timeout none waits: an event that
// finds the lanes full is unavailable, and is counted in the plane's `usage_refused`.
class WEIR_API Meters {
 public:
  Decision record(const UsageEvent& event, Timeout timeout = {}) const noexcept;

  // The same with that phase.
  Decision request(UsageEvent event, Timeout timeout = {}) const noexcept {
    event.phase = UsageEvent::Phase::request;
    return record(event, timeout);
  }
  Decision response(UsageEvent event, Timeout timeout = {}) const noexcept {
    event.phase = UsageEvent::Phase::response;
    return record(event, timeout);
  }
  Decision denied(UsageEvent event, Timeout timeout = {}) const noexcept {
    event.phase = UsageEvent::Phase::denied;
    return record(event, timeout);
  }

 private:
  friend class Plane;

  explicit Meters(std::shared_ptr<ipc::Client> client) : client_(std::move(client)) {}

  std::shared_ptr<ipc::Client> client_;
};

}  // namespace weir
