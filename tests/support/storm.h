#pragma once

// A plane under the workload, whose processes can be killed and stopped. It throws at any fault.

#include <random>

#include "tests/support/workload.h"
#include "tools/harness/scratch_plane.h"

namespace weir::test {

class Storm {
 public:
  // If it is `growing`, new terms also raise the plane's caps.
  Storm(unsigned seed, std::string retention, bool growing = false);

  [[nodiscard]] harness::ScratchPlane& plane() { return plane_; }
  [[nodiscard]] Records& records() { return *records_; }

  // Starts the clients that are not running, and the daemon if it is not. Only SIGKILL may have
  // ended one.
  void revive();
  // Each picks one at random.
  void kill_client();
  void stop_client();
  void kill_all_clients();
  void resume_all();
  // Null unless it is one of the storm's present processes.
  harness::Child* process(int pid);
  // Has the callers call without pause, or not.
  void hurry(bool all);

  // By all the lives so far.
  [[nodiscard]] std::int64_t accepted(Call call) const;

  // For the next reload or start.
  void write_new_terms();
  // Something at random.
  void strike(bool sparing_the_daemon);

  // Keeps all the processes running until the condition holds.
  void await(std::string_view what, const std::function<bool()>& condition);
  // Lets every client finish, and waits until all their work is done and read.
  void settle();
  // Settles, and holds the books against the clients' records. Returns the calls accepted.
  std::int64_t verify();

  std::int64_t client_kills = 0;
  std::int64_t daemon_kills = 0;

 private:
  enum class Role : std::uint8_t { caller, worker, consumer, auditor };
  struct Client {
    Role role;
    std::optional<harness::Child> process{};
    std::int64_t life = 0;
  };

  void spawn(Client& client);
  Client& victim();
  void check_end(harness::Child& process, std::string_view who);
  void await_end(Role role);

  std::mt19937 random_;
  std::string retention_;
  bool growing_;
  std::size_t version_ = 0;
  harness::ScratchPlane plane_;
  std::shared_ptr<Records> records_ = harness::shared_with_children<Records>();
  std::int64_t lives_ = 0;
  std::vector<Client> clients_;  // the auditor is last, and is never struck
  bool settling_ = false;
};

}  // namespace weir::test
