#pragma once

// The daemon's services, plans and accounts, with their journal entries and their rows.

#include <map>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "core/metrics.h"
#include "core/quota_entry.h"
#include "persist/draft.h"
#include "tools/daemon/checkpoint.h"

namespace weir::tools {

class QuotaBooks final : public WrittenBehind {
 public:
  using Services = std::map<core::ServiceId, core::QuotaService>;
  using Accounts = std::map<core::AppId, core::QuotaAccount>;

  QuotaBooks(core::JournalWriter& journal, persist::Draft& draft);

  // Whoever changes a service or an account through these must `save` it.
  Services& services() { return services_; }
  Accounts& accounts() { return accounts_; }
  core::QuotaService* find_service(std::string_view name);
  // Throws `not_found` unless there is one that is not retired.
  core::QuotaService& service_named(std::string_view name);
  core::QuotaAccount* find(core::AppId id);
  // An upstream's applications and the service's own do not share names.
  core::QuotaAccount* find(core::ServiceId service, bool upstream, const core::AppName& name);

  core::QuotaService& add_service(std::string_view name);
  // It must have no accounts.
  void remove_service(core::ServiceId id);
  void save(const core::QuotaService& service);

  core::PlanId intern(const core::QuotaPlan& plan);
  [[nodiscard]] const core::QuotaPlan& plan(core::PlanId id) const { return plans_.at(id); }
  [[nodiscard]] bool has_plan(core::PlanId id) const { return raw(id) < plans_.size(); }
  [[nodiscard]] core::PlanId plan_of(const core::QuotaAccount& account) const;
  // Whether it is a shared service's, and so never evicted.
  [[nodiscard]] bool is_pinned(const core::QuotaAccount& account) const {
    return account.author == core::Author::upstream && services_.at(account.service).shared;
  }
  // Whether calls should find it.
  [[nodiscard]] bool visible(const core::QuotaAccount& account) const;

  core::QuotaAccount& enrol(core::ServiceId service, core::AppName name, core::Author author,
                            core::Instant now);
  // These return whether anything changed.
  bool define(core::QuotaAccount& account, core::Author author, const core::AppTerms& terms,
              core::Instant now);
  bool adjust(core::QuotaAccount& account, core::MetricId metric, core::Period period,
              core::Units value, core::Instant now);
  // It must have no slot. Its unreported usage is counted as dropped.
  void remove(core::QuotaAccount& account, core::Instant now);
  void note_flush(core::QuotaAccount& account, core::FlushOutcome outcome, core::Units units,
                  core::Instant now);
  // Closes a gap in the chain.
  void mend(core::QuotaAccount& account, std::uint64_t version, core::Instant now);
  // `bytes` is `use`, as written.
  void count(core::QuotaAccount& account, core::QuotaKind kind, const core::QuotaUse& use,
             std::string_view bytes, core::Instant time);
  // With the next commit.
  void save(const core::QuotaAccount& account) { urgent_.insert(account.id); }

  [[nodiscard]] std::size_t rumours() const { return rumours_; }
  [[nodiscard]] std::uint64_t unreported() const { return unreported_; }
  core::Counts& counts() { return counts_; }
  persist::Draft& draft() { return draft_; }

  // Writes the rows that must be in this commit.
  void cut();
  void begin_round(core::Sequence covers) override;
  bool write_slice() override;

 private:
  using Name = std::tuple<core::ServiceId, bool, core::AppName>;

  void append(core::QuotaAccount& account, core::QuotaKind kind, core::Instant now,
              std::initializer_list<std::uint64_t> numbers = {});
  void add_names(const core::QuotaAccount& account);
  void remove_names(const core::QuotaAccount& account);
  void write(core::AppId id);
  void save_last_ids();

  core::JournalWriter& journal_;
  persist::Draft& draft_;
  Services services_;
  std::map<core::PlanId, core::QuotaPlan> plans_;
  std::map<std::string, core::PlanId> plan_ids_;  // by their bytes
  Accounts accounts_;
  std::map<Name, core::AppId> names_;
  core::ServiceId last_service_{};
  core::AppId last_app_{};
  std::size_t rumours_ = 0;
  std::uint64_t unreported_ = 0;
  std::set<core::AppId> urgent_;
  std::vector<core::AppId> dirty_;
  std::vector<core::AppId> round_;  // taken from the back
  core::Counts counts_;
};

}  // namespace weir::tools
