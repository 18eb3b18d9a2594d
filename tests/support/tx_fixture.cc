#include "tests/support/tx_fixture.h"

#include <fmt/core.h>

#include <csignal>

#include "core/base/metrics.h"
#include "core/tx/state.h"
#include "ipc/shm/segments.h"
#include "tools/systems/tx/exec_step.h"

namespace weir::test {
namespace {

std::string_view name_of(TxStatus status) {
  return core::name_of(core::TxStatus{core::raw(status)});
}

}  // namespace

Child start_worker(const TestPlane& served, const StepTypes& types, const std::string& group,
                   unsigned threads) {
  return Child([&] {
    std::ignore = std::signal(SIGPIPE, SIG_IGN);
    Worker worker(attach(served.name(), patience).transactions(), group, "test");
    tx::add_built_in_steps(worker);
    worker.add("note", note);
    for (const auto& [name, type] : types) {
      worker.add(name, type);
    }
    worker.run(threads);
    return 0;
  });
}

Transaction await_status(const Transactions& transactions, std::uint64_t id, TxStatus status) {
  Transaction seen;
  eventually([&] {
    seen = transactions.status(id, patience).value_or(Transaction{});
    return seen.status == status || seen.finished();
  });
  if (seen.status != status)
    throw std::runtime_error(
        fmt::format("it is {}, and not {}: {}", name_of(seen.status), name_of(status), seen.error));
  return seen;
}

std::string run_to_end(const Transactions& transactions, std::string_view pipeline,
                       std::string_view data) {
  const Transaction end = transactions.await_end(transactions.start({pipeline, data}).id, patience)
                              .value_or(Transaction{});
  return fmt::format("{} {}{}{}", name_of(end.status), end.data, end.error.empty() ? "" : " ",
                     end.error);
}

StepResult note(const Step& step) {
  return StepResult::succeed(fmt::format("\"{}{}\"", core::plain_text(step.data()),
                                         core::plain_text(core::member_text(step.config(), "as"))));
}

TxDetails await_hold(const Transactions& transactions, std::uint64_t id, TxHold hold) {
  TxDetails seen;
  const bool held = eventually([&] {
    seen = transactions.details(id, patience).value_or(TxDetails{});
    return seen.held_by == hold;
  });
  if (!held)
    throw std::runtime_error(
        fmt::format("it is {}, and not held so", name_of(seen.transaction.status)));
  return seen;
}

std::string history_of(const Transactions& transactions, std::uint64_t id) {
  std::string all;
  const TxHistory history = transactions.history(id, patience).value_or(TxHistory{});
  for (const TxAttempt& one : history.attempts) {
    all += fmt::format("{}{}{}:{}", all.empty() ? "" : " ", one.compensation ? "-" : "", one.type,
                       one.outcome);
  }
  return all;
}

void Diary::write(std::string_view line) {
  Line& place = lines_.at(count_++);
  line.copy(place.text.data(), place.text.size() - 1);
  place.written = true;
}

// A process may have been killed in the middle of a line.
Words Diary::lines() const {
  Words all;
  for (const Line& line : std::span(lines_).first(std::min(count_.load(), lines_.size()))) {
    if (line.written) all.emplace_back(line.text.data());
  }
  return all;
}

Worker::StepType Diary::step() {
  return [this](const Step& step) {
    write(core::plain_text(core::member_text(step.config(), "as")) + core::plain_text(step.data()));
    return StepResult::succeed();
  };
}

std::int64_t total(const TestPlane& served, const std::string& metric) {
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client);
  const auto place = std::ranges::find(core::metric_names, metric, &core::MetricName::name) -
                     core::metric_names.begin();
  return static_cast<std::int64_t>(
      segments->board().totals.load().values.at(static_cast<std::size_t>(place)));
}

}  // namespace weir::test
