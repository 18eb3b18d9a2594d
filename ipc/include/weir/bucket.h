#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "weir/decision.h"
#include "weir/list.h"

namespace weir {

// An entity is 1 to 128 bytes of UTF-8 without NUL. A transaction id is the same, or empty.
inline constexpr std::size_t max_entity_size = 128;
// The most that one call can take or give, and the largest capacity and refill.
inline constexpr std::int64_t max_tokens = 4'000'000'000;
// The most charges in one take_all().
inline constexpr std::size_t max_charges = 8;

enum class Severity : std::uint8_t { healthy = 1, medium, high, critical };
enum class NotificationType : std::uint8_t { pix_key_validation = 1, transaction };
enum class NotificationStatus : std::uint8_t { valid = 1, invalid };
enum class Bank : std::uint16_t { none = 0, genial = 125, stone = 197, bs2 = 218 };

// Something that has already happened. The policy says what it costs or earns.
struct Notification {
  std::string_view entity;
  NotificationType type = NotificationType::pix_key_validation;
  NotificationStatus status = NotificationStatus::valid;
  Bank bank = Bank::none;
  std::string_view transaction_id;
};

struct Limit {
  std::int64_t capacity = 0;
  std::int64_t refill = 0;             // tokens per period; may be 0
  std::chrono::milliseconds period{};  // 1 ms to 3,650 days
  bool smooth = false;                 // tokens arrive one by one, not all at the period's end
};

struct Balance {
  std::int64_t tokens = 0;
  Severity severity = Severity::healthy;
  Limit limit;
  std::chrono::milliseconds full_after{};  // Decision::forever if nothing refills it
};

class Buckets;

struct Charge {
  const Buckets* buckets = nullptr;
  std::string_view entity;
  std::int64_t tokens = 1;
};

// One policy's buckets. Cheap to copy, safe to share between threads and across fork().
//
// A call returns once its change is *accepted*: it then survives the death of any process. See
// Plane::sync() for *published*. No call throws, and after a thread's first, none allocates or
// locks. `timeout` bounds the wait for room in a full lane or table, never a wait for tokens.
class WEIR_API Buckets {
 public:
  Decision take(std::string_view entity, std::int64_t tokens = 1,
                Timeout timeout = {}) const noexcept;

  // Takes from each entity in turn, as take() would, but faster. `decisions` gets an answer for
  // each entity, and must be at least as long. Returns how many were allowed.
  // NOLINTNEXTLINE(modernize-use-nodiscard): the answers are in `decisions`.
  std::size_t take_each(std::span<const std::string_view> entities, std::span<Decision> decisions,
                        std::int64_t tokens = 1, Timeout timeout = {}) const noexcept;

  // Credits tokens, up to the capacity.
  Decision give(std::string_view entity, std::int64_t tokens, Timeout timeout = {}) const noexcept;

  // Never over the limit: the balance may go below zero, down to the policy's floor.
  // Under a policy that drops redeliveries, the daemon applies the notification, so tokens() is
  // the balance before it, and it takes effect by the time that sync() returns.
  Decision notify(const Notification& notification, Timeout timeout = {}) const noexcept;

  // Gives the entity a limit of its own, or with nullopt returns it to the policy's. Capacity
  // minus balance stays the same. It takes effect by the time that sync() returns, and
  // after every such call that had returned before it, on whichever thread.
  Decision set_limit(std::string_view entity, const std::optional<Limit>& limit,
                     Timeout timeout = {}) const noexcept;

  // Changes nothing; an entity never seen is full. Empty if the entity is invalid or the plane
  // unavailable.
  [[nodiscard]] std::optional<Balance> peek(std::string_view entity) const noexcept;

  struct State;

 private:
  friend class Plane;
  friend Decision take_all(List<Charge> charges, Timeout timeout) noexcept;

  explicit Buckets(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

// Takes from several buckets of one plane at once, or from none. tokens() is the lowest balance
// among them, and retry_after() the longest wait.
WEIR_API Decision take_all(List<Charge> charges, Timeout timeout = {}) noexcept;

}  // namespace weir
