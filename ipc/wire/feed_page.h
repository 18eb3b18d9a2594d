#pragma once

// What the change feed sends over the control socket.
//
// A change's kind and fields go by their names, so a reader passes on those that a later release
// adds. Each value has a type: 0 for a number and 1 for a text. A value of any later type has its
// length in front, as a text has, and the reader leaves that field out.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "weir/feed.h"

namespace weir::ipc::inline wire {

struct FeedRequest {
  std::uint64_t from = 0;  // 0: the oldest that is retained
  std::uint64_t mark = 0;  // from the page before, if there was one
  std::vector<std::string> kinds;
};

struct FeedPage {
  std::uint64_t next = 0;       // where the following page starts
  std::uint64_t published = 0;  // the last published sequence number when the page was read
  // A hash of the entry before `next`. The next request brings it back, so that the daemon can tell
  // if the store has been restored from a backup in between.
  std::uint64_t mark = 0;
  std::vector<Change> changes;
};

std::string encode(const FeedRequest& request);
std::string encode(const FeedPage& page);
FeedRequest decode_feed_request(std::string_view bytes);
FeedPage decode_feed_page(std::string_view bytes);

}  // namespace weir::ipc::inline wire
