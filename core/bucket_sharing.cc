#include "core/bucket_sharing.h"

#include <cmath>
#include <utility>

#include "core/bucket_entry.h"

namespace weir::core {
namespace {

constexpr double most_lacking = 2.0 * max_tokens;
// A reader remembers a total for this long after its writer may have, to allow for their clocks.
constexpr Duration clock_slack = std::chrono::minutes{1};

double bounded(double tokens) { return std::clamp(tokens, -most_lacking, most_lacking); }

double earned(Limit limit, Instant from, Instant to) {
  from = std::max(from, Instant{});
  if (to <= from) return 0;
  return static_cast<double>(limit.income(to) - limit.income(from)) /
         static_cast<double>(limit.unit());
}

Instant instant_in(ByteReader& in) {
  return from_millis(std::min(in.number(), to_millis(end_of_time)));
}

// When `tokens` that lack at `time` have come in.
Instant refilled(Limit limit, double tokens, Instant time) {
  if (tokens <= 0) return time;
  if (limit.refill() == 0) return end_of_time;
  const double millis = std::ceil(tokens / static_cast<double>(limit.refill())) *
                        static_cast<double>(limit.period().count());
  return millis >= static_cast<double>((end_of_time - time).count())
             ? end_of_time
             : time + Duration{std::llround(millis)};
}

}  // namespace

std::string Spending::encode() const {
  return encoded(80, [&](ByteWriter& out) {
    out.number(to_millis(born));
    out.number(total);
    encode_limit(out, limit);
    out.signed_number(std::llround(owed * 1000));
    out.number(to_millis(time));
  });
}

Spending Spending::decode(std::string_view bytes) {
  ByteReader in(bytes);
  return {instant_in(in), in.number(), decode_limit(in),
          bounded(static_cast<double>(in.signed_number()) / 1000), instant_in(in)};
}

double Spending::owed_at(Instant now) const {
  return std::copysign(std::max(std::abs(owed) - earned(limit, time, now), 0.0), owed);
}

Instant Spending::paid_off() const { return refilled(limit, std::abs(owed), time); }

void SharedBucket::spend(Tokens tokens, Instant time, Sequence entry) {
  if (!changed_ && time > told_until_) {  // the others may have forgotten the total
    own_.born = time;
    own_.total = 0;
  }
  if (time > own_.time) own_.owed = own_.owed_at(time);
  own_.time = std::max(own_.time, time);
  own_.owed = bounded(own_.owed + static_cast<double>(tokens));
  own_.total += static_cast<std::uint64_t>(tokens);
  if (entry > counted_) own_news_ += static_cast<double>(tokens);
  changed_ = true;
}

bool SharedBucket::hear(const std::string& origin, const Spending& theirs, Instant expires,
                        Timing timing) {
  const Spending before = std::exchange(others_[origin], {theirs, expires}).spending;
  const auto spent =
      static_cast<Tokens>(theirs.total - (theirs.born == before.born ? before.total : 0));
  const double recent = std::max(theirs.owed - std::min(before.owed, 0.0), 0.0) +
                        earned(theirs.limit, theirs.time - timing.outage, theirs.time);
  others_news_ += std::clamp(static_cast<double>(spent), -most_lacking, recent);
  return spent != 0;
}

Tokens SharedBucket::settle(const Bucket& real, Sequence last, Instant now, Timing timing,
                            bool informed) {
  const Limit limit = real.limit();
  const auto really_lacking = static_cast<double>(limit.capacity() - real.balance());
  const double others_news = std::exchange(others_news_, 0);
  const double news = std::exchange(own_news_, 0) + others_news;
  // The hosts' own debts add up to no more than the fleet's, since each had all the income.
  double debts = 0;
  for (const auto& [origin, heard] : others_) {
    if (heard.spending.limit == limit) debts += heard.spending.owed_at(now);
  }
  if (limit != own_.limit) {
    own_ = {own_.born, own_.total, limit, std::min(own_.owed_at(now), really_lacking), now};
    changed_ |= own_.born != Instant{};
    settled_ = {};
  }
  if (settled_ == Instant{}) {
    // What the real bucket has been charged already is not known, so the news can't be added.
    lacking_ = really_lacking;
    counted_ = last;
  } else {
    lacking_ =
        std::max(lacking_ - earned(limit, settled_, now), -earned(limit, now - timing.delay, now)) +
        news;
  }
  if (const double least = debts + own_.owed_at(now); least > 0)
    lacking_ = std::max(lacking_, least);
  lacking_ = bounded(lacking_);
  if (informed || settled_ != Instant{}) settled_ = now;
  const double surplus = really_lacking - lacking_;
  const double change = surplus < 0 ? surplus : std::clamp(-others_news, 0.0, surplus);
  return real.clip(std::clamp<Tokens>(std::llround(change), -max_tokens, max_tokens), -max_tokens);
}

Instant SharedBucket::expires(Timing timing) const {
  // This host's part may be paid off while the fleet's is not.
  const Instant paid = std::max(own_.paid_off(), refilled(own_.limit, lacking_, settled_));
  return std::min(paid + timing.delay + timing.outage, end_of_time);
}

std::optional<Instant> SharedBucket::tell(Timing timing) {
  if (!std::exchange(changed_, false)) return std::nullopt;
  return told_until_ = expires(timing);
}

bool SharedBucket::forget(Instant now, Timing timing) {
  std::erase_if(others_,
                [&](const auto& other) { return other.second.expires + clock_slack < now; });
  return others_.empty() && !changed_ && expires(timing) < now;
}

}  // namespace weir::core
