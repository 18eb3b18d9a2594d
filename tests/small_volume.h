#pragma once

#include "tests/fixture.h"

namespace weir::test {

// A tmpfs that outlives the daemons that use it. A sleeping process holds it in a mount namespace,
// and any process of this user reaches it through `path`.
class SmallVolume {
 public:
  explicit SmallVolume(const std::string& size) : holder_(holder(mount_.path(), size), {}) {
    EXPECT_TRUE(eventually([&] {
      std::error_code ignored;
      return std::filesystem::space(path(), ignored).capacity < 100'000'000;
    }));
  }

  [[nodiscard]] std::filesystem::path path() const { return seen_by(holder_, mount_.path()); }

 private:
  static Words holder(const std::filesystem::path& mount, const std::string& size) {
    Words words = daemon_on_own_tmpfs(mount, size);
    words.back() = "sleep";
    words.emplace_back("infinity");
    return words;
  }

  harness::ScratchDirectory mount_{harness::scratch_disk()};
  Child holder_;
};

}  // namespace weir::test
