#pragma once

// A folder is a run of one drawer's events that were committed together. It is stored under the
// sequence number of its first event, so all folders are appended in one ascending stream.
//
//   folder:  cabinet  first ordinal  time  event...  checksum
//   event:   distance from the sequence number before  header  payload
//
// A payload of over `max_inline_payload` bytes is left out, and is stored in rows of its own.

#include <algorithm>
#include <optional>
#include <utility>

#include "core/base/instant.h"
#include "core/mail/event.h"

namespace weir::core::inline mail {

// Two folders of this size fit into one LMDB leaf page.
inline constexpr std::size_t max_folder_size = 2000;
inline constexpr std::size_t max_inline_payload = 1024;

// A folder's entry in the index of its drawer. It is usually enough to make a bundle, so that the
// folder itself need not be read.
struct FolderTab {
  [[nodiscard]] Ordinal end() const { return ordinal + count; }

  Sequence first{};     // of its first event
  Ordinal ordinal = 0;  // of its first event
  std::uint64_t count = 0;
  std::uint64_t weight = 0;  // of all its events; 0 if one of them is not bundleable
};

class FolderWriter {
 public:
  [[nodiscard]] bool empty() const { return tab_.count == 0; }
  // False if it is empty, or if the event would overfill it or belongs in the next drawer.
  [[nodiscard]] bool has_room(const MailContent& content) const {
    constexpr std::size_t overhead = 32;  // of the numbers, and the checksum
    return tab_.end() % drawer_size != 0 &&
           bytes_.size() + content.id.size() + inline_part(content).size() + overhead <=
               max_folder_size;
  }

  void start(CabinetId cabinet, Ordinal ordinal, Sequence first, Instant time) {
    tab_ = {.first = first, .ordinal = ordinal};
    last_ = first;
    bytes_.reserve(usual_size_);
    pack(bytes_, cabinet, ordinal, to_millis(time));
  }

  void add(Sequence sequence, const MailContent& content) {
    write_content_header(bytes_, content, inline_part(content),
                         raw(sequence) - raw(std::exchange(last_, sequence)));
    tab_.weight =
        content.bundleable && (empty() || tab_.weight != 0) ? tab_.weight + content.weight : 0;
    ++tab_.count;
    // Other cabinets have their turns before the next event comes, so its lines have time to load.
    __builtin_prefetch(bytes_.data() + bytes_.size() + 64, 1);
    __builtin_prefetch(bytes_.data() + bytes_.size() + 128, 1);
  }

  // Returns the folder's tab and its bytes, without a checksum, and leaves the writer empty.
  std::pair<FolderTab, std::string> finish() {
    usual_size_ = std::min(bytes_.size() * 2, max_folder_size);
    return {std::exchange(tab_, {}), std::exchange(bytes_, {})};
  }

 private:
  static std::string_view inline_part(const MailContent& content) {
    return content.payload.size() <= max_inline_payload ? content.payload : "";
  }

  FolderTab tab_;
  Sequence last_{};
  std::string bytes_;
  std::size_t usual_size_ = 0;  // so that a busy cabinet's folder need not grow step by step
};

struct FiledEvent {
  Sequence sequence{};
  Ordinal ordinal = 0;
  MailContent content{};
  std::size_t stored_apart = 0;  // the size of a large payload, which `content` lacks
};

// Reads the bytes of a folder, without their checksum. It throws `damaged` where they run out.
class FolderReader {
 public:
  FolderReader(Sequence first, std::string_view bytes)
      : in_(bytes),
        cabinet_(in_.number<CabinetId>()),
        ordinal_(in_.number()),
        time_(from_millis(in_.number())),
        last_(first) {}

  [[nodiscard]] CabinetId cabinet() const { return cabinet_; }
  // Of the next event.
  [[nodiscard]] Ordinal ordinal() const { return ordinal_; }
  [[nodiscard]] Instant time() const { return time_; }

  std::optional<FiledEvent> next() {
    if (in_.done()) return std::nullopt;
    last_ = Sequence{raw(last_) + in_.number()};
    FiledEvent event{.sequence = last_, .ordinal = ordinal_++};
    const std::size_t size = read_content_header(in_, event.content);
    if (size > max_inline_payload) {
      event.stored_apart = size;
    } else {
      event.content.payload = in_.bytes(size);
    }
    return event;
  }

 private:
  ByteReader in_;
  CabinetId cabinet_;
  Ordinal ordinal_;
  Instant time_;
  Sequence last_;
};

}  // namespace weir::core::inline mail
