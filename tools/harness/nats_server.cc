#include "tools/harness/nats_server.h"

#include <map>
#include <set>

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

void NatsServer::wipe() {
  kill();
  std::filesystem::remove_all(directory_.path() / "jetstream");
  start();
}

std::uintmax_t NatsServer::stream_bytes(std::string_view stream) const {
  std::uintmax_t bytes = 0;
  for (const auto& file : std::filesystem::directory_iterator(
           directory_.path() / "jetstream/$G/streams" / stream / "msgs")) {
    if (file.path().extension() == ".blk") bytes += file.file_size();
  }
  return bytes;
}

NatsCluster::NatsCluster() {
  std::set<std::string> addresses;
  while (addresses.size() < 3) {
    addresses.insert("127.0.0.1:" + std::to_string(free_port()));
  }
  std::string routes;
  for (const std::string& address : addresses) {
    routes.append("\"nats://").append(address).append("\",");
  }
  for (const std::string& address : addresses) {
    nodes_.emplace_back(std::string("cluster { name: test, listen: \"")
                            .append(address)
                            .append("\", routes: [")
                            .append(routes)
                            .append("] }"));
  }
}

std::string NatsCluster::urls() const {
  std::string list = "[";
  for (const NatsServer& node : nodes_) {
    list.append("\"").append(node.url()).append("\",");
  }
  return list + "]";
}

NatsServer& NatsCluster::leader_of(std::string_view stream) {
  std::map<std::string, NatsServer*> elected;  // by the time in the log
  for (NatsServer& node : nodes_) {
    const std::string log = node.log();
    const std::size_t at = log.rfind("new stream leader for '$G > " + std::string(stream) + "'");
    if (at != std::string::npos)
      elected[log.substr(log.find(']', log.rfind('\n', at) + 1), 28)] = &node;
  }
  if (elected.empty()) throw std::runtime_error("the stream has had no leader");
  return *elected.rbegin()->second;
}

}  // namespace weir::harness
