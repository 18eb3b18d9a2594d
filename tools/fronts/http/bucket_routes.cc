#include <boost/json/value.hpp>
#include <future>
#include <map>
#include <mutex>

#include "tools/formats/json_writer.h"
#include "tools/formats/record_reader.h"
#include "tools/fronts/base/request_thread.h"
#include "tools/fronts/http/assets.h"
#include "tools/fronts/http/intake.h"
#include "tools/fronts/http/rate_headers.h"
#include "tools/fronts/http/routes.h"
#include "tools/systems/bucket/input.h"
#include "tools/systems/bucket/json.h"
#include "tools/systems/bucket/service.h"

namespace weir::http {
namespace {

namespace json = boost::json;
using bucket::to_json;

constexpr std::size_t streamed_page = 128;

std::string_view policy_of(const Request& request) {
  return request.parameter("policy").value_or(core::default_policy_name);
}

// The header is for proxies, which cannot always encode text for a query.
std::string_view entity_of(const Request& request) {
  const auto header = request.header("Weir-Entity");
  const std::string_view entity =
      header && !request.parameter("entity") ? *header : request.required("entity");
  if (const std::string fault = bucket::entity_fault(entity); !fault.empty())
    throw core::bad_input(fault);
  return entity;
}

core::Sequence before_of(const Request& request) {
  return static_cast<core::Sequence>(request.number("before", 1, INT64_MAX).value_or(0));
}

json::value sequence_or_null(std::optional<core::Sequence> sequence) {
  return sequence ? json::value(core::raw(*sequence)) : nullptr;
}

class BucketRoutes {
 public:
  explicit BucketRoutes(Backend& backend) : backend_(backend), service_(backend.services.buckets) {}

  Response take(const Request& request) {
    refuse_body(request);
    const std::string_view deny = request.parameter("deny").value_or("429");
    if (deny != "429" && deny != "403") throw core::bad_input("deny must be 429 or 403");
    const std::string_view entity = entity_of(request);
    const Buckets buckets = buckets_for(request);
    const Decision decision =
        available(buckets.take(entity, request.number("tokens", 1, max_tokens).value_or(1)));
    json::object result = bucket::take_result(entity, decision);
    Response response = decision.allowed() ? json_response(std::move(result))
                                           : problem(deny == "429" ? 429 : 403, decision.reason(),
                                                     std::move(result));
    if (const auto balance = buckets.peek(entity))
      add_rate_headers(response, policy_of(request), decision, *balance);
    return response;
  }

  Response give(const Request& request) {
    refuse_body(request);
    const std::string_view entity = entity_of(request);
    const std::int64_t tokens = request.number("tokens", 1, max_tokens).value_or(1);
    return json_response(
        bucket::give_result(entity, available(buckets_for(request).give(entity, tokens))));
  }

  // On a thread of its own, which gives its lane back when it ends.
  Response notify(const Request& request) {
    std::packaged_task<Response()> task([&] { return post_notifications(request); });
    std::future<Response> response = task.get_future();
    const fronts::RequestThread thread("weir-http-post", std::ref(task));
    return response.get();
  }

  Response post_notifications(const Request& request) {
    const Buckets buckets = buckets_for(request);
    const Plane& plane = backend_.plane();
    formats::TextInput input(formats::TextInput::Bytes{request.body});
    formats::RecordReader reader(input, bucket::notification_schema);
    Intake intake;
    std::uint64_t sent = 0;
    while (const auto record = reader.next()) {
      const auto notification = bucket::to_notification(*record);
      if (!notification) {
        intake.reject(record->line, notification.error());
      } else if (const Decision decision = buckets.notify(*notification, default_timeout);
                 decision.allowed()) {
        ++sent;
      } else {
        intake.stop(record->line, decision.reason());
        break;
      }
    }
    if (plane.sync(default_timeout) != Sync::published) {
      return problem(
          504,
          core::concat(sent, " records are accepted and not yet published; do not repeat them"),
          {{"accepted", sent}});
    }
    const std::uint64_t duplicates = sent == 0 ? 0 : plane.dropped_notifications();
    return intake.response(sent - duplicates, duplicates);
  }

  Response one_document(const Request& request) {
    return json_response(bucket::to_document(
        service_.summary(policy_of(request), request.required("entityId")), policy_of(request)));
  }

  // The array is sent a page at a time, with one document on each line.
  Response all_documents(const Request& request) {
    const std::string policy(policy_of(request));
    formats::JsonWriter writer;
    std::string opening = writer.begin_array().take();
    const auto more = [&service = service_, policy, writer,
                       range = service_.bucket_range(policy)](std::string& out) mutable {
      const bucket::BucketPage page = service.buckets(range, streamed_page);
      for (const persist::BucketSummary& row : page.rows) {
        writer.break_after_comma().value(bucket::to_document(row, policy));
        range.after = row.entity;
      }
      if (!page.next) writer.end_array().end_line();
      out += writer.take();
      return page.next.has_value();
    };
    return {.body = std::move(opening), .more = more};
  }

