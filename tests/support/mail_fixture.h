#pragma once

#include "persist/store/store.h"
#include "tests/support/fixture.h"

namespace weir::test {

// An event for recipient "r" in domain "d".
inline MailEvent event_of(std::string_view type, std::string_view payload, std::uint32_t weight = 0,
                          bool bundleable = true) {
  return {"r", "d", type, "", payload, weight, bundleable};
}

// It restarts the daemon.
inline std::size_t rows_in(TestPlane& served, persist::Table table) {
  served.shut_down();
  const std::size_t rows = persist::Snapshot(persist::Store(served.data())).rows(table);
  served.start();
  return rows;
}

inline Words payloads_of(Bundle& bundle) {
  Words payloads;
  while (const BundledEvent* event = bundle.next(patience)) {
    payloads.emplace_back(event->payload);
  }
  return payloads;
}

inline Bundle must_have(std::optional<Bundle> bundle) {
  if (!bundle) throw std::runtime_error("there is no mail");
  return *std::move(bundle);
}

inline Bundle must_peek(const Mail& mail, std::string_view recipient = "r", Domains domains = {}) {
  return must_have(mail.peek(recipient, domains, {}, patience));
}

// Peeks and acknowledges until nothing is left. Each bundle is its payloads, joined by spaces.
inline Words drain(const Mail& mail, std::string_view recipient = "r") {
  Words bundles;
  while (auto bundle = mail.peek(recipient)) {
    std::string& line = bundles.emplace_back();
    for (const std::string& payload : payloads_of(*bundle)) {
      line += (line.empty() ? "" : " ") + payload;
    }
    EXPECT_EQ(mail.ack(recipient, bundle->id()), Ack::done);
  }
  return bundles;
}

}  // namespace weir::test
