#pragma once

// One system's work on a plane of its own, and the measurements that suit any of them.

#include <memory>

#include "bench/measure.h"
#include "core/base/metrics.h"

namespace weir::bench {

// When a system's calls return.
enum class Returns : std::uint8_t { accepted, published };

class Load {
 public:
  explicit Load(std::string_view config) : scratch_(config) {}
  Load(const Load&) = delete;
  Load& operator=(const Load&) = delete;
  virtual ~Load() = default;

  [[nodiscard]] const harness::ScratchPlane& scratch() const { return scratch_; }
  [[nodiscard]] std::uint64_t records() const { return records_; }

  // At full speed. It returns once all is published.
  void run_up_to(std::uint64_t records);
  // Throws unless the books hold exactly the work that was done.
  void verify() const;

  // `per_s`, of the records that `work` adds, until all are published. It then verifies them.
  Figures timed(const std::function<void()>& work);
  // The same for threads that each make one record with each call.
  Figures in_threads(std::size_t threads, Clock::duration time, const ThreadCall& call);
  // Returns the figures of the work so far, once that is published and verified.
  Figures verified(Figures figures);
  // The percentiles of single calls at a fixed rate.
  Figures paced(std::uint64_t rate, Clock::duration time);
  // `per_s`; `kept`, the share of the journal that retention left; and `peak_heap_mb`.
  Figures sustained(Clock::duration time);
  // On top of `history` records: the latency at a fixed rate, the sizes, how long a restart takes,
  // and then the full rate.
  Figures survey(std::uint64_t history, Returns returns);

 protected:
  // Adds to `records_`, and may leave work under way.
  virtual void run_batch() = 0;
  // One more record, by the plainest call.
  virtual void run_one() = 0;
  // Calls a second that one thread can keep up when each waits for the disk.
  [[nodiscard]] virtual std::uint64_t waiting_rate() const { return 250; }
  // By default it also waits for a checkpoint.
  virtual void settle();
  [[nodiscard]] virtual bool agrees_with(const harness::Ran& check) const = 0;

  void sync() const;
  // What the daemons have counted.
  [[nodiscard]] std::uint64_t total(core::Metric metric) const;

  harness::ScratchPlane scratch_;
  Plane plane_ = attach(scratch_.name());
  std::uint64_t records_ = 0;
  double peak_heap_ = 0;  // MiB

 private:
  void run_for(Clock::duration time);
  void run_while(const std::function<bool()>& more);
};

// Configuration under which retention works as hard as the load for most of a sustained run.
std::string brief_retention();

// Registers a survey of the usual size, and one with ten times the keys and the history.
void add_surveys(const std::string& name, std::uint64_t history, Returns returns,
                 const std::function<std::unique_ptr<Load>(std::size_t scale)>& make);

}  // namespace weir::bench
