#include "tools/harness/child.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <iostream>
#include <system_error>
#include <thread>
#include <utility>

namespace weir::harness {
namespace {

using namespace std::chrono_literals;

void redirect(int number, const std::filesystem::path& path, int flags) {
  const int file = ::open(path.c_str(), flags | O_CLOEXEC, 0600);
  if (file < 0 || ::dup2(file, number) < 0) {
    throw std::system_error(errno, std::generic_category(), path);
  }
}

int execute(Words command, const Child::Streams& streams) {
  redirect(STDIN_FILENO, streams.in, O_RDONLY);
  redirect(STDOUT_FILENO, streams.out, O_WRONLY | O_CREAT | O_APPEND);
  redirect(STDERR_FILENO, streams.err, O_WRONLY | O_CREAT | O_APPEND);
  std::vector<char*> words;
  for (std::string& word : command) {
    words.push_back(word.data());
  }
  words.push_back(nullptr);
  ::execvp(words.front(), words.data());
  throw std::system_error(errno, std::generic_category(), "cannot run " + command.front());
}

}  // namespace

Child::Child(const std::function<int()>& body) {
  std::ignore = std::fflush(nullptr);
  pid_ = ::fork();
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid_ > 0) return;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    ::_exit(body());
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    ::_exit(125);
  }
}

Child::Child(const Words& command, const Streams& streams)
    : Child([&] { return execute(command, streams); }) {}

Child::Child(Child&& other) noexcept : pid_(std::exchange(other.pid_, 0)), status_(other.status_) {}

Child& Child::operator=(Child&& other) noexcept {
  std::swap(pid_, other.pid_);
  std::swap(status_, other.status_);
  return *this;
}

Child::~Child() { kill(); }

void Child::signal(int number) const {
  if (pid_ > 0 && !status_) ::kill(pid_, number);
}

void Child::kill() {
  signal(SIGKILL);
  reap(0);
}

void Child::stop() {
  signal(SIGSTOP);
  reap(WUNTRACED);
}

std::optional<int> Child::reap(int options) {
  int status = 0;
  if (pid_ > 0 && !status_ && ::waitpid(pid_, &status, options) == pid_ && !WIFSTOPPED(status)) {
    status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return status_;
}

std::optional<int> Child::poll() { return reap(WNOHANG); }

int Child::wait(std::chrono::seconds timeout) {
  eventually([&] { return poll().has_value(); }, timeout);
  if (!status_)
    throw std::runtime_error("process " + std::to_string(pid_) + " did not end in time");
  return *status_;
}

bool eventually(const std::function<bool()>& condition, std::chrono::seconds timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  for (auto pause = 100us; !condition();
       pause = std::min<std::chrono::microseconds>(pause * 2, 5ms)) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(pause);
  }
  return true;
}

}  // namespace weir::harness