  Response show(const Request& request) {
    const std::string_view policy = policy_of(request);
    return json_response(to_json(service_.summary(policy, entity_of(request)), policy));
  }

  Response list(const Request& request) {
    const std::size_t limit = limit_of(request);
    persist::BucketRange range = service_.bucket_range(policy_of(request));
    range.prefix = bound_of(request, "prefix");
    range.after = bound_of(request, "after");
    const bucket::BucketPage page = service_.buckets(range, limit);
    json::array buckets;
    for (const persist::BucketSummary& row : page.rows) {
      buckets.push_back(to_json(row, policy_of(request)));
    }
    return json_response(
        {{"buckets", buckets}, {"after", page.next ? json::value(*page.next) : nullptr}});
  }

  Response ledger(const Request& request) {
    const std::string_view entity = entity_of(request);
    const bucket::LedgerPage page =
        service_.ledger_page(policy_of(request), entity, before_of(request), limit_of(request));
    json::array lines;
    for (const persist::LedgerLine& line : page.rows) {
      lines.push_back(to_json(line, entity));
    }
    return json_response({{"lines", lines}, {"before", sequence_or_null(page.next)}});
  }

  Response alerts(const Request& request) {
    const std::size_t limit = limit_of(request);
    const std::string_view policy = request.parameter("policy").value_or("");
    const bucket::AlertPage page =
        service_.latest_alerts(policy, before_of(request), limit, [&] { request.check_wanted(); });
    json::array alerts;
    for (const persist::Alert& alert : page.rows) {
      alerts.push_back(to_json(alert));
    }
    return json_response({{"alerts", alerts}, {"before", sequence_or_null(page.next)}});
  }

  Response policies(const Request& /*request*/) {
    json::array policies;
    for (const bucket::PolicyRow& policy : service_.policies()) {
      policies.push_back(to_json(policy));
    }
    return json_response({{"policies", policies}});
  }

  // A request that is no longer wanted leaves the removal to go on.
  Response remove_policy(const Request& request) {
    const std::string_view policy = request.required("policy");
    return json_response(
        bucket::removal_result(policy, backend_.services.operations.remove_policy(policy, {})));
  }

 private:
  static void refuse_body(const Request& request) {
    if (!request.body.empty())
      throw core::bad_input("this route takes its arguments in the query, and no body");
  }

  static Decision available(Decision decision) {
    if (decision.unavailable()) throw core::unavailable(decision.reason());
    return decision;
  }

  // Looking a policy up through the library costs a system call, so the handles are kept.
  Buckets buckets_for(const Request& request) {
    const ipc::PolicyHandle policy = service_.configured_policy(policy_of(request));
    const core::PolicyId place = ipc::place_of(policy);
    const std::lock_guard lock(mutex_);
    const auto kept = handles_.find(place);
    if (kept != handles_.end() && kept->second.first == policy) return kept->second.second;
    Buckets buckets = backend_.plane().buckets(policy_of(request));
    handles_.insert_or_assign(place, std::pair(policy, buckets));
    return buckets;
  }

  Backend& backend_;
  bucket::Service& service_;
  std::mutex mutex_;
  std::map<core::PolicyId, std::pair<ipc::PolicyHandle, Buckets>> handles_;
};

}  // namespace

void add_bucket_routes(Router& router, Backend& backend) {
  const auto routes = std::make_shared<BucketRoutes>(backend);
  router.add(asset("bucket.json"),
             {{"take", {std::bind_front(&BucketRoutes::take, routes), false}},
              {"give", {std::bind_front(&BucketRoutes::give, routes), false}},
              {"notify", {std::bind_front(&BucketRoutes::notify, routes)}},
              {"GetBucket", {std::bind_front(&BucketRoutes::one_document, routes)}},
              {"GetAllBuckets",
               {std::bind_front(&BucketRoutes::all_documents, routes), true, Pace::listing}},
              {"showBucket", {std::bind_front(&BucketRoutes::show, routes)}},
              {"listBuckets", {std::bind_front(&BucketRoutes::list, routes), true, Pace::listing}},
              {"ledger", {std::bind_front(&BucketRoutes::ledger, routes), true, Pace::listing}},
              {"listPolicies", {std::bind_front(&BucketRoutes::policies, routes)}},
              {"removePolicy",
               {std::bind_front(&BucketRoutes::remove_policy, routes), true, Pace::report}},
              {"alerts", {std::bind_front(&BucketRoutes::alerts, routes), true, Pace::listing}}});
}

}  // namespace weir::http
