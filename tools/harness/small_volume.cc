#include "tools/harness/small_volume.h"

#include <fstream>

namespace weir::harness {
namespace {

// So that a mistake cannot fill a real disk.
bool is_small(const std::filesystem::path& directory) {
  std::error_code ignored;
  return std::filesystem::space(directory, ignored).capacity < 300'000'000;
}

}  // namespace

Words on_own_tmpfs(const std::filesystem::path& mount_point, const std::string& size,
                   const Words& command) {
  Words words{
      "unshare", "--map-root-user",
      "--mount", "sh",
      "-c",      R"(mount -t tmpfs -o "size=$0,mode=0700" tmpfs "$1" && shift && exec "$@")",
      size,      mount_point};
  words.insert(words.end(), command.begin(), command.end());
  return words;
}

std::filesystem::path seen_by(const Child& process, const std::filesystem::path& path) {
  return "/proc/" + std::to_string(process.pid()) + "/root" + path.native();
}

void fill_up(const std::filesystem::path& file) {
  if (!is_small(file.parent_path())) throw std::logic_error("that file system is not a small one");
  std::ofstream out(file);
  if (!out) throw std::runtime_error("cannot create " + file.native());
  for (const std::string bytes(1U << 20U, 'x'); out;) {
    out << bytes << std::flush;
  }
}

SmallVolume::SmallVolume(const std::string& size)
    : holder_(on_own_tmpfs(mount_.path(), size, {"sleep", "infinity"}), {}) {
  if (!eventually([&] { return is_small(path()); }))
    throw std::runtime_error("cannot mount a tmpfs with unshare");
}

void SmallVolume::take_store_of(ScratchPlane& plane) const {
  plane.shut_down();
  std::filesystem::remove_all(plane.data());
  std::filesystem::create_directory_symlink(path(), plane.data());
}

}  // namespace weir::harness
