#pragma once

// Carries out the channel's requests on the sequencer's thread, once each, and holds their answers
// until their batch is published.

#include <deque>
#include <functional>
#include <unordered_map>

#include "persist/draft.h"
#include "tools/daemon/switchboard.h"
#include "tools/daemon/tx_keeper.h"

namespace weir::tools {

class Desk {
 public:
  // Returns the result. If it throws a core::Failure, it has changed nothing.
  using Perform = std::function<std::string(ipc::Verb, std::string_view body)>;

  Desk(persist::Draft& draft, Perform perform) : draft_(draft), perform_(std::move(perform)) {}

  Desk(persist::Draft& draft, TxKeeper& tx, Perform perform)
      : draft_(draft), tx_(&tx), perform_(std::move(perform)) {}

  void serve(const ChannelRequest& request);
  // Carries out the requests that wait, until the batch has changed `most_changed` transactions.
  // True if it can go on at once.
  bool attend(Switchboard& switchboard, std::size_t most_changed);

  // Requests that would add data are refused with this text, until it is called with none.
  void refuse_writes(std::string why) { refusal_ = std::move(why); }

  [[nodiscard]] bool has_answers() const { return !answers_.empty(); }
  std::vector<ChannelAnswer> take_answers();

 private:
  struct Kept {
    std::uint64_t serial;
    std::string key;
  };

  std::string answer_once(const ChannelRequest& request);
  std::string answer_afresh(const ChannelRequest& request);
  void forget_abandoned();

  persist::Draft& draft_;
  TxKeeper* tx_ = nullptr;
  Perform perform_;
  std::deque<ChannelRequest> requests_;
  std::string refusal_;
  std::vector<ChannelAnswer> answers_;
  std::unordered_map<CallerId, std::deque<Kept>> kept_;  // stored answers that may not have arrived
  ipc::Deadline next_sweep_;
};

}  // namespace weir::tools
