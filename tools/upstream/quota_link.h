#pragma once

// What the threads that talk to one service's upstream share.

#include <memory>
#include <mutex>
#include <string>

#include "tools/daemon/daemon.h"
#include "tools/daemon/quota_exchange.h"

namespace weir::tools {

class QuotaLink {
 public:
  // The most requests under way at once, for misses and for a flush each.
  static constexpr std::size_t width = 8;

  QuotaLink(Daemon& daemon, std::string name, core::ServiceId service, UpstreamConfig config,
            std::unique_ptr<Upstream> upstream)
      : daemon(daemon),
        name(std::move(name)),
        service(service),
        config(std::move(config)),
        upstream(std::move(upstream)) {}

  // Runs `work` with the books' side, on the sequencer's thread.
  auto in_books(const auto& work) const {
    return daemon.in_sequence([&](Engine& engine) {
      QuotaExchange exchange(engine.quota_books, engine.quotas, service, engine.clock.now());
      return work(exchange);
    });
  }

  // Also notes whether the upstream answers.
  Fetched fetch(const Wanted& wanted);

  // Why the last fetch had no answer; empty if it had one.
  [[nodiscard]] std::string trouble() const {
    const std::lock_guard lock(mutex_);
    return trouble_;
  }
  [[nodiscard]] bool down() const { return down_.load(); }

  Daemon& daemon;
  const std::string name;
  const core::ServiceId service;
  const UpstreamConfig config;
  const std::unique_ptr<Upstream> upstream;

 private:
  mutable std::mutex mutex_;
  std::string trouble_;
  std::atomic<bool> down_{false};
};

}  // namespace weir::tools
