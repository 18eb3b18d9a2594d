#pragma once

// The settings that a reload applies and that no system's books record, so that it can say which of
// them changed.

#include "tools/serve/config.h"

namespace weir::serve {

class AppliedSettings {
 public:
  // Adds to `changed` the sections and shared policies that differ from the
  // last call's, unless they are in it.
  void replace(const Config& config, std::vector<std::string>& changed);

 private:
  std::map<std::string, std::string> sections_;  // their values, packed
  std::set<std::string> shared_policies_;
  std::set<std::string> forgetting_policies_;
  ipc::Caps caps_;
  tx::WebhookConfig webhook_;
};

}  // namespace weir::serve
