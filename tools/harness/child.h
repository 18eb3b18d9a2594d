#pragma once

// Real processes, for the demo, the tests and the benchmarks.

#include <sys/mman.h>
#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <string>
#include <vector>

namespace weir::harness {

using Words = std::vector<std::string>;

// A child process. It is killed when this object or the parent thread ends.
class Child {
 public:
  // Runs `body` in a fork, which exits with its result, or with 125 if it throws.
  explicit Child(const std::function<int()>& body);

  struct Streams {
    std::filesystem::path in = "/dev/null";
    std::filesystem::path out = "/dev/null";
    std::filesystem::path err = "/dev/null";
  };
  // Runs a program, found on the PATH.
  Child(const Words& command, const Streams& streams);

  Child(Child&& other) noexcept;
  Child& operator=(Child&& other) noexcept;
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  [[nodiscard]] pid_t pid() const { return pid_; }
  void signal(int number) const;
  // Each returns once it has happened.
  void kill();
  void stop();

  // The exit status, or 128 plus the signal. `wait` throws after the timeout.
  std::optional<int> poll();
  int wait(std::chrono::seconds timeout = std::chrono::seconds{120});

 private:
  std::optional<int> reap(int options);

  pid_t pid_ = 0;
  std::optional<int> status_;
};

// Whether `condition` came true in time.
bool eventually(const std::function<bool()>& condition,
                std::chrono::seconds timeout = std::chrono::seconds{30});

// A value that stays shared with children forked after it is made.
template <typename Value>
std::shared_ptr<Value> shared_with_children() {
  void* memory =
      ::mmap(nullptr, sizeof(Value), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  return {new (memory) Value{}, [](Value* value) { ::munmap(value, sizeof(Value)); }};
}

}  // namespace weir::harness
