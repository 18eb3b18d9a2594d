#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "weir/decision.h"
#include "weir/error.h"
#include "weir/list.h"

namespace weir {

namespace ipc {
class Client;
}

inline constexpr std::size_t max_payload_size = 1U << 20U;
// The most in one batch. Its size is that of all its events' texts.
inline constexpr std::size_t max_batch_events = 100'000;
inline constexpr std::size_t max_batch_size = 16U << 20U;

// Recipient, domain and type are each 1 to 128 bytes of UTF-8 without NUL. So is an id, if given.
struct MailEvent {
  std::string_view recipient{};
  std::string_view domain{};
  std::string_view type{};
  std::string_view id{};       // with one, saving the event again changes nothing
  std::string_view payload{};  // any bytes
  std::uint32_t weight = 0;    // in KB; 0 means the payload's size, and at least 1
  bool bundleable = true;
  bool json = false;  // the payload is JSON, for the command line and HTTP to show as a value
};

struct Saved {
  enum class Outcome : std::uint8_t {
    saved,
    duplicate,     // its id has been seen, with the same content
    conflict,      // its id has been seen, with other content
    catalog_full,  // only with WhenFull::refuse_event
  };

  Outcome outcome = Outcome::saved;
  std::uint64_t sequence = 0;  // if it was saved
};

// What becomes of a batch that needs a new cabinet when the catalog is full.
enum class WhenFull : std::uint8_t { refuse_batch, refuse_event };

// A batch on its way. Dropping it does not stop the batch.
class WEIR_API Saving {
 public:
  // Returns once the batch is published, with an answer for each event. After an Error with the
  // code `in_doubt`, it can be called again.
  // NOLINTNEXTLINE(modernize-use-nodiscard): events without ids can only be saved.
  std::vector<Saved> wait(Timeout timeout = default_timeout) const;

  struct State;

 private:
  friend class Mail;

  explicit Saving(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

struct BundledEvent : MailEvent {
  std::uint64_t sequence = 0;
  std::chrono::sys_time<std::chrono::milliseconds> time{};
};

// Events of one cabinet, frozen until they are acknowledged. Those of a small bundle come through
// shared memory, with no request. Others are fetched as they are read, so a bundle of any size
// needs little memory. One thread uses it at a time.
class WEIR_API Bundle {
 public:
  [[nodiscard]] std::uint64_t id() const noexcept;
  [[nodiscard]] std::string_view domain() const noexcept;
  [[nodiscard]] std::string_view type() const noexcept;
  [[nodiscard]] std::uint64_t weight() const noexcept;
  [[nodiscard]] std::size_t size() const noexcept;

  // The next event, or null after the last. It and its texts last until the next call.
  const BundledEvent* next(Timeout timeout = default_timeout);

  struct State;

 private:
  friend class Mail;

  explicit Bundle(std::unique_ptr<State, void (*)(State*)> state) : state_(std::move(state)) {}

  std::unique_ptr<State, void (*)(State*)> state_;
};

struct Waiting {
  explicit operator bool() const { return any; }

  bool any = false;
  // The first unacknowledged event. 0 with `any` means that the catalog cannot tell just now.
  std::uint64_t sequence = 0;
};

enum class Ack : std::uint8_t { done, repeated, not_found };

// No domains means all of them.
using Domains = List<std::string_view>;

// A plane's mailboxes. Cheap to copy, and safe to share between threads and across fork().
//
// A change that is not a post returns once it is published. A call under way when the daemon dies
// carries on with the next daemon, and takes effect once. A process's saves are numbered in the
// order of its calls.
class WEIR_API Mail {
 public:
  // NOLINTBEGIN(modernize-use-nodiscard): events without ids can only be saved.
  Saved save(const MailEvent& event, Timeout timeout = default_timeout) const;
  // The events become visible together. If one is invalid, or the catalog has no room, it throws
  // and saves none. A duplicate or a conflict concerns that event alone.
  std::vector<Saved> save(std::span<const MailEvent> events,
                          Timeout timeout = default_timeout) const;
  // NOLINTEND(modernize-use-nodiscard)

  // Returns once the batch is sent, which waits only while the daemon is down or behind. If time
  // runs out partway, wait() sends the rest.
  [[nodiscard]] Saving save_async(std::span<const MailEvent> events,
                                  Timeout timeout = default_timeout,
                                  WhenFull when_full = WhenFull::refuse_batch) const;

  // These two return once the change is accepted, as a take does, and Plane::sync waits until it is
  // published. It takes effect once, in its order among this process's other writes. The
  // timeout is for lanes that are full. See `max_post_size`. If the daemon cannot apply a post,
  // such as an event whose id has been seen with other content, it keeps it for `weir post list`.
  Decision post(const MailEvent& event, Timeout timeout = {}) const noexcept;
  Decision post_ack(std::string_view recipient, std::uint64_t bundle,
                    Timeout timeout = {}) const noexcept;

  // From the catalog alone: no lock, allocation or system call.
  [[nodiscard]] Waiting waiting(std::string_view recipient, Domains domains = {}) const noexcept;

  // The oldest open bundle in those domains, or else a new one. It waits up to `wait` for there to
  // be anything, and `timeout` more for the daemon.
  [[nodiscard]] std::optional<Bundle> peek(std::string_view recipient, Domains domains = {},
                                           Timeout wait = {},
                                           Timeout timeout = default_timeout) const;

  // NOLINTNEXTLINE(modernize-use-nodiscard): a bundle just peeked is always found.
  Ack ack(std::string_view recipient, std::uint64_t bundle,
          Timeout timeout = default_timeout) const;

  // As ack() and then peek(), in one request and one commit. If there is no next bundle, the
  // acknowledgement is published at once, and the call then waits as peek() does. It may be
  // repeated. If the recipient has no such bundle, it throws `not_found` and changes nothing.
  [[nodiscard]] std::optional<Bundle> ack_and_peek(std::string_view recipient, std::uint64_t bundle,
                                                   Domains domains = {}, Timeout wait = {},
                                                   Timeout timeout = default_timeout) const;

 private:
  friend class Plane;

  explicit Mail(std::shared_ptr<ipc::Client> client) : client_(std::move(client)) {}

  [[nodiscard, gnu::visibility("hidden")]] Bundle bundle_of(std::string_view note) const;

  std::shared_ptr<ipc::Client> client_;
};

}  // namespace weir
