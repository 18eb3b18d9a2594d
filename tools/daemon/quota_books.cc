#include "tools/daemon/quota_books.h"

#include "persist/pieces.h"
#include "persist/quota_tables.h"

namespace weir::tools {
namespace {

using core::Author;
using core::QuotaAccount;
using core::QuotaKind;
using core::QuotaService;
using core::raw;
using persist::Table;

constexpr std::string_view last_ids_key = "quota.ids";
constexpr std::size_t accounts_per_slice = 1024;

std::uint64_t unsigned_units(core::Units units) { return static_cast<std::uint64_t>(units); }

}  // namespace

QuotaBooks::QuotaBooks(core::JournalWriter& journal, persist::Draft& draft)
    : journal_(journal),
      draft_(draft),
      services_(persist::load_services(draft.snapshot())),
      plans_(persist::load_plans(draft.snapshot())),
      accounts_(persist::recover_quota_accounts(draft.snapshot())) {
  if (const auto ids = draft.get(Table::meta, last_ids_key)) {
    core::ByteReader in(*ids);
    last_service_ = in.number<core::ServiceId>();
    last_app_ = in.number<core::AppId>();
  }
  for (const auto& [id, plan] : plans_) {
    plan_ids_.emplace(plan.encode(), id);
  }
  for (const auto& [id, account] : accounts_) {
    add_names(account);
    unreported_ += unsigned_units(account.unreported_units());
    if (account.dirty) dirty_.push_back(id);
  }
}

QuotaService* QuotaBooks::find_service(std::string_view name) {
  const auto found =
      std::ranges::find_if(services_, [&](const auto& entry) { return entry.second.name == name; });
  return found == services_.end() ? nullptr : &found->second;
}

QuotaService& QuotaBooks::service_named(std::string_view name) {
  QuotaService* const service = find_service(name);
  if (service != nullptr && service->author != Author::retired) return *service;
  throw core::not_found("there is no service " + core::quote(name) +
                        "; `weir quota services` lists those that there are");
}

QuotaAccount* QuotaBooks::find(core::AppId id) {
  const auto found = accounts_.find(id);
  return found == accounts_.end() ? nullptr : &found->second;
}

QuotaAccount* QuotaBooks::find(core::ServiceId service, bool upstream, const core::AppName& name) {
  const auto found = names_.find({service, upstream, name});
  return found == names_.end() ? nullptr : find(found->second);
}

void QuotaBooks::save_last_ids() {
  draft_.put(Table::meta, std::string(last_ids_key), core::packed(last_service_, last_app_));
}

QuotaService& QuotaBooks::add_service(std::string_view name) {
  last_service_ = core::next(last_service_);
  save_last_ids();
  return services_[last_service_] = {last_service_, std::string(name)};
}

void QuotaBooks::remove_service(core::ServiceId id) {
  persist::erase_pieces(draft_, Table::quota_services, persist::key_of(id));
  services_.erase(id);
}

void QuotaBooks::save(const QuotaService& service) {
  persist::put_pieces(draft_, Table::quota_services, persist::key_of(service.id), service.encode());
}

core::PlanId QuotaBooks::intern(const core::QuotaPlan& plan) {
  const auto [entry, added] =
      plan_ids_.try_emplace(plan.encode(), static_cast<core::PlanId>(plans_.size()));
  if (added) {
    plans_.emplace(entry->second, plan);
    persist::put_pieces(draft_, Table::quota_plans, persist::key_of(entry->second), entry->first);
  }
  return entry->second;
}

core::PlanId QuotaBooks::plan_of(const QuotaAccount& account) const {
  if (account.has_upstream()) return account.fetched_plan;
  const auto& plans = services_.at(account.service).plans;
  const auto found = plans.find(account.terms.plan);
  return found == plans.end() ? core::PlanId{} : found->second.id;
}

bool QuotaBooks::visible(const QuotaAccount& account) const {
  const QuotaService& service = services_.at(account.service);
  return service.author != Author::retired &&
         (service.upstream ? account.author == Author::upstream : account.author < Author::retired);
}

void QuotaBooks::add_names(const QuotaAccount& account) {
  names_[{account.service, account.has_upstream(), account.name}] = account.id;
  if (!account.terms.user_key.empty()) {
    names_[{account.service, false, {true, account.terms.user_key}}] = account.id;
  }
  rumours_ += account.author == Author::rumour ? 1 : 0;
}

void QuotaBooks::remove_names(const QuotaAccount& account) {
  names_.erase({account.service, account.has_upstream(), account.name});
  const auto key = names_.find({account.service, false, {true, account.terms.user_key}});
  if (key != names_.end() && key->second == account.id) names_.erase(key);
  rumours_ -= account.author == Author::rumour ? 1 : 0;
}

void QuotaBooks::append(QuotaAccount& account, QuotaKind kind, core::Instant now,
                        std::initializer_list<std::uint64_t> numbers) {
  account.last = journal_.append(raw(kind), now, [&](core::ByteWriter& out) {
    out.number(raw(account.id));
    for (const std::uint64_t number : numbers) {
      out.number(number);
    }
  });
  save(account);
}

QuotaAccount& QuotaBooks::enrol(core::ServiceId service, core::AppName name, Author author,
                                core::Instant now) {
  last_app_ = core::next(last_app_);
  save_last_ids();
  QuotaAccount& account = accounts_[last_app_] = {
      .id = last_app_, .author = author, .service = service, .name = std::move(name)};
  add_names(account);
  persist::put_pieces(draft_, Table::quota_labels, persist::key_of(account.id),
                      core::packed(service, services_.at(service).name, account.label()));
  append(account, QuotaKind::enrol, now);
  return account;
}

bool QuotaBooks::define(QuotaAccount& account, Author author, const core::AppTerms& terms,
                        core::Instant now) {
  if (account.author == author && account.terms == terms) return false;
  remove_names(account);
  account.author = author;
  account.terms = terms;
  add_names(account);
  append(account, QuotaKind::define, now);
  return true;
}

bool QuotaBooks::adjust(QuotaAccount& account, core::MetricId metric, core::Period period,
                        core::Units value, core::Instant now) {
  if (account.tallies.value(metric, period, core::minute_of(now)) == value) return false;
  account.tallies.set(metric, period, value, core::minute_of(now));
  append(account, QuotaKind::adjust, now, {raw(metric), raw(period), unsigned_units(value)});
  return true;
}

void QuotaBooks::remove(QuotaAccount& account, core::Instant now) {
  const std::uint64_t dropped = unsigned_units(account.unreported_units());
  append(account, QuotaKind::remove, now, {dropped});
  journal_.note_closure();
  counts_[core::Metric::quota_dropped] += dropped;
  unreported_ -= std::min(unreported_, dropped);
  remove_names(account);
  persist::erase_pieces(draft_, Table::quota_accounts, persist::key_of(account.id));
  accounts_.erase(core::AppId{account.id});
}

void QuotaBooks::note_flush(QuotaAccount& account, core::FlushOutcome outcome, core::Units units,
                            core::Instant now) {
  append(account, QuotaKind::flush, now, {raw(outcome), unsigned_units(units)});
  if (core::is_final(outcome)) unreported_ -= std::min(unreported_, unsigned_units(units));
}

void QuotaBooks::mend(QuotaAccount& account, std::uint64_t version, core::Instant now) {
  account.version = version;
  append(account, QuotaKind::mend, now);
}

void QuotaBooks::count(QuotaAccount& account, QuotaKind kind, const core::QuotaUse& use,
                       std::string_view bytes, core::Instant time) {
  const core::Sequence sequence = journal_.append(raw(kind), time, [&](core::ByteWriter& out) {
    out.number(raw(account.id));
    out.bytes(bytes);
  });
  account.count(use, time);
  ++counts_[core::Metric::quota_calls];
  if (account.has_upstream()) {
    for (const core::MetricCharge& charge : use.charges()) {
      unreported_ += unsigned_units(charge.own);
    }
  }
  if (kind == QuotaKind::unchecked) {  // no link in the chain, so a replay must not meet it
    account.last = sequence;
    ++counts_[core::Metric::quota_unchecked];
    save(account);
    return;
  }
  account.advance(sequence);
  if (!std::exchange(account.dirty, true)) dirty_.push_back(account.id);
}

void QuotaBooks::write(core::AppId id) {
  if (const QuotaAccount* account = find(id)) {
    persist::put_pieces(draft_, Table::quota_accounts, persist::key_of(id), account->encode());
  }
}

void QuotaBooks::cut() {
  for (const core::AppId id : std::exchange(urgent_, {})) {
    write(id);
  }
}

void QuotaBooks::begin_round(core::Sequence) {
  round_ = std::exchange(dirty_, {});
  std::ranges::sort(round_, std::greater{});
}

bool QuotaBooks::write_slice() {
  for (std::size_t left = accounts_per_slice; left > 0 && !round_.empty(); --left) {
    write(round_.back());
    if (QuotaAccount* account = find(round_.back())) account->dirty = false;
    round_.pop_back();
  }
  return round_.empty();
}

}  // namespace weir::tools
