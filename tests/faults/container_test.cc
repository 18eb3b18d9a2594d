// Other namespaces, a small tmpfs, and other users.

#include <fcntl.h>
#include <fmt/core.h>
#include <grp.h>
#include <sched.h>
#include <unistd.h>

#include "tests/support/fixture.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;

// It is process 1 of its own PID namespace, and dies with the Child.
Child contained(const std::function<int()>& body) {
  return Child([&] {
    const std::string users = fmt::format("{0} {0} 1", ::geteuid());
    if (::unshare(CLONE_NEWUSER | CLONE_NEWPID) != 0) throw std::runtime_error("cannot unshare");
    harness::write_file("/proc/self/uid_map", users);
    return Child(body).wait();
  });
}

TEST(Container, ClientsThatAreAllProcessOneAreToldApartInLifeAndDeath) {
  const TestPlane served(std::string(usual_policies) +
                         R"(pipeline.job.steps = [{ type = "hold" }])");
  const auto steps = harness::shared_with_children<std::atomic<int>>();
  const auto work = [&] {
    const Plane plane = served.attach();
    if (!plane.buckets("fixed").take("a").allowed()) return 1;
    Worker worker(plane.transactions(), "main");
    worker.add("hold", [&](const Step&) {
      if (++*steps == 1) ::pause();
      return StepResult::succeed();
    });
    worker.run();
    return 0;
  };
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({.pipeline = "job"}).id;
  Child first = contained(work);
  ASSERT_TRUE(eventually([&] { return *steps == 1; }));
  const Child second = contained(work);
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).number("workers") == 2; }));
  EXPECT_EQ(std::ranges::count(served.run({"status"})["attached"].as_array(), boost::json::value(1),
                               [](const auto& client) { return client.at("pid"); }),
            2);
  served.advance("1s");
  EXPECT_EQ(*steps, 1) << "a live claim is kept";

  first.kill();
  EXPECT_TRUE(eventually([&] {
    served.advance("1s");
    return transactions.status(id).value_or(Transaction{}).status == TxStatus::success;
  }));
  EXPECT_EQ(served.run({"status"}).number("clients"), 2);
  EXPECT_EQ(served.spent("a"), 2);
  EXPECT_TRUE(served.balances());
}

// Its daemon is in a mount namespace, where the plane's directory is a tmpfs.
class SmallTmpfs : public testing::Test {
 protected:
  Child serve(const std::string& size) {
    Words words = daemon_on_own_tmpfs(mount_.path(), size);
    words.insert(words.end(),
                 {"serve", "--plane", mount_.path(), "--data", files_.path() / "data"});
    return {words, {.err = files_.path() / "log"}};
  }
  [[nodiscard]] std::string log() const { return harness::read_file(files_.path() / "log"); }
  [[nodiscard]] fs::path inside(const Child& daemon) const {
    return seen_by(daemon, mount_.path());
  }

 private:
  harness::ScratchDirectory mount_{"/dev/shm"};
  harness::ScratchDirectory files_{harness::scratch_disk()};
};

TEST_F(SmallTmpfs, TheDefaultsFit64MegabytesAndOutlastItsFillingUp) {
  Child daemon = serve("64000000");
  ASSERT_TRUE(eventually([&] { return log().find("serving") != std::string::npos; })) << log();
  fill_up(inside(daemon) / "ballast");
  const Plane plane = attach(inside(daemon).native());
  const Buckets pix = plane.buckets("pix");
  for (int i = 0; i < 150'000; ++i) {
    ASSERT_TRUE(pix.take(fmt::format("{:0100}", i), 1, patience).allowed()) << i;
  }
  plane.mail().save({"r", "d", "t"});
  EXPECT_EQ(plane.sync(patience), Sync::published);
  EXPECT_FALSE(daemon.poll()) << log();
}

TEST_F(SmallTmpfs, OneThatIsTooSmallIsReportedInBytes) {
  EXPECT_EQ(serve("4m").wait(), 3);
  EXPECT_THAT(log(), testing::ContainsRegex("needs [0-9]{7} more bytes .* has 4[0-9]{6} free"));
}

// Only root can be somebody else. For any other, the modes that the kernel goes by must do.
TEST(OtherUser, CannotAttachReadOrPlantAPlaneUnlessItIsInTheGroup) {
  TestPlane served;
  for (const fs::path& folder : {fs::path(served.name()), served.data()}) {
    EXPECT_EQ(fs::status(folder).permissions(), fs::perms{0700});
    for (const auto& file : fs::directory_iterator(folder)) {
      EXPECT_EQ(file.status().permissions(), fs::perms{0600}) << file;
    }
  }
  if (::geteuid() != 0) return;

  const auto as_stranger = [](const std::function<bool()>& succeeds) {
    return Child([&] {
             if (::setgroups(0, nullptr) != 0 || ::setgid(4321) != 0 || ::setuid(4321) != 0)
               return 2;
             return succeeds() ? 0 : 1;
           })
        .wait();
  };
  const auto takes = [&] {
    try {
      return attach(served.name(), 1s).buckets("fixed").take("a").allowed();
    } catch (const Error&) {
      return false;
    }
  };
  const auto reads = [&] { return ::open((served.name() + "/counters").c_str(), O_RDONLY) >= 0; };
  fs::permissions(fs::path(served.name()).parent_path(), fs::perms{01777});  // as /dev/shm is
  EXPECT_EQ(as_stranger(takes), 1);
  EXPECT_EQ(as_stranger(reads), 1);
  fs::permissions(served.data().parent_path(), fs::perms{0755});
  EXPECT_EQ(
      as_stranger([&] { return ::open((served.data() / "data.mdb").c_str(), O_RDONLY) >= 0; }), 1);

  served.shut_down();
  for (const bool link : {false, true}) {
    fs::remove_all(served.name());
    ASSERT_EQ(as_stranger([&] {
                link ? fs::create_symlink(served.data(), served.name())
                     : static_cast<void>(fs::create_directory(served.name()));
                return true;
              }),
              0);
    served.launch();
    EXPECT_EQ(served.daemon().wait(), 3);
  }
  EXPECT_THAT(served.log(), HasSubstr("has owner 4321"));

  fs::remove(served.name());
  served.configure(config_of(usual_policies, "group = \"4321\""));
  served.start();
  EXPECT_EQ(as_stranger(takes), 0);
  EXPECT_EQ(served.spent("a"), 1);
}

}  // namespace
}  // namespace weir::test
