#include "tools/upstream/threescale.h"

#include <fmt/core.h>

#include <mutex>

#include "core/percent.h"
#include "core/text.h"
#include "tools/upstream/threescale_exchange.h"
#include "tools/webhook/curl_handle.h"

namespace weir::tools {
namespace {

constexpr std::size_t largest_reply = 4U << 20U;

void add_parameter(std::string& query, std::string_view name, std::string_view value) {
  query += core::concat(query.empty() ? "" : "&", core::percent_encoded(name, "-._~"), "=",
                        core::percent_encoded(value, "-._~"));
}

class ThreeScale final : public Upstream {
 public:
  explicit ThreeScale(UpstreamConfig config) : config_(std::move(config)) {}

  // A request has at most 4,096 parameters, and an item needs three. The margin on 24 hours
  // is for clocks that differ.
  [[nodiscard]] Limits limits() const override { return {1300, std::chrono::minutes{1410}}; }

  Fetched fetch(const Wanted& wanted) override {
    Fetched fetched = fetch_once(wanted);
    if (!fetched.key_refused || fetched.terms.keys.empty()) return fetched;
    // A wrong key hides whether the application is active.
    Fetched again = fetch_once({wanted.app, fetched.terms.keys.front(), wanted.metrics});
    if (again.outcome == Fetched::Outcome::found && again.terms.all_keys) return again;
    return again.answered() ? fetched : again;
  }

  ReportResult report(std::span<const AppUsage> usage) override {
    using Outcome = ReportResult::Outcome;
    std::string body = credentials();
    std::size_t count = 0;
    for (const AppUsage& app : usage) {
      for (const AppUsage::Item& item : app.items) {
        const std::string name = fmt::format("transactions[{}]", count++);
        add_parameter(body, fmt::format("{}[{}]", name, name_of(app.app)), app.app.text);
        add_parameter(body, name + "[timestamp]", format_threescale_time(item.time));
        add_parameter(body, fmt::format("{}[usage][{}]", name, item.metric),
                      std::to_string(item.units));
      }
    }
    if (count == 0) return {Outcome::taken};
    Exchange reply;
    exchange("/transactions.xml", usage.front().flat ? "flat_usage=1" : "flat_usage=0", &body,
             reply);
    if (reply.status / 100 == 2 && reply.skipped > 0) {
      return {Outcome::taken,
              fmt::format("the upstream took a report but for {} of its {} transactions",
                          reply.skipped, count)};
    }
    if (reply.status / 100 == 2) return {Outcome::taken};
    if ((reply.status == 0 && reply.sent) || reply.status == 504) {
      return {Outcome::in_doubt, reply.error()};
    }
    const bool about_content = reply.status / 100 == 4 && !reply.refuses_token() &&
                               reply.status != 408 && reply.status != 429;
    return {about_content ? Outcome::refused : Outcome::failed, reply.error()};
  }

 private:
  static const char* name_of(const core::AppName& app) {
    return app.by_user_key ? "user_key" : "app_id";
  }

  [[nodiscard]] std::string credentials() const {
    std::string query;
    add_parameter(query, "service_token", config_.token);
    add_parameter(query, "service_id", config_.service);
    return query;
  }

  Fetched fetch_once(const Wanted& wanted) {
    std::string query = credentials();
    add_parameter(query, name_of(wanted.app), wanted.app.text);
    if (!wanted.app_key.empty()) add_parameter(query, "app_key", wanted.app_key);
    for (const std::string& metric : wanted.metrics) {
      add_parameter(query, "usage[" + metric + "]", "0");
    }
    Exchange reply;
    exchange("/transactions/authorize.xml?" + query,
             "hierarchy=1&list_app_keys=1&rejection_reason_header=1", nullptr, reply);
    return read_fetched(reply, wanted);
  }

  [[nodiscard]] std::unique_ptr<CurlHandle> new_handle(const std::string& options) const {
    auto handle = std::make_unique<CurlHandle>(config_.timeout);
    handle->add_header("3scale-options: " + options);
    if (!config_.ca_file.empty()) {
      handle->set(CURLOPT_CAINFO, config_.ca_file.c_str());
      handle->set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
    }
    handle->set(
        CURLOPT_WRITEFUNCTION, +[](char* bytes, std::size_t, std::size_t size, void* to) {
          auto* const body = static_cast<std::string*>(to);
          return body->append(bytes, size).size() <= largest_reply ? size : 0;
        });
    return handle;
  }

  // Fetches keep their connections. A report gets a new one, because libcurl sends a request again
  // when a reused connection closes without a reply.
  void exchange(const std::string& target, const std::string& options, const std::string* body,
                Exchange& reply) try {
    std::unique_ptr<CurlHandle> handle;
    if (const std::lock_guard lock(mutex_); body == nullptr && !idle_.empty()) {
      handle = std::move(idle_.back());
      idle_.pop_back();
    }
    if (!handle) handle = new_handle(options);
    std::string text;
    handle->set(CURLOPT_URL, (config_.url + target).c_str());
    handle->set(CURLOPT_WRITEDATA, &text);
    if (body != nullptr) handle->post(*body);
    const CURLcode code = ::curl_easy_perform(handle->get());
    long request_size = 0;
    ::curl_easy_getinfo(handle->get(), CURLINFO_REQUEST_SIZE, &request_size);
    reply.sent = request_size > 0;
    reply.failure = ::curl_easy_strerror(code);
    reply.status = code == CURLE_OK || body != nullptr ? handle->status() : 0;
    const auto header = [&](const char* name) {
      curl_header* found = nullptr;
      return ::curl_easy_header(handle->get(), name, 0, CURLH_HEADER, -1, &found) == CURLHE_OK
                 ? found->value
                 : "";
    };
    reply.rejection = header("3scale-rejection-reason");
    reply.skipped = core::parse_integer(header("Weir-Rejected-Transactions")).value_or(0);
    if (!reply.xml.load_buffer(text.data(), text.size())) reply.xml.reset();
    if (const std::lock_guard lock(mutex_); body == nullptr) idle_.push_back(std::move(handle));
  } catch (const core::Failure& failure) {
    reply.failure = failure.what();
  }

  UpstreamConfig config_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<CurlHandle>> idle_;
};

}  // namespace

std::unique_ptr<Upstream> threescale_upstream(const UpstreamConfig& config) {
  return std::make_unique<ThreeScale>(config);
}

std::string format_threescale_time(core::Instant time) {
  return core::format_instant(time).substr(0, 19).replace(10, 1, " ") + " +0000";
}

std::optional<core::Instant> parse_threescale_time(std::string_view text) {
  text = core::trim(text);
  if (const auto seconds = core::parse_integer(text)) {
    const bool sound =
        *seconds >= 0 && *seconds < core::end_of_time.time_since_epoch().count() / 1000;
    return sound ? std::optional(core::Instant{std::chrono::seconds{*seconds}}) : std::nullopt;
  }
  if (text.size() < 19) return std::nullopt;
  const std::size_t zone_at = std::min(text.find_first_not_of(".0123456789", 19), text.size());
  std::string zone(core::trim(text.substr(zone_at)));
  if (zone.empty() || zone == "UTC" || zone == "GMT") zone = "Z";
  if (zone.size() == 5) zone.insert(3, ":");
  const auto time =
      core::parse_instant(std::string(text.substr(0, zone_at)).replace(10, 1, "T") + zone);
  return time ? std::optional(*time) : std::nullopt;
}

}  // namespace weir::tools
