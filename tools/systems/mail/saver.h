#pragma once

// Saves, on the sequencer's thread. Most requests are carried out in one turn. A *large* one would
// hold up all other work, so it is spread over many commits, a slice in each. It is atomic all the
// same:
//
//  1. First its events are checked, and the request is copied to the store. Until that is done,
//     nothing else has changed, and a restart drops the copy.
//  2. Then its events are filed. From the first slice on it cannot fail, and if the daemon dies the
//     next one carries on from the copy.
//  3. What it has filed is *held*: no peek, listing or look at the catalog sees it until the last
//     slice is published. That slice's commit also stores the answer.
//  4. Other saves go on meanwhile, except those that would come behind held events for the same
//     recipient, or take the places in the catalog that the request was promised. Those wait.

#include <boost/unordered/unordered_flat_set.hpp>

#include "core/base/metrics.h"
#include "core/mail/admission.h"
#include "tools/engine/context.h"
#include "tools/engine/request.h"
#include "tools/systems/mail/arrivals.h"
#include "tools/systems/mail/books.h"
#include "tools/systems/mail/config.h"

namespace weir::mail {

class Saver {
 public:
  Saver(engine::Context& context, Books& books, const Config& config, core::Counts& counts)
      : context_(context), books_(books), config_(config), counts_(counts) {}

  // Takes up the large request that the last daemon left unfinished, if any, and holds its events.
  void recover();

  // The answer is stored under `reply_key`. If there is no result, ask
  // again after the next commit. A call that throws has changed nothing.
  std::optional<std::string> save(std::string_view reply_key, std::string_view request,
                                  core::Instant now);
  // Whether the key is that of the large request under way, which can no longer be refused.
  [[nodiscard]] bool has_begun(std::string_view reply_key) const {
    return large_ && large_->staged.reply_key == reply_key;
  }
  // Adds a slice of the large request to the commit being built, unless that has one already.
  void carry_on(core::Instant now);

  [[nodiscard]] bool has_large_request() const { return large_ != nullptr; }

  // Saves one event. See engine::System::apply_post.
  engine::Posted post(std::string_view event, core::Instant now);

  // Saves one of the daemon's own events, even if the catalog is full.
  void deliver(std::string_view cabinet_key, const core::MailContent& content, core::Instant now);

 private:
  using Names = boost::unordered_flat_set<std::string_view, Books::KeyHash>;

  struct Arrival : ArrivingEvent {
    Cabinet* cabinet = nullptr;
    persist::IdHash id{};
    std::uint64_t content_hash = 0;
    std::optional<std::uint64_t> earlier{};  // the content hash that its id was first seen with
  };
  struct LargeRequest {
    persist::StagedRequest staged;
    WhenFull when_full{};
    Names wanted;      // the cabinets that it has yet to open, if it has been promised room
    Names recipients;  // of its held events
    std::size_t checked_events = 0;
    std::size_t checked_bytes = 0;
  };
  // How the events of one turn are admitted.
  struct Terms {
    bool even_if_full = false;
    bool held = false;
  };

  std::string save_at_once(std::string_view request, core::Instant now);
  [[nodiscard]] bool must_wait(std::string_view request) const;
  std::optional<std::string> save_large(std::string_view reply_key, std::string_view request);
  LargeRequest& take_up(persist::StagedRequest staged);
  void check_slice(LargeRequest& large, core::Instant now);
  void file_slice(LargeRequest& large, core::Instant now);
  void finish(std::string_view answer);

  std::vector<Arrival> read_arrivals(core::ByteReader& in, std::size_t most_events,
                                     std::size_t most_bytes) const;
  void identify(Arrival& arrival) const;
  static std::string fault_in(const Arrival& arrival);
  static void check_arrivals(std::span<const Arrival> arrivals, std::size_t first_index);
  void look_up_ids(std::span<Arrival> arrivals, core::Instant now);
  void check_room(std::span<const Arrival> arrivals, Names& wanted) const;
  void admit_all(std::span<Arrival> arrivals, Terms terms, core::Instant now,
                 core::SaveResultWriter& result);
  core::Admission admit(Arrival& arrival, Terms terms, core::Instant now);
  void file(Cabinet& cabinet, const core::MailContent& content, core::Instant now);

  engine::Context& context_;
  Books& books_;
  const Config& config_;
  core::Counts& counts_;
  std::unique_ptr<LargeRequest> large_;
  std::uint64_t sliced_in_ = 0;  // the batch that got the last slice
};

}  // namespace weir::mail
