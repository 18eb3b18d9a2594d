#include "core/bucket/books.h"

#include "tests/support/property.h"

namespace weir::core::inline bucket {
namespace {

using test::pick;

constexpr CellId cell{0};

// One bucket with alerts on, changed at random while its timers fire.
struct History {
  History() {
    policy.limit = {pick(4, 60), pick(1, 30), Duration{pick(1, 20)}, pick(0, 1) == 1};
    policy.alerts = 1;
    books.set_policy({.name = "p", .sides = {policy, policy}});
    books.open(cell, {}, "e", {0, 7, {}, Mode::live}, now);
    for (int step = 0; step < 40; ++step) {
      const bool prompt = pick(0, 1) == 1;
      for (std::int64_t wait = pick(0, 25); wait > 0; --wait) {
        now += Duration{1};
        observe();
        if (prompt) fire_timers();
      }
      change();
      observe();
    }
    fire_timers();
  }

  void change() {
    const std::int64_t choice = pick(0, 3);
    const Tokens balance = books.account(cell).at(now).balance();
    if (choice == 0 && balance > 0) {
      books.move(cell, BucketKind::take, pick(1, balance), now);
    } else if (choice == 1) {
      books.move(cell, BucketKind::give, pick(1, 10), now);
    } else if (choice == 2) {
      books.notify(cell, {NotificationType::pix_key_validation, Status::invalid, {}, "id"}, now);
    } else {
      books.change_terms(cell, BucketKind::limit_change, {.own = pick(0, 1) == 1},
                         {pick(4, 60), pick(0, 9), Duration{pick(1, 9)}, true}, now);
    }
  }

  void fire_timers() {
    while (books.pop_improving(now)) {
      books.raise_improvements(cell, now);
    }
  }

  void observe() {
    const Severity severity = severity_of(policy, books.account(cell).at(now));
    if (std::exchange(seen, severity) != severity) changes.emplace_back(to_millis(now), raw(seen));
  }

  void read_journal(const auto& visit) {
    std::vector<Frame> frames;
    for (const Block& block : journal.take_blocks()) {
      decode_block(block.first, block.bytes, frames);
      for (const Frame& frame : frames) {
        visit(decode_entry(frame));
      }
    }
  }

  Policy policy;
  JournalWriter journal{{}};
  BucketBooks books{journal, 1, {}, {}};
  Instant now = from_millis(1'000'000);
  Severity seen = Severity::healthy;
  std::vector<std::pair<std::uint64_t, int>> changes;
};

TEST(BucketBooks, EachChangeOfSeverityRaisesOneAlertAtItsTime) {
  EXPECT_TRUE(test::holds([] {
    History history;
    decltype(history.changes) alerts;
    history.read_journal([&](const BucketEntry& entry) {
      if (entry.kind == BucketKind::alert)
        alerts.emplace_back(to_millis(entry.time), raw(entry.to));
    });
    RC_ASSERT(alerts == history.changes);
  }));
}

TEST(BucketBooks, ReplayingTheJournalGivesTheSameAccount) {
  EXPECT_TRUE(test::holds([] {
    History history;
    PlacedAccount replayed;
    history.read_journal([&](const BucketEntry& entry) { replay(replayed, entry); });
    RC_ASSERT(fingerprint(replayed) == fingerprint({history.books.account(cell), cell}));
  }));
}

}  // namespace
}  // namespace weir::core::inline bucket
