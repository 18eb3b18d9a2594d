#pragma once

// Peeks and acknowledgements, on the sequencer's thread. The rules are in core/mail/bundle_choice.h
// and core/mail/bundle.h; this class reads and writes what they need. It also puts the events of
// small bundles into the bundle cache.

#include <array>
#include <set>
#include <string_view>

#include "core/base/metrics.h"
#include "core/mail/bundle_choice.h"
#include "tools/engine/context.h"
#include "tools/engine/request.h"
#include "tools/systems/mail/books.h"
#include "tools/systems/mail/config.h"

namespace weir::mail {

class Bundler {
 public:
  Bundler(engine::Context& context, Books& books, const Config& config, core::Counts& counts)
      : context_(context), books_(books), config_(config), counts_(counts) {}

  // These may write out a cabinet's pending folder or index before they meet damage in the store.
  // Those writes change no mail, and they stay. So does an acknowledgement whose peek meets damage.
  engine::Outcome peek(std::string_view request, core::Instant now);
  engine::Outcome acknowledge(std::string_view request, core::Instant now);
  engine::Outcome acknowledge_and_peek(std::string_view request, core::Instant now);
  core::AckVerdict acknowledge(std::string_view recipient, core::BundleId id, core::Instant now);

 private:
  using DomainSet = std::set<std::string_view>;
  using Tabs = std::span<const core::FolderTab>;

  // The note of the bundle that a peek gives. Empty if there is no mail.
  std::string next_bundle(std::string_view recipient, const DomainSet& domains, core::Instant now);
  void make_bundle(Cabinet& cabinet, core::Sequence barrier, core::Instant now);
  void cache(const Cabinet& cabinet, const core::MailBundle& bundle, Tabs fresh, core::Instant now);
  [[nodiscard]] std::string note_of(const Cabinet& cabinet, const core::MailBundle& bundle) const;
  std::optional<core::MailBundle> find(std::string_view recipient, core::BundleId id);
  void move_past(core::MailBundle bundle, core::Instant now);
  std::uint64_t& last_batch_of(std::string_view recipient);

  engine::Context& context_;
  Books& books_;
  const Config& config_;
  core::Counts& counts_;
  // By the hash of a recipient, the last batch that has a new bundle or an acknowledgement for it.
  // Once that batch is published, a peek that makes no bundle is answered without a commit. If two
  // recipients share an element, a peek merely waits when it need not.
  std::array<std::uint64_t, 1024> last_batches_{};
};

}  // namespace weir::mail
