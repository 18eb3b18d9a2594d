#include "core/bucket/policy_change.h"

#include "tests/support/property.h"

namespace weir::core::inline bucket {
namespace {

Policy terms_holding(Tokens capacity) {
  return {.limit = {capacity, 1, std::chrono::seconds{1}, false}};
}

// Stores the records as the books do, and returns their names.
std::vector<std::string> store_records(std::vector<PolicyRecord>& stored,
                                       const std::vector<PolicyRecord>& changes) {
  std::vector<std::string> names;
  for (const PolicyRecord& policy : changes) {
    if (raw(policy.id) == stored.size()) stored.emplace_back();
    stored.at(raw(policy.id)) = policy;
    names.push_back(policy.name);
  }
  return names;
}

// Numbers the names as the store does, if it has had no others.
std::vector<PolicyRecord> configuring(const std::vector<PolicyRecord>& stored,
                                      const PoliciesByName& wanted) {
  PolicyNumbers numbers;
  for (const PolicyRecord& policy : stored) {
    numbers[policy.name] = policy.number;
  }
  for (const auto& [name, terms] : wanted) {
    numbers.try_emplace(name, PolicyNumber{numbers.size()});
  }
  return changes_to_configure(stored, wanted, numbers);
}

class BucketPolicyRules : public testing::Test {
 protected:
  using Names = std::vector<std::string>;

  Names configure(const PoliciesByName& wanted) {
    return store_records(stored, configuring(stored, wanted));
  }
  Names pause(bool paused) { return store_records(stored, changes_to_pause(stored, paused)); }

