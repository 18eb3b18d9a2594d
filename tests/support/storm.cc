#include "tests/support/storm.h"

#include <fmt/core.h>

#include <csignal>
#include <span>
#include <thread>

namespace weir::test {

using namespace std::chrono_literals;

Storm::Storm(unsigned seed, std::string retention, bool growing)
    : random_(seed),
      retention_(std::move(retention)),
      growing_(growing),
      plane_(workload_config(0, retention_)) {
  records_->next_record = 1;
  for (const Role role : {Role::caller, Role::caller, Role::caller, Role::caller, Role::worker,
                          Role::worker, Role::consumer, Role::auditor}) {
    clients_.push_back({role});
  }
}

void Storm::spawn(Client& client) {
  if (client.role == Role::caller) client.life = ++lives_;
  client.process.emplace([&, name = plane_.name()] {
    if (client.role == Role::caller) return make_calls(name, *records_, client.life);
    if (client.role == Role::worker) return run_steps(name, *records_);
    return client.role == Role::consumer ? consume_mail(name, *records_)
                                         : audit_feed(name, *records_);
  });
}

void Storm::check_end(harness::Child& process, std::string_view who) {
  const int status = process.wait();
  if (status == 128 + SIGKILL || status == 0) return;
  const std::string log = plane_.log();
  throw std::runtime_error(
      fmt::format("{} ended with {}; the log ends:\n{}", who, status,
                  log.substr(log.size() - std::min<std::size_t>(log.size(), 3000))));
}

void Storm::revive() {
  if (records_->complained) throw std::runtime_error(records_->complaint.data());
  if (plane_.daemon().poll()) {
    check_end(plane_.daemon(), "the daemon");
    plane_.launch();
  }
  if (!settling_) {
    records_->calls_over = records_->work_over = false;
    records_->audit_until = 0;
  }
  for (Client& client : clients_) {
    const std::optional<int> status = client.process ? client.process->poll() : 0;
    if (!status) continue;
    if (client.process) check_end(*client.process, "a client");
    if (!settling_ || (status != 0 && client.role != Role::caller)) spawn(client);
  }
}

// A caller that sleeps would be struck between its calls, so it is given a moment to get going.
Storm::Client& Storm::victim() {
  Client& client = clients_[random_() % (clients_.size() - 1)];
  if (client.role != Role::caller) return client;
  records_->lives.at(static_cast<std::size_t>(client.life)).hurried = true;
  const Life::Count& takes = records_->lives.at(static_cast<std::size_t>(client.life))[Call::take];
  const std::int64_t enough = takes.started + 20 + static_cast<std::int64_t>(random_() % 20);
  for (const auto end = std::chrono::steady_clock::now() + 8ms;
       takes.started < enough && std::chrono::steady_clock::now() < end;) {
    std::this_thread::yield();
  }
  return client;
}

void Storm::kill_client() {
  if (Client& client = victim(); client.process) client.process->kill();
  ++client_kills;
}

void Storm::stop_client() {
  if (const Client& client = victim(); client.process) client.process->signal(SIGSTOP);
  hurry(false);
}

void Storm::kill_all_clients() {
  for (Client& client : clients_) {
    if (client.role != Role::auditor) client.process.reset();
  }
}

void Storm::resume_all() {
  plane_.daemon().signal(SIGCONT);
  for (const Client& client : clients_) {
    if (client.process) client.process->signal(SIGCONT);
  }
}

harness::Child* Storm::process(int pid) {
  if (plane_.daemon().pid() == pid) return &plane_.daemon();
  for (Client& client : clients_) {
    if (client.process && client.process->pid() == pid) return &*client.process;
  }
  return nullptr;
}

void Storm::hurry(bool all) {
  for (const Client& client : clients_) {
    records_->lives.at(static_cast<std::size_t>(client.life)).hurried = all;
  }
}

std::int64_t Storm::accepted(Call call) const {
  std::int64_t count = 0;
  for (Life& life : std::span(records_->lives).first(static_cast<std::size_t>(lives_) + 1)) {
    count += life[call].accepted;
  }
  return count;
}

// A daemon that is starting reads either file whole.
void Storm::write_new_terms() {
  harness::write_file(plane_.file("next.toml"), workload_config(++version_, retention_, growing_));
  std::filesystem::rename(plane_.file("next.toml"), plane_.file("weir.toml"));
}

void Storm::strike(bool sparing_the_daemon) {
  const auto choice = random_() % 100;
  if (choice < 70) {
    kill_client();
  } else if (choice < 78) {
    stop_client();
  } else if (choice < 94) {
    resume_all();
  } else if (choice < 95) {
    resume_all();
    write_new_terms();
    plane_.run({"--timeout", "50ms", "reload"});
  } else if (choice < 96) {
    plane_.daemon().signal(SIGSTOP);
  } else if (!sparing_the_daemon) {
    plane_.daemon().kill();
    ++daemon_kills;
  }
  revive();
}

void Storm::await(std::string_view what, const std::function<bool()>& condition) {
  const bool came = harness::eventually(
      [&] {
        resume_all();
        revive();
        return condition();
      },
      100s);
  if (!came) {
    throw std::runtime_error(
        fmt::format("it never came about that {}: {}", what, plane_.run({"status"}).out));
  }
}

void Storm::await_end(Role role) {
  await("the clients finished", [&] {
    return std::ranges::all_of(clients_, [&](Client& client) {
      if (client.role != role || !client.process) return true;
      return role == Role::caller ? client.process->poll().has_value()
                                  : client.process->poll() == 0;
    });
  });
}

void Storm::settle() {
  revive();
  settling_ = true;
  records_->calls_over = true;
  await_end(Role::caller);
  harness::Ran status;
  await("all was done", [&] {
    // It takes in the intents of the dead, and whatever requests they had sent.
    if (plane_.run({"--timeout", "1s", "tx", "groups"}).status != 0) return false;
    // First, since a post that stops being parked may start a transaction.
    status = plane_.run({"status"});
    if (status.status != 0 || status.number("parked_posts") != 0) return false;
    status = plane_.run({"status"});
    return status.status == 0 && status.number("lag") == 0 && status.number("lanes") == 0 &&
           status.number("tx_queued") + status.number("tx_running") +
                   status.number("tx_sleeping") ==
               0;
  });
  records_->work_over = true;
  await_end(Role::worker);
  await_end(Role::consumer);
  await("the daemon answered", [&] { return (status = plane_.run({"status"})).status == 0; });
  records_->audit_until = static_cast<std::uint64_t>(status.number("published"));
  await_end(Role::auditor);
  settling_ = false;
}

std::int64_t Storm::verify() {
  settle();
  const harness::Ran check = plane_.run({"check"});
  if (check.status != 0) throw std::runtime_error(check.out + check.err);
  if (const harness::Ran failed = plane_.run({"post", "list"}); !failed.out.empty())
    throw std::runtime_error("some posts failed: " + failed.out.substr(0, 1000));
  std::int64_t hits = 0;
  std::int64_t events = 0;
  for (std::int64_t number = 1; number <= lives_; ++number) {
    Life& life = records_->lives.at(static_cast<std::size_t>(number));
    hits += number * life[Call::authrep].found_count();
    events += life[Call::meter].found_count();
  }
  const std::int64_t accepted = compare_records(*records_, lives_);
  const auto counter = plane_.run({"quota", "get", "shop", "mobile"})["usage"].at(0).at("current");
  if (counter != hits || plane_.run({"meter", "report", "calls"}).number("value") != events)
    throw std::runtime_error("the quota's counter or the meter's report differs from the records");
  return accepted;
}

}  // namespace weir::test
