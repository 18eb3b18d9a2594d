#pragma once

#include <cctz/time_zone.h>

#include <string>

namespace weir::formats {

// By its name in the system's database, such as "Europe/Berlin". Throws `bad_input`.
cctz::time_zone time_zone_named(const std::string& zone);

}  // namespace weir::formats
