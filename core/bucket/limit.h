#pragma once

// A token bucket's arithmetic.
//
// A bucket's *income* is all that it would have earned since 1970 if it had no capacity. That is a
// function of time alone. The bucket itself is one number, its *level*: the income at which it is
// full again. So nothing has to visit an idle bucket, and no rounding accumulates.
//
// For example, a bucket holds 10 tokens and earns 2 a minute. When the income is 1000, a take of 7
// from the full bucket sets the level to 1007. A minute later the income is 1002, so the bucket
// lacks 5 tokens and holds 5. Once the income has reached 1007 it is full.
//
// A stepped bucket earns `refill` tokens at the end of each period, and counts in tokens. A smooth
// one counts in 1/period of a token, and so earns exactly `refill` of those every millisecond.

#include <algorithm>
#include <cstdint>

#include "core/base/counter.h"
#include "core/base/instant.h"

namespace weir::core::inline bucket {

using Tokens = std::int64_t;
using Level = Wide;

inline constexpr Tokens max_tokens = 4'000'000'000;

// Income up to the end of time, plus a full capacity and the deepest debt, fits a counter.
static_assert(Wide{to_millis(end_of_time)} * max_tokens +
                  Wide{max_tokens} * 2 * max_period.count() <
              Wide{1} << Counter::value_bits);

// Whole tokens in a bucket, and the part of the next one that has arrived.
struct Standing {
  Tokens balance = 0;
  std::uint64_t fraction = 0;  // in the units of a level; see Limit::unit
};

// A bucket after a take. See Limit::quick_take.
struct Taken {
  Level level = 0;
  std::uint64_t owed = 0;  // how far the level is above the income

  constexpr explicit operator bool() const { return owed != 0; }
};

class Limit {
 public:
  constexpr Limit() = default;
  // The arguments must pass `allows`.
  constexpr Limit(Tokens capacity, Tokens refill, Duration period, bool smooth)
      : size_(static_cast<std::uint64_t>(capacity) | (static_cast<std::uint64_t>(refill) << 32U)),
        pace_((static_cast<std::uint64_t>(period.count() - 1) << 1U) | (smooth ? 1U : 0U)) {}

  static constexpr bool allows(Tokens capacity, Tokens refill, Duration period) {
    return capacity >= 1 && capacity <= max_tokens && refill >= 0 && refill <= max_tokens &&
           period >= Duration{1} && period <= max_period;
  }

  // Any two words give a limit that is safe to compute with, so a torn read does no harm.
  static constexpr Limit from_words(std::uint64_t size, std::uint64_t pace) {
    Limit limit;
    limit.size_ = size;
    limit.pace_ = pace & ((pause_bit << 1U) - 1);
    return limit;
  }
  [[nodiscard]] constexpr std::uint64_t size_word() const { return size_; }
  [[nodiscard]] constexpr std::uint64_t pace_word() const { return pace_; }

  [[nodiscard]] constexpr Tokens capacity() const { return static_cast<std::uint32_t>(size_); }
  [[nodiscard]] constexpr Tokens refill() const { return static_cast<Tokens>(size_ >> 32U); }
  [[nodiscard]] constexpr Duration period() const { return Duration{period_millis()}; }
  [[nodiscard]] constexpr bool smooth() const { return (pace_ & 1U) != 0; }
  [[nodiscard]] constexpr bool valid() const { return allows(capacity(), refill(), period()); }

  // A paused limit earns nothing, so the level of a bucket under it means the same at any time.
  // Buckets are paused while the clock is set back, and so keep their balances.
  [[nodiscard]] constexpr bool paused() const { return (pace_ & pause_bit) != 0; }
  [[nodiscard]] constexpr Limit with_pause(bool paused) const {
    return from_words(size_, paused ? pace_ | pause_bit : pace_ & ~pause_bit);
  }

  // How much of a level one token is.
  [[nodiscard]] constexpr std::uint64_t unit() const { return smooth() ? period_millis() : 1; }

  [[nodiscard]] constexpr Level income(Instant time) const {
    const std::uint64_t steps = smooth() ? to_millis(time) : to_millis(time) / period_millis();
    return Level{steps} * (paused() ? 0 : size_ >> 32U);
  }

  // What a Bucket gives for a take of one token or more, but mostly in 64 bits, and with no
  // division between a caller's reading of the clock and its CAS. The result is false if the bucket
  // holds too few tokens, and also if its capacity is 2^64 units or more, so only a Bucket can
  // deny.
  [[nodiscard]] constexpr Taken quick_take(Level level, Tokens tokens, Instant now) const {
    const Level earned = income(now);
    const Level ahead = level - earned;
    const auto high = static_cast<std::int64_t>(ahead >> 64U);
    std::uint64_t room = 0;
    std::uint64_t owed = 0;
    if (high > 0 || __builtin_mul_overflow(static_cast<std::uint64_t>(capacity()), unit(), &room) ||
        __builtin_mul_overflow(static_cast<std::uint64_t>(tokens), unit(), &owed) ||
        __builtin_add_overflow(owed, high < 0 ? 0 : static_cast<std::uint64_t>(ahead), &owed) ||
        owed > room) {
      return {};
    }
    return {earned + owed, owed};
  }
  [[nodiscard]] constexpr Standing standing_after(Taken taken) const {
    return {capacity() - 1 - static_cast<Tokens>((taken.owed - 1) / unit()),
            unit() - 1 - ((taken.owed - 1) % unit())};
  }

