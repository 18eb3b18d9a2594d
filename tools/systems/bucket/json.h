#pragma once

// The JSON that leaves the daemon: for the command line, for HTTP, and as the mail about an alert.

#include <boost/json/object.hpp>
#include <cstdint>
#include <string_view>

#include "persist/bucket/listing.h"
#include "weir/decision.h"

namespace weir::bucket {

struct PolicyRow;

boost::json::object to_json(const persist::BucketSummary& bucket, std::string_view policy);
// A bucket with the names of the Pix API's routes GetBucket and GetAllBuckets.
boost::json::object to_document(const persist::BucketSummary& bucket, std::string_view policy);
boost::json::object to_json(const persist::LedgerLine& line, std::string_view entity);
boost::json::object to_json(const persist::Alert& alert);
boost::json::object to_json(const PolicyRow& policy);
boost::json::object removal_result(std::string_view policy, std::uint64_t buckets);

// For buckets and quotas alike: 0 when allowed, and null when no wait will help.
boost::json::value retry_after_ms(const Decision& decision);

boost::json::object take_result(std::string_view entity, const Decision& decision);
boost::json::object give_result(std::string_view entity, const Decision& decision);

}  // namespace weir::bucket
