// The part of Channel that keeps its PostOrder up to date.

#include <ranges>

#include "ipc/client/channel.h"

namespace weir::ipc {

void Channel::let_loose(const Call& call) {
  const std::lock_guard lock(mutex_);
  if (call.answered) return;
  call.loose = true;
  if (call.header.serial > order_.loose()) order_.set_loose(call.header.serial);
}

void Channel::show_order_in(Shared32* word) {
  const std::lock_guard lock(mutex_);
  order_.show_in(word);
}

// Answers may overtake each other, so an earlier request may still be loose.
void Channel::note_loose_answered() {
  const auto newest_first = std::views::reverse(calls_);
  const auto last = std::ranges::find_if(newest_first, &Call::loose);
  order_.set_loose(last == newest_first.end() ? 0 : (*last)->header.serial);
}

void Channel::look() noexcept try {
  Lock lock(mutex_, std::try_to_lock);
  if (!lock || leading_) return;
  exchange(lock);
  unlock_and_wake(lock);
} catch (const std::exception&) {
  return;  // whoever waits for the request meets the same failure
}

}  // namespace weir::ipc
