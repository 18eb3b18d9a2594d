#pragma once

#include <list>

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
  // Starts it again without its streams.
  void wipe();
  [[nodiscard]] Child& process() { return server_.value(); }  // NOLINT(*-optional-access)
  // Of the files that hold a stream's messages.
  [[nodiscard]] std::uintmax_t stream_bytes(std::string_view stream) const;

 private:
  ScratchDirectory directory_{scratch_disk()};
  std::uint16_t port_ = free_port();
  std::optional<Child> server_;
};

// Three of them. JetStream is ready a few seconds after they are.
class NatsCluster {
 public:
  NatsCluster();

  // As a TOML array.
  [[nodiscard]] std::string urls() const;
  // The one that was last elected for the stream. Throws if none has been.
  NatsServer& leader_of(std::string_view stream);

 private:
  std::list<NatsServer> nodes_;
};

}  // namespace weir::harness
