#pragma once

#include "tools/harness/scratch_plane.h"

namespace weir::harness {

// `command`, run in a mount namespace of its own that has a tmpfs of `size` at `mount_point`.
Words on_own_tmpfs(const std::filesystem::path& mount_point, const std::string& size,
                   const Words& command);
// The path as that process's mounts have it.
std::filesystem::path seen_by(const Child& process, const std::filesystem::path& path);
// Writes the file until its small file system is full.
void fill_up(const std::filesystem::path& file);

// A tmpfs that outlives the daemons that use it. A sleeping process holds it in a mount namespace,
// and any process of this user reaches it through `path`.
class SmallVolume {
 public:
  explicit SmallVolume(const std::string& size);

  [[nodiscard]] std::filesystem::path path() const { return seen_by(holder_, mount_.path()); }
  // Stops the plane's daemon, and gives the next one an empty store on this volume.
  void take_store_of(ScratchPlane& plane) const;

 private:
  ScratchDirectory mount_{scratch_disk()};
  Child holder_;
};

}  // namespace weir::harness
