#pragma once

// What one call counts. A lane record and a journal entry carry the same bytes.

#include <algorithm>
#include <array>
#include <span>

#include "core/base/bytes.h"
#include "core/quota/terms.h"

namespace weir::core::inline quota {

struct MetricCharge {
  [[nodiscard]] Units applied_to(Units value) const {
    return set ? total : std::min(value + total, max_counted);
  }

  MetricId metric;
  bool set;     // the counter becomes `total`
  Units own;    // as the caller named it, which is what an upstream is told
  Units total;  // with that of the metric's descendants
};

class QuotaUse {
 public:
  static constexpr std::size_t max_size = 16 + (max_call_metrics * 23);

  [[nodiscard]] std::span<const MetricCharge> charges() const { return {charges_.data(), count_}; }
  [[nodiscard]] const MetricCharge* find(MetricId metric) const {
    for (const MetricCharge& charge : charges()) {
      if (charge.metric == metric) return &charge;
    }
    return nullptr;
  }

  void clear() { count_ = 0; }

  // Charges a metric and its ancestors. False if that makes too many metrics or units.
  bool add(MetricId metric, Units amount, bool set, const auto& parent_of) {
    Units own = amount;
    for (std::size_t depth = 0; metric != MetricId::none; metric = parent_of(metric), own = 0) {
      std::size_t at = 0;
      while (at < count_ && charges_[at].metric != metric)
        ++at;
      if (at == max_call_metrics || ++depth > max_call_metrics) return false;
      MetricCharge& charge = charges_[at];
      if (at == count_ || set) {
        charge = {metric, set, own, amount};
        count_ = std::max(count_, at + 1);
      } else {
        charge.own += own;
        charge.total += amount;
        if (charge.total > max_units) return false;
      }
    }
    return true;
  }

  void write(ByteWriter& out) const {
    out.number(raw(plan));
    out.number((std::uint64_t{age} << 1U) | (flat ? 1U : 0U));
    out.number(count_);
    for (const MetricCharge& charge : charges()) {
      const bool differs = charge.own != charge.total;
      out.number((std::uint64_t{raw(charge.metric)} << 2U) | (charge.set ? 2U : 0U) |
                 (differs ? 1U : 0U));
      out.number(static_cast<std::uint64_t>(charge.total));
      if (differs) out.number(static_cast<std::uint64_t>(charge.own));
    }
  }

  // Throws `damaged`.
  void read(ByteReader& in) {
    plan = in.number<PlanId>();
    const std::uint64_t timing = in.number();
    age = static_cast<Minute>(timing >> 1U);
    flat = (timing & 1U) != 0;
    const std::uint64_t count = in.number();
    if (count > max_call_metrics) throw damaged("a call has too many metrics");
    for (count_ = 0; count_ < count; ++count_) {
      const std::uint64_t head = in.number();
      const std::uint64_t total = in.number();
      const std::uint64_t own = (head & 1U) != 0 ? in.number() : total;
      if (head >> 2U >= max_metric_places || total > max_units || own > total) {
        throw damaged("a call's usage is out of range");
      }
      charges_[count_] = {.metric = static_cast<MetricId>(head >> 2U),
                          .set = (head & 2U) != 0,
                          .own = static_cast<Units>(own),
                          .total = static_cast<Units>(total)};
    }
  }

  PlanId plan{};      // whose limits the call was decided by
  Minute age = 0;     // how long before the call the usage took place
  bool flat = false;  // no metric was added to its parent

 private:
  std::size_t count_ = 0;
  std::array<MetricCharge, max_call_metrics> charges_{};
};

}  // namespace weir::core::inline quota
