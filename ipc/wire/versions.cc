#include "ipc/wire/versions.h"

#include "core/base/text.h"

namespace weir::ipc::inline wire {

std::optional<core::Failure> version_fault(Versions versions) {
  if (versions.needs > message_version) {
    return core::bad_input(core::concat("nothing was changed: the request needs message version ",
                                        versions.needs, ", and the daemon has version ",
                                        message_version, "; upgrade the daemon and restart it"));
  }
  if (versions.needs == 0) return core::bad_input("the request has no message version");
  if (versions.knows < oldest_client) return client_too_old(versions.knows, oldest_client);
  return std::nullopt;
}

core::Failure unknown_request(std::string_view name) {
  return core::bad_input(core::concat("the daemon does not know this request (", name,
                                      "); it has message version ", message_version,
                                      ", so upgrade it and restart it"));
}

core::Failure unknown_outcome(unsigned outcome) {
  return core::in_doubt(core::concat("the daemon answered with the outcome ", outcome,
                                     ", which a later release of Weir has added; restart this "
                                     "program with the daemon's libweir"));
}

}  // namespace weir::ipc::inline wire
