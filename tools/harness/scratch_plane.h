#pragma once

#include <boost/json/value.hpp>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/harness/child.h"

namespace weir::harness {

// A new directory, removed with this object.
class ScratchDirectory {
 public:
  explicit ScratchDirectory(const std::filesystem::path& parent);
  ScratchDirectory(const ScratchDirectory&) = delete;
  ScratchDirectory& operator=(const ScratchDirectory&) = delete;
  ~ScratchDirectory();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

std::string read_file(const std::filesystem::path& path);
void write_file(const std::filesystem::path& path, std::string_view content);

// The `weir` program of this build, and the directory on disk in which scratch stores go.
std::filesystem::path weir_program();
std::filesystem::path scratch_disk();

struct Ran {
  int status = 0;
  std::string out;
  std::string err;

  [[nodiscard]] std::vector<boost::json::value> rows() const;
  // A field of the last row. Throws, with the command's errors, if there is none.
  [[nodiscard]] boost::json::value operator[](std::string_view field) const;
  [[nodiscard]] std::int64_t number(std::string_view field) const;
};

// Runs a program to its end.
Ran run_program(const Words& command, std::string_view input = {});

// A process's anonymous resident memory, which leaves out the store's map and the segments.
double heap_megabytes(int pid);
// Its allocations fail beyond this much private memory, stacks included.
void cap_heap(int pid, std::size_t megabytes);

// A plane of its own, with its store, configuration and daemon. Nothing of it outlives the object.
class ScratchPlane {
 public:
  // `flags` go to `weir serve`. It returns once the daemon is serving.
  explicit ScratchPlane(std::string_view config, Words flags = {});

  [[nodiscard]] std::string name() const { return memory_.path() / "plane"; }
  [[nodiscard]] std::filesystem::path file(std::string_view name) const {
    return disk_.path() / name;
  }
  [[nodiscard]] std::filesystem::path data() const { return file("data"); }
  [[nodiscard]] std::string log() const { return read_file(file("log")); }

  // Of a daemon started with `--http 127.0.0.1:0`.
  [[nodiscard]] std::uint16_t http_port() const;

  void configure(std::string_view config) const { write_file(file("weir.toml"), config); }
  void set_flags(Words flags) { flags_ = std::move(flags); }

  // What is run in place of `weir` for the next daemons, such as "env", "A=b", "weir".
  void set_daemon_program(Words words) { program_ = std::move(words); }
  // For that: `weir` with a library preloaded, which looks for its faults among this plane's files.
  [[nodiscard]] Words program_with_faults(const std::string& library) const {
    return {"env", "WEIR_FAULTS=" + file("").native(), "LD_PRELOAD=" + library, weir_program()};
  }

  Child& daemon();
  // Starts a daemon; `start` also waits for it, and throws if it exits.
  void launch();
  void start();
  // By SIGTERM. Returns the exit status.
  int shut_down();
  // Kills the daemon and starts another; `reboot` removes the segments in between.
  void crash();
  void reboot();

  // `weir --plane ... <words>`.
  [[nodiscard]] Words command(const Words& words) const;
  [[nodiscard]] Ran run_plain(const Words& words, std::string_view input = {}) const;
  // The same with --json.
  // NOLINTNEXTLINE(modernize-use-nodiscard): some commands are run for their effect.
  Ran run(Words words, std::string_view input = {}) const;

 private:
  ScratchDirectory memory_{"/dev/shm"};
  ScratchDirectory disk_{scratch_disk()};
  Words flags_;
  Words program_{weir_program()};
  std::optional<Child> daemon_;
};

}  // namespace weir::harness
