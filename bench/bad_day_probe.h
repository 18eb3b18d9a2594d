#pragma once

// Ordinary callers, who go on beside a heavy case and measure what it does to them.

#include <atomic>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>

#include "bench/measure.h"

namespace weir::bench {

// Calls `call` with 0, 1, 2 and so on, at an even `rate` a second, for as long as `going` holds.
void at_rate(std::uint64_t rate, const std::function<bool()>& going,
             const std::function<void(std::uint64_t)>& call);

// One request to a loopback port, on a connection of its own.
class HttpCall {
 public:
  // `line` is the method and the target.
  HttpCall(boost::asio::io_context& context, std::uint16_t port, std::string_view line,
           std::string_view body = {});

  // Reads the whole reply. True if its status is 200.
  bool finish();

 private:
  boost::asio::ip::tcp::socket socket_;
};

// A plane with default lanes and its HTTP front on, which has what the probe needs besides
// `config`.
class ProbedPlane : public harness::ScratchPlane {
 public:
  explicit ProbedPlane(std::string_view config);

  void reload(std::string_view config) const;
  // Restarts the daemon so that each sync takes this much longer.
  void slow_down(std::chrono::milliseconds delay);
  // By how much the most overdue kind of upkeep is.
  [[nodiscard]] double lag_millis() const;

  // Runs `heavy` beside 20,000 takes a second that never wait, a loop of single saves, and a loop
  // of takes and saves over HTTP. Adds `refused_takes`, `median_save_ms`, `slowest_save_ms`,
  // `slowest_http_ms`, `failed_http`, `peak_lag_ms`, `peak_heap_mb` and `seconds` to its figures.
  Figures probe(const std::function<Figures()>& heavy);

 private:
  [[nodiscard]] Figures keep_taking() const;
  [[nodiscard]] Figures keep_saving() const;
  [[nodiscard]] Figures keep_calling_http() const;
  [[nodiscard]] Figures keep_watching(int daemon) const;

  std::atomic<bool> probing_{false};
};

}  // namespace weir::bench
