#pragma once

// What quotas are decided by. A *service* is an API, and its *metrics* are the things that it
// counts, such as hits. A *plan* limits metrics in periods. An application's *terms* are its plan,
// its keys and its state.
//
// A store never reuses an id, except a metric's. metric_rules.h says when that is safe.

#include <algorithm>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/bytes.h"
#include "core/base/period.h"

namespace weir::core::inline quota {

enum class ServiceId : std::uint32_t {};
enum class PlanId : std::uint32_t {};  // 0: no limits
enum class AppId : std::uint64_t {};
enum class MetricId : std::uint16_t { none = 0xffff };  // its place in its service

using Units = std::int64_t;
inline constexpr Units max_units = 1'000'000'000'000'000;        // in one call
inline constexpr Units max_counted = 4'000'000'000'000'000'000;  // a counter stops here
constexpr Units sum_of(Units one, Units other) { return std::min(one + other, max_counted); }

inline constexpr std::size_t max_services = 256;
inline constexpr std::size_t max_metrics = 2048;            // that a service offers at one time
inline constexpr std::size_t max_metric_places = 8192;      // with those that it offers no longer
inline constexpr std::size_t max_unverified_metrics = 256;  // named by callers, and by no upstream
inline constexpr std::size_t max_call_metrics = 24;
inline constexpr std::size_t max_credential_size = 256;
inline constexpr std::size_t max_app_keys = 256;

// Who says what a service, plan or application is.
enum class Author : std::uint8_t {
  configuration,
  command,
  retired,     // the configuration did, and no longer names it; its counters are kept
  upstream,    // an application that the upstream has described
  unverified,  // an application with usage on record, which the upstream has not confirmed
};
std::string_view name_of(Author author);

// Whether it can be an application's id or key, or a token. Messages must not show the last two.
bool is_credential(std::string_view text) noexcept;
inline constexpr std::string_view credential_rule =
    "must be 1 to 256 bytes of UTF-8, without control characters";

// 3scale's protocol puts a metric's name between brackets, and in lists with spaces between names.
bool is_metric_name(std::string_view text) noexcept;
inline constexpr std::string_view metric_name_rule =
    "a metric's name is 1 to 128 bytes of UTF-8, without spaces, control characters or brackets";

struct QuotaLimit {
  Units max = 0;
  MetricId metric{};
  Period period{};

  auto operator<=>(const QuotaLimit&) const = default;
};

// A plan never changes. New limits under the same name make a new one.
struct QuotaPlan {
  [[nodiscard]] bool limits_counter(MetricId metric, Period period) const;

  [[nodiscard]] std::string encode() const;
  static QuotaPlan decode(std::string_view bytes);

  std::string name;
  std::vector<QuotaLimit> limits;
  bool fetched = false;  // from an upstream, whose figures other hosts move too
};

struct QuotaService {
  struct Metric {
    std::string name;  // empty: its place is free
    MetricId parent = MetricId::none;
    bool offered = false;  // calls may name it
    bool learned = false;  // the parent is the upstream's word, and not the configuration's
    // These two are not stored.
    Minute used = 0;            // with an upstream: when it was last counted or fetched
    std::uint64_t leaving = 0;  // the number of the review that is to free its place, or 0
  };
  struct NamedPlan {
    PlanId id{};
    Author author{};
  };

  [[nodiscard]] std::optional<MetricId> find_metric(std::string_view metric) const;
  [[nodiscard]] const std::string& metric_name(MetricId metric) const {
    return metrics.at(raw(metric)).name;
  }
  // Whether calls may name it.
  [[nodiscard]] bool offers(std::string_view metric) const;
  [[nodiscard]] std::size_t offered_metrics() const;
  // How many have a name and are not offered.
  [[nodiscard]] std::size_t unverified_metrics() const;
  // Adds it if need be. Empty if there is no room.
  std::optional<MetricId> metric_named(std::string_view metric);
  // Whether `metric` is `other` or one of its descendants.
  [[nodiscard]] bool feeds(MetricId metric, MetricId other) const;
  // False, with nothing changed, if it would make a circle.
  bool set_parent(MetricId child, MetricId parent);

  [[nodiscard]] std::string encode() const;
  static QuotaService decode(std::string_view bytes);

  ServiceId id{};
  std::string name{};
  Author author{};
  std::string token{};
  bool suspended = false;
  bool upstream = false;
  bool lets_through = false;  // while the upstream is unreachable
  bool shared = false;        // the upstream is the fleet, and the terms are the configuration's
  std::vector<Metric> metrics{};
  std::map<std::string, NamedPlan, std::less<>> plans{};
};

enum class AppState : std::uint8_t { active, suspended, service_suspended, needs_referrer };

struct AppTerms {
  std::string plan{};
  std::string user_key{};
  std::vector<std::string> keys{};
  AppState state = AppState::active;
  // If false, the upstream does not list keys, and `keys` are those that it has accepted.
  bool all_keys = true;

  bool operator==(const AppTerms&) const = default;
};

// How a call names an application.
struct AppName {
  bool by_user_key = false;
  std::string text{};

  auto operator<=>(const AppName&) const = default;
};

}  // namespace weir::core::inline quota
