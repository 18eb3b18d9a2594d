#include "tools/systems/mail/small_page.h"

#include "ipc/shm/bundle_cache.h"
#include "ipc/wire/mail.h"

namespace weir::mail {

bool SmallPage::add(const core::FolderTab& tab) {
  constexpr std::size_t numbers_per_event = 32;  // bytes
  ++folders_;
  core::FolderReader folder = persist::open_folder(snapshot_, bundle_.cabinet, tab);
  for (auto event = folder.next(); event && event->ordinal < bundle_.to; event = folder.next()) {
    if (event->ordinal < bundle_.from) continue;
    const core::MailContent& content = event->content;
    size_ += numbers_per_event + content.id.size() + content.payload.size() + event->stored_apart;
    events_.emplace_back(*event, folder.time());
  }
  return size_ <= ipc::largest_cached_bundle;
}

std::string SmallPage::bytes() const {
  if (size_ > ipc::largest_cached_bundle) return {};
  std::string page;
  page.reserve(size_);
  for (const auto& [event, saved] : events_) {
    const std::string apart =
        event.stored_apart != 0 ? persist::load_payload(snapshot_, event) : "";
    core::MailContent content = event.content;
    if (event.stored_apart != 0) content.payload = apart;
    ipc::add_to_page(page, event.sequence, saved, content);
  }
  return page;
}

std::size_t SmallPage::bytes_read() const {
  return (folders_ * core::max_folder_size) + (size_ <= ipc::largest_cached_bundle ? size_ : 0);
}

}  // namespace weir::mail
