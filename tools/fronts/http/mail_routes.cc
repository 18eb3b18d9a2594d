#include <boost/json/array.hpp>
#include <boost/json/value.hpp>

#include "tools/formats/record_reader.h"
#include "tools/fronts/base/posts.h"
#include "tools/fronts/http/assets.h"
#include "tools/fronts/http/intake.h"
#include "tools/fronts/http/routes.h"
#include "tools/systems/mail/json.h"
#include "tools/systems/mail/loader.h"
#include "tools/systems/mail/service.h"

namespace weir::http {
namespace {

Response save_mail(Backend& backend, const Request& request) {
  formats::TextInput input(formats::TextInput::Bytes{request.body}, max_body_size);
  formats::RecordReader reader(input, mail::event_schema);
  Intake intake;
  mail::Loader loader(backend.plane().mail(), default_timeout,
                      [&](std::uint64_t line, std::string_view why, bool full) {
                        full ? intake.refuse(line, why) : intake.reject(line, why);
                      });
  const bool posting = is_post(request);
  if (posting) loader.post_instead();
  while (auto record = reader.next()) {
    loader.add(*std::move(record));
  }
  loader.finish();
  Response response = intake.response(loader.accepted(), loader.duplicates());
  if (posting && response.status == 200) response.status = 202;
  return response;
}

std::vector<std::string_view> domains_of(const Request& request) {
  std::vector<std::string_view> domains;
  for (const auto& [name, value] : request.parameters) {
    if (name == "domain") domains.push_back(value);
  }
  return domains;
}

// Answers with the bundle that `look` gives. If it gives none, the answer is a long poll.
Response bundle_response(Backend& backend, const Request& request, const auto& look) {
  const Mail mailboxes = backend.plane().mail();
  const std::string_view recipient = request.required("recipient");
  const Timeout wait = request.wait("wait").value_or(Timeout{});
  const std::vector<std::string_view> domains = domains_of(request);
  const ipc::ChangeWatch arrivals = backend.services.mail.watch_arrivals();
  std::optional<Bundle> bundle = look(mailboxes, recipient, domains);
  if (!bundle) {
    // The views stay valid, because a request lives for as long as its response is held back.
    return {.status = 204,
            .ready = [=] { return arrivals.changed() && mailboxes.waiting(recipient, domains); },
            .wait = wait};
  }
  const auto writer =
      std::make_shared<mail::BundleWriter>(recipient, *std::move(bundle), default_timeout);
  // A bundle keeps one page, which ends with the event that takes it past 1 MiB.
  return {.more = [writer](std::string& out) { return writer->write_some(out); },
          .holds = (1U << 20U) + max_payload_size};
}

Response peek_mail(Backend& backend, const Request& request) {
  return bundle_response(backend, request,
                         [](const Mail& mailboxes, std::string_view recipient, Domains domains) {
                           return mailboxes.peek(recipient, domains);
                         });
}

// A long poll only peeks from then on, since the acknowledged bundle may be forgotten meanwhile.
Response peek_mail_again(Backend& backend, const Request& request) {
  Response response = peek_mail(backend, request);
  response.again = [&] { return peek_mail_again(backend, request); };
  return response;
}

Response acknowledge_and_peek_mail(Backend& backend, const Request& request) {
  Response response = bundle_response(
      backend, request, [&](const Mail& mailboxes, std::string_view recipient, Domains domains) {
        return mail::acknowledge_and_peek(mailboxes, recipient, request.required("bundle"), domains,
                                          {}, default_timeout);
      });
  response.again = [&] { return peek_mail_again(backend, request); };
  return response;
}

Response acknowledge_mail(Backend& backend, const Request& request) {
  if (is_post(request)) {
    return accepted_response(
        fronts::post_acknowledgement(backend.plane().mail(), request.required("recipient"),
                                     request.required("bundle"), default_timeout));
  }
  return json_response(
      mail::to_json(mail::acknowledge(backend.plane().mail(), request.required("recipient"),
                                      request.required("bundle"), default_timeout)));
}

Response list_mail_cabinets(Backend& backend, const Request& request) {
  const std::size_t limit = limit_of(request);
  const auto page = backend.services.mail.cabinets(bound_of(request, "prefix"),
                                                   bound_of(request, "after"), limit);
  boost::json::array rows;
  for (const mail::CabinetSummary& cabinet : page.rows) {
    rows.push_back(mail::to_json(cabinet));
  }
  return json_response(
      {{"cabinets", std::move(rows)}, {"after", formats::text_or_null(page.next.value_or(""))}});
}

}  // namespace

void add_mail_routes(Router& router, Backend& backend) {
  Operation peeking = backend.bind(peek_mail);
  peeking.repeatable = true;  // a bundle stays the same until it is acknowledged
  Operation moving_on = backend.bind(acknowledge_and_peek_mail);
  moving_on.repeatable = true;  // and a second acknowledgement changes nothing
  Operation acknowledging = backend.bind(acknowledge_mail);
  moving_on.frees_space = acknowledging.frees_space = true;
  router.add(asset("mail.json"),
             {{"saveMail", backend.bind(save_mail)},
              {"peekMail", peeking},
              {"ackMail", acknowledging},
              {"ackAndPeekMail", moving_on},
              {"listCabinets", backend.bind(list_mail_cabinets, Pace::listing)}});
}

}  // namespace weir::http
