#pragma once

// What the tests that strike a process at a WEIR_CRASH_POINT share.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/wait.h>

#include <csignal>
#include <set>
#include <thread>

#include "core/base/text.h"
#include "tests/faults/crash_trap.h"
#include "tools/harness/scratch_plane.h"
#include "weir/weir.h"

namespace weir::test {

using namespace std::chrono_literals;
namespace fs = std::filesystem;
using Side = CrashTrap::Side;

inline constexpr std::chrono::seconds hung_after{120};

inline std::set<std::string> points_in_the_source() {
  constexpr std::string_view mark = "WEIR_CRASH_POINT(\"";
  std::set<std::string> points;
  for (const char* folder : {"ipc", "persist", "tools"}) {
    for (const auto& file : fs::recursive_directory_iterator(fs::path(WEIR_SOURCE) / folder)) {
      const std::string text = file.is_regular_file() ? harness::read_file(file) : "";
      for (std::size_t at = text.find(mark); at != std::string::npos; at = text.find(mark, at)) {
        at += mark.size();
        points.insert(text.substr(at, text.find('"', at) - at));
      }
    }
  }
  return points;
}

inline bool is_of(const std::string& point, std::initializer_list<std::string_view> families) {
  return std::ranges::count(families, point.substr(0, point.find('.'))) != 0;
}

// Call it before anything in this process can reach a crash point.
inline CrashTrap& set_up_trap() {
  static const harness::ScratchDirectory files("/dev/shm");
  // NOLINTNEXTLINE(concurrency-mt-unsafe)
  ::setenv("WEIR_CRASH_TRAP", (files.path() / "trap").c_str(), 0);
  return *CrashTrap::mapped();
}

inline void restart_with_crash_points(harness::ScratchPlane& plane) {
  plane.set_daemon_program({harness::weir_program().replace_filename("weir_crashing")});
  plane.crash();
}

}  // namespace weir::test
