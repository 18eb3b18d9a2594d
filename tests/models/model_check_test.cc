// Has spin search every state of the models in models/.
//
// Labels of this file: unsanitized

#include <set>

#include "tests/support/fixture.h"

namespace weir::test {
namespace {

class Model : public testing::TestWithParam<std::string> {
 protected:
  [[nodiscard]] static std::string file() {
    return WEIR_SOURCE "/tests/models/" + GetParam() + ".pml";
  }

  // `fault` is a safeguard to take out.
  static std::string search(const std::string& fault) {
    const harness::ScratchDirectory folder(harness::scratch_disk());
    const Ran ran = harness::run_program(
        {"sh", "-c",
         R"(cd "$0" && spin -a "-D$1" "$2" && gcc -O1 -w -DSAFETY -o pan pan.c && ./pan -m100000)",
         folder.path(), fault, file()});
    return ran.out + ran.err;
  }
};

TEST_P(Model, HoldsInEveryState) {
  EXPECT_THAT(search("SOUND"), AllOf(HasSubstr("errors: 0\n"), testing::Not(HasSubstr("too small")),
                                     testing::Not(HasSubstr("Search not completed"))));
}

TEST_P(Model, FailsWithoutAnyOneOfItsSafeguards) {
  std::set<std::string> faults;
  std::istringstream lines(harness::read_file(file()));
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with("#if")) faults.insert(line.substr(line.find(' ') + 1));
  }
  EXPECT_GE(faults.size(), 4);
  for (const std::string& fault : faults) {
    EXPECT_THAT(search(fault), HasSubstr("pan:1: assertion violated")) << fault;
  }
}

INSTANTIATE_TEST_SUITE_P(Protocols, Model,
                         testing::Values("catalog", "counter", "claim", "loan", "growth", "split",
                                         "wake", "quota_index"),
                         [](const auto& model) { return model.param; });

}  // namespace
}  // namespace weir::test