  constexpr bool operator==(const Limit&) const = default;

 private:
  static constexpr std::uint64_t pause_bit = 1ULL << 40U;

  [[nodiscard]] constexpr std::uint64_t period_millis() const {
    return ((pace_ & (pause_bit - 1)) >> 1U) + 1;
  }

  std::uint64_t size_ = 0;  // refill:32 capacity:32
  std::uint64_t pace_ = 0;  // paused:1 (period in ms - 1):39 smooth:1
};
static_assert(sizeof(Limit) == 16);

// A bucket at one moment.
class Bucket {
 public:
  constexpr Bucket(Limit limit, Level level, Instant now)
      : limit_(limit), income_(limit.income(now)) {
    if (level <= income_) return;
    const Level owed = level - income_;
    const std::uint64_t unit = limit.unit();
    const Level padded = owed + unit - 1;
    // A 64-bit division is one instruction, while a 128-bit one is a function call.
    const Level whole =
        padded >> 64U == 0 ? static_cast<std::uint64_t>(padded) / unit : padded / unit;
    // Only a counter that was overwritten with garbage reaches the bound.
    missing_ = static_cast<std::uint64_t>(std::min(whole, Level{max_tokens} * 2));
    fraction_ = static_cast<std::uint64_t>((whole * unit) - owed);
  }

  // The bucket that has `standing` at `now`.
  static constexpr Bucket standing_at(Limit limit, Standing standing, Instant now) {
    Bucket bucket(limit, 0, now);
    bucket.missing_ =
        static_cast<std::uint64_t>(limit.capacity()) - static_cast<std::uint64_t>(standing.balance);
    bucket.fraction_ = standing.fraction;
    return bucket;
  }

  [[nodiscard]] constexpr Limit limit() const { return limit_; }
  [[nodiscard]] constexpr bool full() const { return missing_ == 0; }
  [[nodiscard]] constexpr Tokens balance() const {
    return limit_.capacity() - static_cast<Tokens>(missing_);
  }
  [[nodiscard]] constexpr Standing standing() const { return {balance(), fraction_}; }
  [[nodiscard]] constexpr Level level() const {
    return income_ + (Level{missing_} * limit_.unit()) - fraction_;
  }

  // Adds `change`, which the caller has checked or clipped.
  constexpr void add(Tokens change) {
    missing_ -= static_cast<std::uint64_t>(change);
    if (missing_ == 0) fraction_ = 0;
  }

  // As much of `wanted` as leaves the balance between `floor` and the capacity.
  [[nodiscard]] constexpr Tokens clip(Tokens wanted, Tokens floor) const {
    if (wanted >= 0) return std::min(wanted, static_cast<Tokens>(missing_));
    return std::max(wanted, std::min<Tokens>(floor - balance(), 0));
  }

  // The first moment at which the balance is `target` or more, if it is less now; or `never`.
  [[nodiscard]] constexpr Instant reaches(Tokens target) const {
    if (target > limit_.capacity() || limit_.refill() == 0 || limit_.paused()) return never;
    const Level spare =
        Level{static_cast<std::uint64_t>(limit_.capacity() - target)} * limit_.unit();
    const Level needed = level() - std::min(level(), spare);
    const auto refill = static_cast<std::uint64_t>(limit_.refill());
    const Level steps = (needed + refill - 1) / refill;
    const Level millis =
        limit_.smooth() ? steps : steps * static_cast<std::uint64_t>(limit_.period().count());
    return millis >= to_millis(end_of_time) ? never
                                            : from_millis(static_cast<std::uint64_t>(millis));
  }

  // The same bucket under another limit. It keeps capacity minus balance, and rounds the part of
  // a token down.
  [[nodiscard]] constexpr Bucket under(Limit limit, Instant now) const {
    Bucket bucket(limit, 0, now);
    bucket.missing_ = missing_;
    bucket.fraction_ = static_cast<std::uint64_t>(Level{fraction_} * limit.unit() / limit_.unit());
    return bucket;
  }

  // The same bucket if its pause ends at `now`. A bucket that is not paused is returned as it is.
  [[nodiscard]] constexpr Bucket resumed(Instant now) const {
    return limit_.paused() ? under(limit_.with_pause(false), now) : *this;
  }

 private:
  Limit limit_;
  Level income_;
  std::uint64_t missing_ = 0;   // capacity minus balance
  std::uint64_t fraction_ = 0;  // less than one unit; zero when full
};

}  // namespace weir::core::inline bucket
