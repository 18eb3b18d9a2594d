#include "tools/harness/nginx.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>

namespace weir::harness {

// The socket stays bound until the process ends, or the kernel could give its port to someone else
// before the server has it. It never listens, so a server that sets SO_REUSEADDR can bind beside
// it.
std::uint16_t free_port() {
  const int on = 1;
  const int socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  sockaddr_in address{
      .sin_family = AF_INET, .sin_port = 0, .sin_addr = {htonl(INADDR_LOOPBACK)}, .sin_zero = {}};
  socklen_t size = sizeof address;
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  if (socket >= 0 && ::bind(socket, generic, size) == 0 &&
      ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
      ::getsockname(socket, generic, &size) == 0) {
    return ntohs(address.sin_port);
  }
  if (socket >= 0) ::close(socket);
  throw std::runtime_error("no loopback port is free");
}

Nginx::Nginx(std::string_view site, unsigned workers) {
  const std::filesystem::path& root = directory_.path();
  std::string config = "daemon off; pid pid; error_log stderr; worker_processes " +
                       std::to_string(workers) +
                       ";\nevents { worker_connections 1000; }\nhttp {\naccess_log off;\n";
  for (const std::string kind : {"client_body", "proxy", "fastcgi", "uwsgi", "scgi"}) {
    config.append(kind).append("_temp_path temp;\n");
  }
  write_file(root / "nginx.conf", config.append(site).append("\n}\n"));
  const std::string program =
      std::filesystem::exists("/usr/sbin/nginx") ? "/usr/sbin/nginx" : "nginx";
  Child& master = master_.emplace(Words{program, "-p", root, "-c", "nginx.conf", "-e", "stderr"},
                                  Child::Streams{.err = root / "log"});
  // It writes that file once it listens.
  eventually([&] { return master.poll() || std::filesystem::exists(root / "pid"); });
  if (master.poll()) throw std::runtime_error("nginx did not start: " + read_file(root / "log"));
}

// Killing the master would leave its workers.
Nginx::~Nginx() {
  if (!master_) return;
  Child& master = *master_;
  master.signal(SIGTERM);
  eventually([&] { return master.poll().has_value(); });
}

}  // namespace weir::harness
