#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_DEFAULT_TIMEOUT_MS == default_timeout.count() &&
              WEIR_FOREVER_MS == Decision::forever.count());
static_assert(WEIR_NOT_FOUND == raw(Error::Code::not_found) &&
              WEIR_IN_DOUBT == raw(Error::Code::in_doubt));
static_assert(WEIR_OUTCOME_FETCHING == raw(Decision::Outcome::fetching) &&
              WEIR_OUTCOME_UNREACHABLE == raw(Decision::Outcome::unreachable) &&
              WEIR_OUTCOME_INVALID_EVENT == raw(Decision::Outcome::invalid_event));

weir_status c::explain(const std::exception& failure, weir_error* error) noexcept {
  if (error != nullptr) {
    const std::string_view message = failure.what();
    std::size_t size = std::min(message.size(), sizeof error->message - 1);
    while (size > 0 && size < message.size() && (message[size] & 0xC0) == 0x80) {
      --size;  // not in the middle of a character
    }
    error->message[message.copy(error->message, size)] = '\0';
  }
  // Any other kind, such as a want of memory, may have come after a request was sent.
  const auto* const known = dynamic_cast<const Error*>(&failure);
  return raw(known != nullptr ? known->code() : Error::Code::in_doubt);
}

const char* weir_version() { return version(); }

const char* weir_reason(const weir_decision* decision) {
  return Decision(narrowed<Decision::Outcome>(decision->outcome), decision->tokens,
                  decision->retry_after_ms == WEIR_FOREVER_MS ? Decision::forever : Timeout{})
      .reason();
}

weir_status weir_attach(weir_text name, int64_t timeout_ms, weir_plane** plane, weir_error* error) {
  return guarded(error,
                 [&] { *plane = new weir_plane{attach(from_c(name), Timeout{timeout_ms})}; });
}

void weir_detach(weir_plane* plane) { delete plane; }

weir_status weir_sync(const weir_plane* plane, int64_t timeout_ms, weir_error* error) {
  Sync sync{};
  const weir_status status = guarded(error, [&] {
    sync = plane->plane.sync(Timeout{timeout_ms});
    if (sync == Sync::published) return;
    throw Error(Error::Code::in_doubt,
                sync == Sync::lost
                    ? "the plane's shared memory was discarded, and accepted changes with it"
                    : "changes are accepted, and not yet published; see `weir status`");
  });
  return sync == Sync::lost ? weir_status{WEIR_LOST} : status;
}

weir_status weir_published(const weir_plane* plane, uint64_t* sequence, weir_error* error) {
  return guarded(error, [&] { *sequence = plane->plane.published(); });
}