  std::vector<PolicyRecord> stored;
};

TEST_F(BucketPolicyRules, NewPoliciesAreNumberedByNameAfterTheStoredOnes) {
  configure({{"web", terms_holding(10)}});
  EXPECT_EQ(
      configure({{"web", terms_holding(11)}, {"b", terms_holding(2)}, {"a", terms_holding(1)}}),
      (Names{"web", "a", "b"}));
  EXPECT_EQ(stored.at(1).name, "a");
  EXPECT_EQ(stored.at(1).generation, 0);
  EXPECT_EQ(stored.at(1).sides, (std::array{terms_holding(1), terms_holding(1)}));
}

TEST_F(BucketPolicyRules, TheSameConfigurationChangesNothing) {
  configure({{"web", terms_holding(10)}});
  EXPECT_EQ(configure({{"web", terms_holding(10)}}), Names{});
}

TEST_F(BucketPolicyRules, NewTermsLeaveTheSideInUseAsItIs) {
  configure({{"web", terms_holding(10)}});
  configure({{"web", terms_holding(20)}});
  EXPECT_EQ(stored.at(0).sides, (std::array{terms_holding(10), terms_holding(20)}));
  configure({{"web", terms_holding(30)}});
  EXPECT_EQ(stored.at(0).sides, (std::array{terms_holding(30), terms_holding(20)}));
  EXPECT_EQ(stored.at(0).generation, 2);
}

TEST_F(BucketPolicyRules, ADroppedPolicyKeepsItsTermsAndStillCounts) {
  configure({{"web", terms_holding(10)}});
  EXPECT_EQ(configure({}), Names{"web"});
  EXPECT_FALSE(stored.at(0).configured);
  EXPECT_EQ(stored.at(0).generation, 0);
  EXPECT_EQ(configure({}), Names{});
  EXPECT_EQ(count_policies(stored, {{"api", terms_holding(1)}}), 2);
  EXPECT_EQ(count_policies(stored, {{"web", terms_holding(1)}}), 1);
}

TEST_F(BucketPolicyRules, ARemovedPolicyNeitherCountsNorChangesAndItsPlaceIsUsedFirst) {
  configure({{"old", terms_holding(5)}, {"web", terms_holding(10)}});
  stored.at(0).removal = Removal::done;
  EXPECT_EQ(count_policies(stored, {}), 1);
  EXPECT_EQ(pause(true), Names{"web"});
  EXPECT_EQ(with_present_terms(stored, {{"old", terms_holding(1)}}).at("old"), terms_holding(1));
  EXPECT_EQ(configure({{"a", terms_holding(1)}, {"old", terms_holding(2)}}),
            (Names{"web", "a", "old"}));
  EXPECT_EQ(stored.at(0).name, "a");
  EXPECT_EQ(stored.at(0).number, PolicyNumber{2});
  EXPECT_EQ(stored.at(2).number, PolicyNumber{0});
}

TEST_F(BucketPolicyRules, ANewPolicyIsLeftOutWhileNoPlaceIsVacant) {
  PoliciesByName wanted;
  while (wanted.size() < max_policies) {
    wanted[std::to_string(wanted.size())] = terms_holding(1);
  }
  configure(wanted);
  wanted["new"] = terms_holding(1);
  EXPECT_EQ(configure(wanted), Names{});
}

TEST_F(BucketPolicyRules, ThoseDroppedEarlierAreSparedFirstAndNoneThatIsWantedOrInUse) {
  const Policy terms = terms_holding(1);
  configure({{"a", terms}, {"b", terms}, {"c", terms}, {"d", terms}, {"e", terms}});
  configure({{"a", terms}, {"b", terms}});
  EXPECT_EQ(spare_policies(stored, {{"b", terms}}, PolicySet().set(3)),
            (std::vector{PolicyId{2}, PolicyId{4}, PolicyId{0}}));
}

TEST_F(BucketPolicyRules, AnyConfigurationEndsAPauseEvenOfADroppedPolicy) {
  configure({{"api", terms_holding(5)}, {"web", terms_holding(10)}});
  EXPECT_EQ(pause(true), (Names{"api", "web"}));
  EXPECT_EQ(pause(true), Names{});
  EXPECT_EQ(configure({{"web", terms_holding(10)}}), (Names{"api", "web"}));
  EXPECT_EQ(stored.at(0).current(), terms_holding(5));
  EXPECT_EQ(stored.at(1).current(), terms_holding(10));
}

TEST_F(BucketPolicyRules, PresentTermsReplaceOnlyThoseOfStoredPoliciesAndShowNoPause) {
  configure({{"old", terms_holding(5)}, {"web", terms_holding(10)}});
  pause(true);
  EXPECT_EQ(with_present_terms(stored, {{"new", terms_holding(1)}, {"web", terms_holding(99)}}),
            (PoliciesByName{{"new", terms_holding(1)}, {"web", terms_holding(10)}}));
}

PoliciesByName some_policies() {
  PoliciesByName policies;
  for (const char* name : {"a", "b", "c", "d"}) {
    if (test::pick(0, 1) == 1) policies[name] = terms_holding(test::pick(1, 3));
  }
  return policies;
}

// The model keeps every set of terms that each name has had.
void agrees_with_a_history_of_terms() {
  std::vector<PolicyRecord> stored;
  std::map<std::string, std::vector<Policy>> history;
  PoliciesByName wanted;
  for (int step = 0; step < 12; ++step) {
    const bool paused = test::pick(0, 3) == 0;
    if (!paused) wanted = some_policies();
    store_records(stored, paused ? changes_to_pause(stored, true) : configuring(stored, wanted));
    for (const auto& [name, terms] : wanted) {
      history.try_emplace(name, 1, terms);
    }
    RC_ASSERT(stored.size() == history.size());
    for (const PolicyRecord& policy : stored) {
      std::vector<Policy>& past = history.at(policy.name);
      const bool configured = wanted.contains(policy.name);
      const Policy terms = (configured ? wanted.at(policy.name) : past.back()).with_pause(paused);
      if (terms != past.back()) past.push_back(terms);
      const Policy earlier = past.at(std::max<std::size_t>(past.size(), 2) - 2);
      const bool agrees = policy.configured == configured && policy.current() == terms &&
                          policy.generation == past.size() - 1 &&
                          policy.sides.at(1 - policy.side()) == earlier;
      RC_ASSERT(agrees);
    }
  }
}

TEST_F(BucketPolicyRules, AgreesWithAHistoryOfEachPolicysTerms) {
  EXPECT_TRUE(test::holds(agrees_with_a_history_of_terms, 100));
}

}  // namespace
}  // namespace weir::core::inline bucket
