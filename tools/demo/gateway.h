#pragma once

// An example of all five systems, through the public library alone: a shop's pre-fork gateway, and
// the worker behind it.

#include <string>
#include <string_view>

#include "weir/weir.h"

namespace weir::demo {

extern const std::string_view shop_config;

// Make one before forking. Every process that has a copy shares its limits.
class Gateway {
 public:
  explicit Gateway(const Plane& plane);

  // Returns an HTTP status. Placing an order again does not make it twice.
  [[nodiscard]] int place_order(std::string_view customer, std::string_view order) const;

 private:
  [[nodiscard]] int admit(std::string_view customer) const;

  Buckets rate_;
  Quotas plans_;
  Meters meters_;
  Transactions transactions_;
};

// Carries out the orders, and puts each one's receipt in its customer's mailbox. It does not
// return.
void fulfil_orders(const Plane& plane);

}  // namespace weir::demo
