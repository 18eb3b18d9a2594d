#include "tools/daemon/desk.h"

#include "core/bytes.h"
#include "core/failure.h"

namespace weir::tools {
namespace {

using persist::Table;

constexpr std::uint64_t window_millis = std::chrono::milliseconds{ipc::resend_window}.count();

// Doing it twice gives the same as doing it once.
bool is_repeatable(ipc::Verb verb) {
  return verb == ipc::Verb::mail_peek || verb == ipc::Verb::tx_get ||
         verb == ipc::Verb::tx_pipeline;
}

bool adds_data(ipc::Verb verb) {
  using enum ipc::Verb;
  return verb == mail_save || verb == tx_start || verb == tx_retry || verb == tx_define ||
         verb == meter_save;
}

}  // namespace

bool Desk::attend(Switchboard& switchboard, std::size_t most_changed) {
  std::ranges::move(switchboard.take(), std::back_inserter(requests_));
  while (!requests_.empty()) {
    serve(requests_.front());
    requests_.pop_front();
    if (tx_->changed() >= most_changed) break;
  }
  return !requests_.empty();
}

void Desk::serve(const ChannelRequest& request) {
  if (request.header.verb == ipc::Verb{}) {
    kept_.erase(request.caller);
    return;
  }
  answers_.push_back(
      {request.caller, request.body.size(),
       is_repeatable(request.header.verb) ? answer_afresh(request) : answer_once(request)});
}

std::string Desk::answer_once(const ChannelRequest& request) {
  const ipc::RequestHeader& header = request.header;
  std::deque<Kept>& kept = kept_[request.caller];
  for (; !kept.empty() && kept.front().serial < header.unanswered; kept.pop_front()) {
    draft_.erase(Table::replies, kept.front().key);
  }
  const std::string key = core::sortable(header.first_sent) + core::sortable(header.session) +
                          core::sortable(header.serial);
  kept.push_back({header.serial, key});
  if (header.resent != 0) {
    if (const auto stored = draft_.get(Table::replies, key)) return std::string(*stored);
    if (header.first_sent + window_millis < ipc::wall_millis()) {
      const core::Failure forgotten = core::in_doubt(
          "the request was first sent over an hour ago, so whether it took effect is no longer "
          "known");
      return forgotten.encode();
    }
  }
  if (!refusal_.empty() && adds_data(header.verb)) return core::unavailable(refusal_).encode();
  std::string answer = answer_afresh(request);
  draft_.put(Table::replies, key, answer);
  return answer;
}

std::string Desk::answer_afresh(const ChannelRequest& request) {
  try {
    return ipc::answer_ok + perform_(request.header.verb, request.body);
  } catch (const core::Failure& failure) {
    return failure.encode();
  }
}

std::vector<ChannelAnswer> Desk::take_answers() {
  if (!answers_.empty() && ipc::Deadline::clock::now() >= next_sweep_) forget_abandoned();
  return std::exchange(answers_, {});
}

// A process that ends does not say whether it got its last answers.
void Desk::forget_abandoned() {
  const std::string end = core::sortable(ipc::wall_millis() - (2 * window_millis));
  persist::Cursor rows = draft_.snapshot().cursor(Table::replies);
  auto row = rows.first();
  for (int left = 1024; row && row->key < end; row = rows.next()) {
    if (left-- == 0) return;
    draft_.erase(Table::replies, std::string(row->key));
  }
  next_sweep_ = ipc::deadline_after(std::chrono::seconds{10});
}

}  // namespace weir::tools
