#include "tools/engine/system.h"

#include "core/base/text.h"

namespace weir::engine {

std::string_view name_of_kind(const core::Frame& frame, std::uint8_t first,
                              std::span<const std::string_view> names) {
  const std::size_t index = std::size_t{frame.kind} - first;
  if (frame.kind < first || index >= names.size()) throw core::unknown_kind(frame);
  return names[index];
}

Posted System::apply_post(ipc::Verb verb, std::string_view /*request*/, core::Instant /*now*/) {
  throw core::bad_input(core::concat("this daemon takes no posts with the verb ", core::raw(verb)));
}

Outcome System::perform(const Request& request) {
  throw ipc::version_fault(request.header.versions)
      .value_or(ipc::unknown_request(core::concat("verb ", core::raw(request.header.verb))));
}

}  // namespace weir::engine
