#include "tools/meter/money.h"

#include <boost/multiprecision/cpp_int.hpp>

namespace weir::tools {
namespace {

using core::Decimal;
// It holds the product of any two decimals' units.
using Product = boost::multiprecision::int256_t;

Decimal to_decimal(const Product& units) {
  const Product most = Product(1) << 126U;
  return Decimal::from_units(static_cast<Decimal::Units>(std::clamp(units, Product(-most), most)));
}

}  // namespace

Decimal cost_of(const Meter& meter, Decimal usage) {
  Product cost = 0;
  Decimal::Units priced = 0;
  for (const PriceTier& tier : meter.tiers) {
    const Decimal::Units reached = std::min(usage, tier.up_to.value_or(usage)).units();
    cost += Product(reached - priced) * Product(tier.price.units());
    priced = reached;
  }
  return to_decimal(core::rounded_quotient<Product>(cost, Product(meter.per) * Decimal::unit));
}

// Rounding the running total, and not each part, leaves nothing over.
std::vector<Decimal> apportion(Decimal total, std::span<const Decimal> weights, Decimal step) {
  Decimal all;
  for (const Decimal weight : weights) {
    all += weight;
  }
  if (all == Decimal()) return std::vector<Decimal>(weights.size());
  const Product steps =
      core::rounded_quotient(total.units(), step.units()) * (all < Decimal() ? -1 : 1);
  std::vector<Decimal> parts;
  Decimal so_far;
  Product given = 0;
  for (const Decimal weight : weights) {
    so_far += weight;
    const auto due =
        core::rounded_quotient<Product>(steps * Product(so_far.units()), abs(Product(all.units())));
    parts.push_back(to_decimal((due - given) * Product(step.units())));
    given = due;
  }
  return parts;
}

}  // namespace weir::tools
