#include "tools/webhook/courier.h"

#include <pthread.h>
#include <spdlog/spdlog.h>

#include <map>
#include <thread>

#include "tools/webhook/curl_handle.h"
#include "tools/webhook/signature.h"

namespace weir::tools {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t per_receiver = 8;
// Past the first, only a receiver with nothing under way gets a transfer, so slow ones cannot fill
// up.
constexpr std::size_t busy_transfers = 128;
constexpr std::size_t most_transfers = 384;

class Transfer {
 public:
  // Throws if the delivery cannot be sent.
  Transfer(const persist::Delivery& delivery, std::string body, const WebhookConfig& config,
           std::span<const std::string> secrets)
      : body_(std::move(body)), curl_(config.timeout) {
    check_allowed(config.allow, delivery.url);
    const std::string id = message_id(delivery);
    const std::string timestamp = std::to_string(std::time(nullptr));
    curl_.add_header("webhook-id: " + id);
    curl_.add_header("webhook-timestamp: " + timestamp);
    curl_.add_header("webhook-signature: " + sign_webhook(secrets, id, timestamp, body_));
    curl_.add_header("Content-Type: application/json");
    curl_.set(CURLOPT_URL, delivery.url.c_str());
    curl_.post(body_);
    curl_.set(
        CURLOPT_WRITEFUNCTION, +[](char*, std::size_t, std::size_t size, void*) { return size; });
  }

  [[nodiscard]] CURL* handle() const { return curl_.get(); }

  void note_outcome(CURLcode code, persist::Attempt& attempt) const {
    const long status = curl_.status();
    curl_off_t retry_after = 0;
    ::curl_easy_getinfo(handle(), CURLINFO_RETRY_AFTER, &retry_after);
    if (status / 100 == 2) return;
    attempt.error =
        status != 0 ? core::concat("the receiver answered ", status) : ::curl_easy_strerror(code);
    attempt.hopeless = status == 410;
    attempt.retry_after = std::chrono::seconds{std::clamp<curl_off_t>(retry_after, 0, 1'000'000)};
  }

 private:
  std::string body_;
  CurlHandle curl_;
};

}  // namespace

class Courier::Rounds {
 public:
  explicit Rounds(Daemon& daemon) : daemon_(daemon), bell_(daemon.segments().board().outbox_bell) {}

 private:
  // From the start of an attempt until its outcome is published.
  struct Errand {
    std::uint64_t receiver = 0;
    persist::Attempt attempt;
    std::unique_ptr<Transfer> transfer{};  // null once it is over
  };

  void run(const std::stop_token& stop) {
    ::pthread_setname_np(::pthread_self(), "weir-courier");
    const std::stop_callback interrupt(stop, [this] { ipc::futex_signal(bell_); });
    for (std::uint32_t rings = bell_.load(); !stop.stop_requested(); rings = bell_.load()) {
      try {
        make_round(rings);
      } catch (const std::exception& error) {
        spdlog::error("webhooks are held up: {}", error.what());
        ipc::futex_wait(bell_, bell_.load(), 5s);
      }
    }
    for (const auto& [id, errand] : errands_) {
      if (errand.transfer) ::curl_multi_remove_handle(multi_.get(), errand.transfer->handle());
    }
  }

  void make_round(std::uint32_t rings) {
    const core::Instant now = daemon_.now();
    if (std::exchange(rings_seen_, rings) != rings || now >= next_due_) start_due(now);
    if (errands_.empty()) {
      ipc::futex_wait(bell_, rings, std::min(next_due_, now + 1h) - now);
      return;
    }
    int running = 0;
    ::curl_multi_perform(multi_.get(), &running);
    if (!settle_finished()) ::curl_multi_poll(multi_.get(), nullptr, 0, 10, nullptr);
  }

  void start_due(core::Instant now) {
    const persist::Snapshot snapshot(daemon_.store());
    next_due_ = persist::visit_due(snapshot, now, [&](std::uint64_t receiver, std::uint64_t id) {
      if (errands_.contains(id)) return true;
      const auto load = loads_.find(receiver);
      const std::size_t own = load == loads_.end() ? 0 : load->second;
      if (own >= per_receiver || errands_.size() >= (own == 0 ? most_transfers : busy_transfers))
        return false;
      if (const auto delivery = persist::load_delivery(snapshot, id))
        start(snapshot, *delivery, receiver);
      return true;
    });
  }

  void start(const persist::Snapshot& snapshot, const persist::Delivery& delivery,
             std::uint64_t receiver) {
    if (!multi_ && start_curl()) multi_.reset(::curl_multi_init());
    Errand& errand = errands_[delivery.id] = {receiver, {delivery.id, delivery.attempts}};
    ++loads_[receiver];
    try {
      auto transfer =
          std::make_unique<Transfer>(delivery, persist::load_body(snapshot, delivery.id),
                                     *daemon_.webhook_config(), webhook_secrets(daemon_, snapshot));
      if (::curl_multi_add_handle(multi_.get(), transfer->handle()) != CURLM_OK)
        throw core::unavailable("libcurl refused a transfer");
      errand.transfer = std::move(transfer);
    } catch (const core::Failure& failure) {
      errand.attempt.error = failure.what();
      errand.attempt.hopeless = failure.kind() != core::Failure::Kind::unavailable;
    }
  }

  // Returns whether there were any.
  bool settle_finished() {
    int left = 0;
    while (const CURLMsg* message = ::curl_multi_info_read(multi_.get(), &left)) {
      Errand& errand =
          std::ranges::find_if(errands_, [&](const auto& entry) {
            return entry.second.transfer && entry.second.transfer->handle() == message->easy_handle;
          })->second;
      errand.transfer->note_outcome(message->data.result, errand.attempt);
      ::curl_multi_remove_handle(multi_.get(), errand.transfer->handle());
      errand.transfer.reset();
    }
    std::vector<persist::Attempt> attempts;
    for (const auto& [id, errand] : errands_) {
      if (!errand.transfer) attempts.push_back(errand.attempt);
    }
    if (attempts.empty()) return false;
    daemon_.in_sequence(
        [&](Engine& engine) { engine.webhooks.record(attempts, engine.clock.now()); });
    for (const persist::Attempt& attempt : attempts) {
      const std::uint64_t receiver = errands_.extract(attempt.id).mapped().receiver;
      if (--loads_[receiver] == 0) loads_.erase(receiver);
    }
    next_due_ = {};
    return true;
  }

  Daemon& daemon_;
  ipc::Shared32& bell_;
  std::uint32_t rings_seen_ = 0;
  core::Instant next_due_;
  std::unique_ptr<CURLM, CURLMcode (*)(CURLM*)> multi_{nullptr, ::curl_multi_cleanup};
  std::map<std::uint64_t, Errand> errands_;     // by delivery
  std::map<std::uint64_t, std::size_t> loads_;  // by receiver
  std::jthread thread_{[this](const std::stop_token& stop) { run(stop); }};
};

Courier::Courier(Daemon& daemon) : rounds_(std::make_unique<Rounds>(daemon)) {}
Courier::~Courier() = default;

std::vector<std::string> webhook_secrets(const Daemon& daemon, const persist::Snapshot& snapshot) {
  const auto config = daemon.webhook_config();
  if (!config->secrets.empty()) return config->secrets;
  return {std::string(snapshot.get(persist::Table::meta, WebhookKeeper::secret_key).value_or(""))};
}

std::string message_id(const persist::Delivery& delivery) {
  return fmt::format("msg_{}_{:016x}", delivery.id, delivery.salt);
}

}  // namespace weir::tools
