#pragma once

// Processes that use all five systems at once, and their own records of what they were told.
//
// Each process has a *life* with a number, and marks every call with it. So the plane's books can
// be checked life by life, and one life's call in doubt can hide no other's loss.

#include <array>
#include <atomic>
#include <cstdint>
#include <string>

namespace weir::test {

enum class Call : std::uint8_t { take, pair, notify, authrep, meter, save, start };
inline constexpr std::array call_names{"takes",  "paired takes", "notifications", "AuthReps",
                                       "events", "saves",        "transactions"};

struct Life {
  struct Count {
    [[nodiscard]] std::int64_t found_count() const {
      return static_cast<std::int64_t>(found % (1U << 24U));
    }

    std::atomic<std::int64_t> started;    // by the process itself
    std::atomic<std::int64_t> accepted;   // likewise
    std::atomic<std::int64_t> published;  // so many, up to the last that waited for the disk
    // By the auditor or the consumer: the last record's sequence number:40, and how many:24. One
    // store moves both, since the consumer gets killed too.
    std::atomic<std::uint64_t> found;
  };

  Count& operator[](Call call) { return counts.at(static_cast<std::size_t>(call)); }

  std::array<Count, call_names.size()> counts;
  std::atomic<bool> hurried;  // it is about to be struck, so it calls without pause
};

// In memory that all the processes share.
struct Records {
  // Keeps the first.
  void complain(const std::string& text);
  // Counts a record once, however often it is seen. Unless `serial` is negative, it must be the
  // number of those before it.
  void find(std::int64_t life, Call call, std::uint64_t sequence, std::int64_t serial = -1);

  std::array<Life, 1U << 17U> lives;
  std::atomic<bool> calls_over;
  std::atomic<bool> work_over;
  std::atomic<std::uint64_t> acknowledged;                      // the consumer's last bundle
  std::array<std::atomic<std::uint64_t>, 2> last_acknowledged;  // event, of each of its cabinets

  // The auditor's.
  std::atomic<std::uint64_t> next_record;
  std::atomic<std::uint64_t> audit_until;  // 0: it goes on
  std::int64_t unpaired;                   // tokens taken on the left, less those on the right
  std::atomic<std::int64_t> open_transactions;
  std::uint64_t open_ids;  // their sum
  std::atomic<std::int64_t> ended_transactions;

  std::atomic<bool> complained;
  std::array<char, 512> complaint;
};

// `version` changes the terms, and not what they allow.
std::string workload_config(std::size_t version, std::string_view retention, bool growing = false);

// Each is a process's whole work, and returns its exit status.
int make_calls(const std::string& plane, Records& records, std::int64_t life);
int run_steps(const std::string& plane, Records& records);
int consume_mail(const std::string& plane, Records& records);
int audit_feed(const std::string& plane, Records& records);

// Throws unless what was found of each life is what it was told, give or take its last call.
// Returns how many calls were accepted.
std::int64_t compare_records(Records& records, std::int64_t lives);

}  // namespace weir::test
