#pragma once

// Saves, peeks and acknowledgements, on the sequencer's thread. Requests and results are as
// ipc/mail_wire.h gives them. A call that throws has changed nothing.

#include "core/journal_block.h"
#include "core/metrics.h"
#include "persist/seen_ids.h"
#include "tools/daemon/config.h"
#include "tools/daemon/mail_cabinets.h"

namespace weir::tools {

class MailKeeper {
 public:
  MailKeeper(const ipc::Segments& segments, core::JournalWriter& journal, persist::Draft& draft,
             persist::SeenIds& seen, MailConfig config);

  void configure(const MailConfig& config) { config_ = config; }
  [[nodiscard]] const MailConfig& config() const { return config_; }
  [[nodiscard]] MailCabinets& cabinets() { return cabinets_; }
  [[nodiscard]] const MailCabinets& cabinets() const { return cabinets_; }

  std::string save(std::string_view request, core::Instant now);
  std::string peek(std::string_view request, core::Instant now);
  std::string acknowledge(std::string_view request, core::Instant now);

  // Saves one of the daemon's own events, even if the catalog is full.
  void deliver(std::string_view cabinet_key, const core::Letter& letter, core::Instant now);

  core::Counts take_counts() { return std::exchange(counts_, {}); }

 private:
  struct Arrival {
    std::string_view key;
    core::Letter letter;
    Cabinet* cabinet = nullptr;
    persist::IdHash id{};
    std::uint64_t content = 0;
    std::optional<std::uint64_t> earlier{};  // the content that its id was seen with
  };

  std::vector<Arrival> read_arrivals(core::ByteReader in) const;
  void look_up_ids(std::span<Arrival> arrivals, core::Instant now);
  void check_room(std::span<const Arrival> arrivals) const;
  Saved::Outcome admit(Arrival& arrival, core::Instant now);
  void file(Cabinet* cabinet, std::string_view key, const core::Letter& letter, core::Instant now);
  const persist::BundleRow& make_bundle(Cabinet& cabinet, core::Sequence barrier,
                                        core::Instant now);
  bool offer_folder(core::BundleFiller& filler, const Cabinet& cabinet, const core::FolderTab& tab);

  core::JournalWriter& journal_;
  persist::Draft& draft_;
  persist::SeenIds& seen_;
  MailConfig config_;
  std::size_t capacity_;
  MailCabinets cabinets_;
  core::Counts counts_;
};

}  // namespace weir::tools
