#pragma once

#include "tools/harness/nginx.h"

namespace weir::harness {

// A private nats-server on loopback, with JetStream's store on disk.
class NatsServer {
 public:
  // `config` is added to its own. It returns once the server takes connections.
  explicit NatsServer(std::string_view config = {});

  [[nodiscard]] std::string url() const { return "nats://127.0.0.1:" + std::to_string(port_); }
  [[nodiscard]] std::string log() const { return read_file(directory_.path() / "log"); }

  void start();
  void kill() { server_.reset(); }

 private:
  ScratchDirectory directory_{scratch_disk()};
  std::uint16_t port_ = free_port();
  std::optional<Child> server_;
};

}  // namespace weir::harness
