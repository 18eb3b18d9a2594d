#pragma once

#include <array>
#include <atomic>
#include <map>

#include "core/base/json_parts.h"
#include "tests/support/fixture.h"

namespace weir::test {

using StepTypes = std::map<std::string, Worker::StepType>;

// A process that runs these step types and the built-in ones.
Child start_worker(const TestPlane& served, const StepTypes& types = {},
                   const std::string& group = "main", unsigned threads = 1);

// Waits until it has this status. Throws if it does not come to it.
Transaction await_status(const Transactions& transactions, std::uint64_t id, TxStatus status);

// Starts one, and gives "status data" or "status error" once it has ended.
std::string run_to_end(const Transactions& transactions, std::string_view pipeline,
                       std::string_view data = "{}");

// The step type "note", which appends its key `as` to data that is a JSON string.
StepResult note(const Step& step);

// Waits until it is held so.
TxDetails await_hold(const Transactions& transactions, std::uint64_t id, TxHold hold);

// Each attempt as "type:outcome", with a dash before a compensation.
std::string history_of(const Transactions& transactions, std::uint64_t id);

// What the steps of all processes did, in order. Share it with `harness::shared_with_children`.
class Diary {
 public:
  void write(std::string_view line);
  [[nodiscard]] Words lines() const;
  // A step that writes its data as plain text, after its key `as` if it has one.
  [[nodiscard]] Worker::StepType step();

 private:
  struct Line {
    std::atomic<bool> written;
    std::array<char, 127> text;
  };

  std::atomic<std::size_t> count_;
  std::array<Line, 40'000> lines_;
};

// Counted since the segments were made.
std::int64_t total(const TestPlane& served, const std::string& metric);

}  // namespace weir::test
