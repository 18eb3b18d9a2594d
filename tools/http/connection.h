#pragma once

// One client's connection. All but the operations that block runs on the sockets' thread.

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/thread_pool.hpp>
#include <memory>
#include <unordered_set>

#include "ipc/futex.h"
#include "tools/http/request_parser.h"
#include "tools/http/server.h"

namespace weir::http {

class Connection;

// What a server's connections share.
struct Commons {
  static constexpr std::size_t workers = 8;
  static constexpr std::size_t spare_connections = 64;  // past the limit, while they are refused

  Server::Limits limits;
  Server::Dispatch dispatch;
  std::unordered_set<Connection*> connections{};
  std::size_t large_bodies = 0;  // bytes held
  std::atomic<bool> draining = false;
  std::unordered_set<std::shared_ptr<Connection>> parked{};
  std::atomic<bool> any_parked = false;
  ipc::Deadline now = ipc::Deadline::clock::now();  // as of the last sweep
  std::array<char, 65536> scratch{};
  boost::asio::io_context sockets{1};
  boost::asio::thread_pool pool{workers};
};

using Socket =
    boost::asio::basic_stream_socket<boost::asio::ip::tcp, boost::asio::io_context::executor_type>;

// It lives for as long as it waits for its socket, for a worker or for news.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  static constexpr std::chrono::milliseconds sweep_interval{250};

  Connection(Commons& commons, Socket socket);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  void start();
  // Ends the connection if it has had its time.
  void sweep();
  // Of a long poll: goes on if there is news, or no more time.
  void look_again();

 private:
  enum class Phase : std::uint8_t { idle, receiving, working, parked, sending, lingering };

  void enter(Phase phase);
  void receive();
  void on_received(const boost::system::error_code& error, std::size_t size);
  void advance();
  bool parse();
  void weigh_body();
  void execute();
  void on_performed();
  void offload(std::function<void()> work, void (Connection::*then)());
  void refuse(Response response);
  void respond();
  void send_part();
  void send();
  void on_sent();
  void linger();

  Commons& commons_;
  Socket socket_;
  Phase phase_ = Phase::idle;
  ipc::Deadline deadline_;
  std::optional<ipc::Deadline> poll_end_;
  bool overdue_ = false;
  bool closing_ = false;
  std::array<char, 2048> window_{};  // what a read that has to wait goes into
  std::string input_;
  std::size_t parsed_ = 0;
  RequestParser parser_;
  const Operation* operation_ = nullptr;  // once the header is whole
  std::size_t weight_ = 0;                // its share of `large_bodies`
  Response response_;
  bool chunked_ = false;
  bool broken_ = false;  // a long body failed after its head was sent
  std::string output_;
};

}  // namespace weir::http
