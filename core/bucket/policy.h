#pragma once

// A policy is a named set of terms that many buckets share: their limit, what each notification
// costs, and the balances at which their severity changes. A notification reports an event of Pix,
// Brazil's instant payment system, such as the look-up of a payment key.

#include <array>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "core/base/counter.h"
#include "core/bucket/limit.h"

namespace weir::core::inline bucket {

enum class Severity : std::uint8_t { healthy = 1, medium, high, critical };
enum class NotificationType : std::uint8_t { pix_key_validation = 1, transaction, basic_income };
enum class Status : std::uint8_t { valid = 1, invalid };
enum class Bank : std::uint16_t { none = 0, genial = 125, stone = 197, bs2 = 218 };

inline constexpr std::size_t max_transaction_id_size = 128;

// What a notification says besides its entity.
struct Notice {
  NotificationType type{};
  Status status{};
  Bank bank{};
  std::string_view transaction_id;
};

// Whether a client may post it. No client may post `basic_income`, since only the plane pays
// income.
bool is_postable(const Notice& notice) noexcept;

std::string_view name_of(Severity severity);
std::string_view name_of(NotificationType type);
std::string_view name_of(Status status);
std::string_view name_of(Bank bank);

// By number, or by name in any letter case. The error lists the choices.
tl::expected<NotificationType, std::string> parse_notification_type(std::string_view text);
tl::expected<Status, std::string> parse_status(std::string_view text);
tl::expected<Bank, std::string> parse_bank(std::string_view text);

// The terms shared by a policy's buckets. It has no padding, so that it can be copied to and from
// the board word by word.
struct Policy {
  static constexpr Tokens floor_at_minus_capacity = 1;

  Limit limit;
  // The lowest balance to which a notification can bring a bucket. A real floor is 0 or less.
  Tokens floor = floor_at_minus_capacity;
  // The change to the balance that each kind of notification makes.
  Tokens valid_key = -2;
  Tokens invalid_key = -10;
  Tokens confirmed_transaction = 2;
  Tokens invalid_transaction = 0;
  Duration dedup_window{};  // how long a repeated notification is dropped; zero: never
  // Percentages of capacity above which a bucket is Healthy, Medium and High.
  std::array<std::uint16_t, 3> thresholds{75, 50, 25};
  std::uint16_t alerts = 0;  // 1 if each change of severity raises an alert

  // An entity's own limit is paused along with its policy.
  [[nodiscard]] Limit limit_for(Limit own) const { return own.with_pause(limit.paused()); }
  [[nodiscard]] Policy with_pause(bool paused) const {
    Policy terms = *this;
    terms.limit = limit.with_pause(paused);
    return terms;
  }

  bool operator==(const Policy&) const = default;
};
static_assert(sizeof(Policy) == 72);

using PoliciesByName = std::map<std::string, Policy>;

inline constexpr std::string_view default_policy_name = "pix";
Policy pix_policy();

// The change that `notice` makes to `bucket`.
Tokens change_for(const Policy& policy, const Bucket& bucket, const Notice& notice) noexcept;

// The balance with which a throttled bucket starts again. A bucket that nothing refills is emptied,
// and keeps any debt. Any other that has a `new_limit` is left at most a quarter full, so that the
// limit takes effect at once, and it loses the debt that a lower capacity gives it.
Tokens fresh_balance(Tokens balance, Tokens capacity, Tokens refill, bool new_limit) noexcept;

Severity severity_of(const Policy& policy, const Bucket& bucket) noexcept;

// When income next improves the severity; or `never`.
Instant next_improvement(const Policy& policy, const Bucket& bucket) noexcept;

// Which terms a bucket is under, as kept in its counter's mode. A policy has room for two sets of
// terms, called side 0 and side 1, and so has an entity's own limit. New terms are written to the
// side that is not in use, and then one CAS on a bucket's counter switches that bucket over. So no
// client ever decides on terms that are half written.
struct Terms {
  unsigned policy_side = 0;
  bool own = false;  // the entity has a limit of its own, in place of the policy's
  unsigned own_side = 0;

  static constexpr Terms of(Mode mode) {
    const unsigned bits = raw(mode);
    return {.policy_side = bits & 1U, .own = (bits & 4U) != 0, .own_side = (bits >> 1U) & 1U};
  }
  [[nodiscard]] constexpr Mode mode() const {
    return static_cast<Mode>(raw(Mode::live) | policy_side | (own_side << 1U) | (own ? 4U : 0U));
  }
};

// How far a policy's removal has come. Stored values.
enum class Removal : std::uint8_t {
  none,
  begun,  // calls are refused, and its buckets are being closed
  done,   // it has no buckets, and its place is vacant
};

// A policy as stored: its last two sets of terms. `generation` counts the changes of terms, and its
// low bit picks the current side.
struct PolicyRecord {
  PolicyId id{};
  PolicyNumber number{};
  std::string name;
  std::uint64_t generation = 0;
  std::array<Policy, 2> sides{};
  bool configured = true;  // false once the configuration drops it; its ledgers stay readable
  Removal removal = Removal::none;

  [[nodiscard]] bool removed() const { return removal == Removal::done; }
  [[nodiscard]] unsigned side() const { return static_cast<unsigned>(generation & 1U); }
  [[nodiscard]] const Policy& current() const { return sides[side()]; }
};

}  // namespace weir::core::inline bucket
