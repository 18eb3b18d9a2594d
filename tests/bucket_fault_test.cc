// A wrong argument is named, and no other is.

#include "tests/fixture.h"

namespace weir::test {
namespace {

TEST(BucketFault, TheLibraryNamesTheOneValueAtFault) {
  const TestPlane served;
  const Plane plane = served.attach();
  const Buckets web = plane.buckets("web");
  const std::string too_long(max_entity_size + 1, 'x');
  const auto notify = [&](const Notification& notification) { return web.notify(notification); };
  const std::vector<std::pair<Decision, std::string>> refusals{
      {web.set_limit("a", Limit{0, 1, 1s}), "the limit's capacity is 0 or less"},
      {web.set_limit("a", Limit{max_tokens + 1, 1, 1s}), "the limit's capacity is above"},
      {web.set_limit("a", Limit{1, -1, 1s}), "the limit's refill is negative"},
      {web.set_limit("a", Limit{1, max_tokens + 1, 1s}), "the limit's refill is above"},
      {web.set_limit("a", Limit{1, 1, 0s}), "the limit's period is under"},
      {web.set_limit("a", Limit{1, 1, 24h * 3651}), "the limit's period is over"},
      {web.set_limit("", Limit{1, 1, 1s}), "the entity is empty"},
      {web.take(too_long), "the entity is longer"},
      {web.give("\xff", 1), "the entity is not UTF-8"},
      {web.take("a", 0), "the number of tokens is 0 or less"},
      {web.give("a", max_tokens + 1), "the number of tokens is above"},
      {notify({"a", NotificationType{3}, NotificationStatus::valid, {}, "t"}),
       "the notification's type"},
      {notify({"a", NotificationType::transaction, {}, {}, "t"}), "the notification's status"},
      {notify({.entity = "a", .bank = Bank{1}, .transaction_id = "t"}), "the notification's bank"},
      {notify({.entity = "a", .transaction_id = too_long}), "the transaction id is longer"},
      {notify({.entity = "a", .transaction_id = "\xff"}), "the transaction id is not UTF-8"},
      {take_all({}), "there are no charges"},
      {take_all({{&web, "a", 1}, {nullptr, "b", 1}}), "a charge has no buckets"},
      {take_all({{&web, "a", 1}, {&web, "b", -1}}), "the number of tokens is 0 or less"}};
  for (const auto& [decision, words] : refusals) {
    EXPECT_EQ(decision.outcome(), Decision::Outcome::invalid) << words;
    EXPECT_THAT(decision.reason(), testing::StartsWith(words));
  }
}

TEST(BucketFault, SoDoTheCommandLineAndTheConfiguration) {
  const TestPlane served;
  for (const auto& [flag, value] :
       {std::pair{"--capacity", "0"}, {"--refill", "4000000001"}, {"--period", "0s"}}) {
    const Ran ran = served.run({"bucket", "limit", "a", flag, value});
    EXPECT_EQ(ran.status, 2);
    EXPECT_THAT(ran.err, AllOf(HasSubstr(flag + 2), HasSubstr(value)));
  }
  served.configure(config_of("bucket.web = { capacity = 0, refill = 5, period = '1s' }"));
  EXPECT_THAT(served.run({"reload"}).err,
              AllOf(HasSubstr("bucket.web.capacity"), HasSubstr("is 0"), Not(HasSubstr("refill"))));
}

}  // namespace
}  // namespace weir::test
