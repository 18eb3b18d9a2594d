#include "tools/harness/nats_server.h"

namespace weir::harness {

NatsServer::NatsServer(std::string_view config) {
  const std::string port = std::to_string(port_);
  write_file(directory_.path() / "nats.conf", "listen: 127.0.0.1:" + port + "\nserver_name: n" +
                                                  port + "\njetstream { store_dir: \"" +
                                                  directory_.path().native() + "\" }\n" +
                                                  std::string(config));
  start();
}

void NatsServer::start() {
  const std::string program =
      std::filesystem::exists("/usr/sbin/nats-server") ? "/usr/sbin/nats-server" : "nats-server";
  write_file(directory_.path() / "log", "");
  Child& server = server_.emplace(Words{program, "-c", directory_.path() / "nats.conf"},
                                  Child::Streams{.err = directory_.path() / "log"});
  const bool ready = eventually(
      [&] { return server.poll() || log().find("Server is ready") != std::string::npos; });
  if (!ready || server.poll()) throw std::runtime_error("nats-server did not start: " + log());
}

}  // namespace weir::harness
