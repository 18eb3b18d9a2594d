#include "tools/daemon/feed_source.h"

#include <fmt/format.h>

#include <ranges>

#include "core/mail_entry.h"
#include "core/quota_entry.h"
#include "core/text.h"
#include "core/tx_entry.h"
#include "persist/bucket_ledger.h"
#include "persist/bucket_tables.h"
#include "persist/journal.h"
#include "persist/mail_tables.h"
#include "persist/meter_events.h"
#include "persist/quota_tables.h"
#include "tools/meter/message.h"

namespace weir::tools {
namespace {

using core::EntryKind;
using core::raw;

constexpr std::size_t most_changes = 2048;
constexpr std::size_t largest_feed_page = 2U << 20U;
constexpr std::uint64_t most_scanned = 262'144;  // read for one page, where a filter skips them

struct Kind {
  std::string_view system;
  std::string_view name;

  bool operator==(const Kind&) const = default;
};

constexpr std::array<Kind, 3> mail_kinds{{{"mail", "Save"}, {"mail", "Bundle"}, {"mail", "Ack"}}};

Kind kind_of(const core::Frame& frame) {
  if (core::system_of(frame) == core::System::mail)
    return mail_kinds.at(frame.kind - raw(core::MailKind::save));
  if (core::system_of(frame) == core::System::tx)
    return {"tx", core::tx_kind_names.at(frame.kind - raw(core::TxKind::start))};
  if (core::system_of(frame) == core::System::quota)
    return {"quota", core::quota_kind_names.at(frame.kind - raw(core::QuotaKind::authrep))};
  if (core::system_of(frame) == core::System::meter)
    return {"meter", core::meter_kind_names.at(frame.kind - raw(core::MeterKind::usage))};
  return {"bucket", persist::kind_name(core::decode_entry(frame))};
}

std::vector<Kind> resolve_kinds(const std::vector<std::string>& asked) {
  std::vector<Kind> all;
  for (const std::string_view name : persist::kind_names()) {
    all.push_back({"bucket", name});
  }
  all.insert(all.end(), mail_kinds.begin(), mail_kinds.end());
  for (const std::string_view name : core::tx_kind_names) {
    all.push_back({"tx", name});
  }
  for (const std::string_view name : core::quota_kind_names) {
    all.push_back({"quota", name});
  }
  for (const std::string_view name : core::meter_kind_names) {
    all.push_back({"meter", name});
  }
  std::vector<Kind> kinds;
  for (const std::string& word : asked) {
    const std::size_t before = kinds.size();
    std::ranges::copy_if(all, std::back_inserter(kinds), [&](Kind kind) {
      return core::equal_ignoring_case(word, kind.system) ||
             core::equal_ignoring_case(word, kind.name);
    });
    if (kinds.size() > before) continue;
    throw core::bad_input(fmt::format("{} is not a system or a kind of record; the kinds are {}",
                                      core::quote(word),
                                      fmt::join(all | std::views::transform(&Kind::name), ", ")));
  }
  return asked.empty() ? all : kinds;
}

void describe_mail(const persist::Snapshot& snapshot, const core::MailEntry& entry,
                   Change& change) {
  const auto name = core::CabinetName::of(persist::load_cabinet_key(snapshot, entry.cabinet));
  change.fields = {{"recipient", std::string(name.recipient)},
                   {"domain", std::string(name.domain)},
                   {"type", std::string(name.type)},
                   {"weight", static_cast<std::int64_t>(entry.weight)}};
  if (entry.kind == core::MailKind::save) return;
  change.fields.emplace_back("events", static_cast<std::int64_t>(entry.events));
  change.fields.emplace_back("bundle", std::to_string(raw(entry.bundle)));
}

void describe_tx(const core::TxEntry& entry, Change& change) {
  change.fields = {
      {entry.kind == core::TxKind::group ? "group" : "pipeline", std::string(entry.name)}};
  if (entry.id == core::TxId{}) return;
  change.fields.emplace_back("id", std::to_string(raw(entry.id)));
  change.fields.emplace_back("status", std::string(core::name_of(entry.status)));
}

// A metric's name goes with its service, so that of a removed service is a number.
void describe_quota(const persist::Snapshot& snapshot,
                    const std::map<core::ServiceId, core::QuotaService>& services,
                    const core::Frame& frame, Change& change) {
  core::QuotaEntry entry;
  entry.read(frame);
  const auto label = persist::load_app_label(snapshot, entry.app);
  if (!label) throw core::damaged("a record's application is missing; run `weir check`");
  change.fields = {{"service", label->service_name}, {"app", label->app}};
  const auto name_of = [&](core::MetricId metric) {
    const auto service = services.find(label->service);
    const bool known = service != services.end() && raw(metric) < service->second.metrics.size();
    return known ? service->second.metrics[raw(metric)].name : std::to_string(raw(metric));
  };
  for (const core::MetricCharge& charge : entry.use.charges()) {
    change.fields.emplace_back((charge.set ? "set." : "usage.") + name_of(charge.metric),
                               charge.total);
  }
  if (entry.kind == core::QuotaKind::adjust) {
    change.fields.emplace_back("metric", name_of(entry.counter.metric));
    change.fields.emplace_back("period", std::string(core::name_of(entry.counter.period)));
  } else if (entry.kind == core::QuotaKind::flush) {
    change.fields.emplace_back("outcome",
                               std::string(core::flush_outcome_names.at(raw(entry.outcome))));
  }
  if (entry.kind >= core::QuotaKind::remove && entry.kind <= core::QuotaKind::flush) {
    change.fields.emplace_back("units", entry.units);
  }
}

void describe_meter(persist::EventReader& events, const core::Frame& frame, Change& change) {
  if (!core::is_usage(frame)) {
    core::ByteReader in(frame.payload);
    for (const std::string_view name : core::throttle_fields) {
      change.fields.emplace_back(name, std::string(in.text()));
    }
    return;
  }
  const core::MeterEntry event = events.entry(frame);
  const core::Series series = events.series(event.series);
  const auto add = [&](std::string_view name, std::string_view text) {
    if (!text.empty()) change.fields.emplace_back(name, std::string(text));
  };
  add("event_time", core::format_instant(event.time));
  for (std::size_t i = 0; i < series.texts.size(); ++i) {
    add(core::dimension_names.at(i), series.texts.at(i));
  }
  add("trace_id", trace_text(event, series));
  event.visit_fields([&](const core::Attribute& attribute) {
    const bool whole = attribute.form == core::Attribute::Form::integer;
    change.fields.emplace_back(core::concat("attributes.", attribute.name),
                               whole ? Change::Value(attribute.integer) : attribute.shown());
  });
}

void describe_bucket(const persist::Snapshot& snapshot,
                     const std::vector<core::PolicyRecord>& policies, const core::Entry& entry,
                     Change& change) {
  const auto account = persist::load_account(snapshot, entry.account);
  if (!account) throw core::damaged("a record's account is missing; run `weir check`");
  change.fields = {{"policy", policies.at(raw(account->name.policy)).name},
                   {"entity", account->name.entity},
                   {"tokens", entry.change},
                   {"balance", entry.standing.balance}};
  const auto add = [&](const char* name, std::string_view text) {
    change.fields.emplace_back(name, std::string(text));
  };
  if (entry.kind == EntryKind::notification) {
    add("status", core::name_of(entry.notice.status));
    add("bank", core::name_of(entry.notice.bank));
    add("transaction_id", entry.notice.transaction_id);
  } else if (entry.kind == EntryKind::alert) {
    add("previous", core::name_of(entry.from));
    add("severity", core::name_of(entry.to));
  } else if (core::sets_terms(entry.kind)) {
    change.fields.emplace_back("capacity", entry.limit.capacity());
  }
}

void check_position(persist::JournalReader& journal, std::uint64_t from, std::uint64_t asked_mark) {
  if (from < raw(journal.first())) {
    throw core::not_found(fmt::format("records {} to {} have expired; the feed now starts at {}",
                                      from, raw(journal.first()) - 1, raw(journal.first())));
  }

  if (from > raw(journal.last()) + 1) {
    throw core::not_found(
        fmt::format("record {} is past the end, which is {}; the store may have been restored",
                    from, raw(journal.last())));
  }
  if (const std::uint64_t mark = asked_mark != 0 ? journal.mark_before(core::Sequence{from}) : 0;
      mark != 0 && mark != asked_mark) {
    throw core::not_found(fmt::format(
        "record {} is not the one that this feed has read: the store was restored", from - 1));
  }
}

}  // namespace

ipc::FeedPage read_feed(const persist::Store& store, const ipc::FeedRequest& request,
                        std::uint64_t published) {
  const std::vector<Kind> kinds = resolve_kinds(request.kinds);
  const persist::Snapshot snapshot(store);
  persist::EventReader events(snapshot);
  persist::JournalReader& journal = events.journal();
  const std::uint64_t from = request.from == 0 ? raw(journal.first()) : request.from;
  check_position(journal, from, request.mark);

  const std::vector<core::PolicyRecord> policies = persist::load_policies(snapshot);
  const auto services = persist::load_services(snapshot);
  std::size_t size = 0;
  ipc::FeedPage page{from, published, 0, {}};
  for (; page.next <= published && page.next - from < most_scanned &&
         page.changes.size() < most_changes && size < largest_feed_page;
       ++page.next) {
    try {
      const core::Frame& frame = journal.at(core::Sequence{page.next});
      const Kind kind = kind_of(frame);
      if (std::ranges::find(kinds, kind) == kinds.end()) continue;
      Change& change = page.changes.emplace_back(page.next, frame.time, std::string(kind.system),
                                                 std::string(kind.name));
      if (core::system_of(frame) == core::System::mail) {
        describe_mail(snapshot, core::MailEntry::of(frame), change);
      } else if (core::system_of(frame) == core::System::tx) {
        describe_tx(core::TxEntry::of(frame), change);
      } else if (core::system_of(frame) == core::System::meter) {
        describe_meter(events, frame, change);
      } else if (core::system_of(frame) == core::System::quota) {
        describe_quota(snapshot, services, frame, change);
      } else {
        describe_bucket(snapshot, policies, core::decode_entry(frame), change);
      }
      for (const auto& [name, value] : change.fields) {
        const auto* const text = std::get_if<std::string>(&value);
        size += name.size() + (text != nullptr ? text->size() : 0) + 12;
      }
    } catch (const persist::JournalDamage&) {
      if (page.next == from) throw;
      break;  // the reader gets all that comes before the damage
    }
  }
  page.mark = journal.mark_before(core::Sequence{page.next});
  return page;
}

}  // namespace weir::tools
