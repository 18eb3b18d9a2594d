#pragma once

// Gathers the events of a bundle for the bundle cache, and gives up as soon as they prove too large
// for it. So it reads a bounded amount, whatever the bundle's size.

#include <string>
#include <utility>
#include <vector>

#include "persist/mail/tables.h"

namespace weir::mail {

class SmallPage {
 public:
  // A bundle with more events is not worth trying: one request costs little beside reading them.
  static constexpr std::uint64_t most_events = 512;

  SmallPage(const persist::Snapshot& snapshot, const core::MailBundle& bundle)
      : snapshot_(snapshot), bundle_(bundle) {}

  // Give it the bundle's folders in order. False once the page is too large. Throws `damaged`.
  bool add(const core::FolderTab& tab);
  // Empty if the page is too large. Throws `damaged`.
  [[nodiscard]] std::string bytes() const;
  // The most that it may have read from the store.
  [[nodiscard]] std::size_t bytes_read() const;

 private:
  const persist::Snapshot& snapshot_;
  const core::MailBundle& bundle_;
  std::vector<std::pair<core::FiledEvent, core::Instant>> events_;
  std::size_t size_ = 0;  // of the page, or a little more
  std::size_t folders_ = 0;
};

}  // namespace weir::mail
