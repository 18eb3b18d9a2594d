#pragma once

// Saves the records of a file or an HTTP body as events, through libweir. It sends them in
// requests, and fills one request while the one before it is being committed.

#include <array>
#include <deque>
#include <functional>
#include <optional>

#include "tools/formats/record_fields.h"
#include "weir/mail.h"

namespace weir::mail {

inline constexpr std::array<formats::Field, 8> event_schema{
    {{"recipient"},
     {"domain"},
     {"type"},
     {"id", formats::Field::Rule::optional},
     {"weight", formats::Field::Rule::optional},
     {"bundleable", formats::Field::Rule::flag},
     {"payload", formats::Field::Rule::any_value},
     {"payload_base64", formats::Field::Rule::optional}}};

// Room for the largest payload with every byte escaped.
inline constexpr std::size_t max_event_record_size = 8U << 20U;

class Loader {
 public:
  // `full`: the record is good, and the catalog had no room for it.
  using Reject = std::function<void(std::uint64_t line, std::string_view why, bool full)>;

  Loader(Mail mail, Timeout timeout, Reject reject)
      : mail_(std::move(mail)), timeout_(timeout), reject_(std::move(reject)) {}

  // From now on it posts each event. It then waits for no commit, and learns of no duplicate.
  void post_instead() { posting_ = true; }

  // If the plane fails, `add` and `finish` throw a failure that names the lines affected.
  void add(formats::InputRecord record);
  // Returns once all is published.
  void finish();

  [[nodiscard]] std::uint64_t accepted() const { return accepted_; }
  [[nodiscard]] std::uint64_t duplicates() const { return duplicates_; }

 private:
  struct Request {
    std::deque<formats::InputRecord> records;
    std::vector<MailEvent> events;  // these point into the records
    std::size_t bytes = 0;
  };

  void post(const MailEvent& event, std::uint64_t line);
  void send();
  void settle();

  Mail mail_;
  Timeout timeout_;
  Reject reject_;
  bool posting_ = false;
  Request filling_;
  Request sent_;
  std::optional<Saving> saving_;
  std::uint64_t accepted_ = 0;
  std::uint64_t duplicates_ = 0;
};

}  // namespace weir::mail
