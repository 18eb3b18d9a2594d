#pragma once

// Reads a web server's log in the `combined` format.
//
// A line's identity is its source, its text, and how many lines with that text came before it. So
// equal lines are separate requests, and a file that has grown, or been mended, adds only what is
// new. The source is the hash of the first good line, unless one is given.

#include <boost/unordered/unordered_flat_map.hpp>

#include "tools/input/event_draft.h"
#include "tools/input/text_input.h"

namespace weir::tools {

class AccessLog {
 public:
  explicit AccessLog(std::string source) : source_(std::move(source)) {}

  // Throws `bad_input`.
  EventDraft read(const Passage& line);
  [[nodiscard]] const std::string& source() const { return source_; }

 private:
  std::uint32_t occurrence_of(std::uint64_t hash);

  std::string source_;
  // Equal lines have the same second, so only the last million or two are remembered.
  std::array<boost::unordered_flat_map<std::uint64_t, std::uint32_t>, 2> lines_;
};

}  // namespace weir::tools
