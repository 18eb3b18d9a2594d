#include "tools/fronts/cli/mail_commands.h"

#include <fmt/core.h>

#include <boost/json/value.hpp>

#include "core/base/instant.h"
#include "core/base/text.h"
#include "core/mail/event.h"
#include "tools/formats/record_reader.h"
#include "tools/fronts/base/posts.h"
#include "tools/fronts/cli/loading.h"
#include "tools/systems/mail/json.h"
#include "tools/systems/mail/loader.h"

namespace weir::cli {
namespace {

void print_for_people(Bundle& bundle, Timeout timeout) {
  print_object(false, {{"bundle", bundle.id()},
                       {"domain", bundle.domain()},
                       {"type", bundle.type()},
                       {"weight", bundle.weight()},
                       {"events", bundle.size()}});
  print_line("");
  Listing table(false, {"sequence", "time", "weight", "bundleable", "id", "payload"});
  while (const BundledEvent* event = bundle.next(timeout)) {
    constexpr std::size_t shown = 100;
    const std::string more = event->payload.size() > shown
                                 ? fmt::format("... ({} bytes; see --json)", event->payload.size())
                                 : "";
    table.add({{"sequence", event->sequence},
               {"time", core::format_instant(event->time)},
               {"weight", event->weight},
               {"bundleable", event->bundleable},
               {"id", event->id},
               {"payload", core::printable(event->payload.substr(0, shown)) + more}});
  }
  table.flush();
}

Exit print_bundle(const Context& context, std::string_view recipient,
                  std::optional<Bundle> bundle) {
  if (!bundle) {
    print_line(context.json ? formats::json_text(mail::no_bundle_json()) : "no mail");
    return Exit::no;
  }
  if (!context.json) {
    print_for_people(*bundle, context.timeout);
    return Exit::yes;
  }
  mail::BundleWriter writer(recipient, *std::move(bundle), context.timeout);
  for (bool more = true; more;) {
    std::string part;
    more = writer.write_some(part);
    print_text(part);
  }
  return Exit::yes;
}

Exit acknowledge_and_peek_mail(const Context& context, const MailArguments& arguments) {
  const core::Duration wait = or_bad_input(core::parse_duration(arguments.wait));
  const std::vector<std::string_view> domains(arguments.domains.begin(), arguments.domains.end());
  return print_bundle(context, arguments.recipient,
                      mail::acknowledge_and_peek(context.attach().mail(), arguments.recipient,
                                                 arguments.bundle, domains, wait, context.timeout));
}

}  // namespace

Exit save_mail(const Context& context, const MailArguments& arguments) {
  formats::TextInput input(arguments.file, arguments.encoding, mail::max_event_record_size);
  formats::RecordReader reader(input, mail::event_schema);
  Loading loading(input);
  mail::Loader loader(context.attach().mail(), context.timeout,
                      std::bind_front(&Loading::reject, &loading));
  if (arguments.post) loader.post_instead();
  input.on_pause([&] { loader.finish(); });
  return loading.run(context, loader, [&] {
    std::uint64_t count = 0;
    while (auto record = reader.next()) {
      loader.add(*std::move(record));
      loading.progress(++count);
    }
    loader.finish();
  });
}

Exit peek_mail(const Context& context, const MailArguments& arguments) {
  const core::Duration wait = or_bad_input(core::parse_duration(arguments.wait));
  const std::vector<std::string_view> domains(arguments.domains.begin(), arguments.domains.end());
  return print_bundle(
      context, arguments.recipient,
      context.attach().mail().peek(arguments.recipient, domains, wait, context.timeout));
}

Exit acknowledge_mail(const Context& context, const MailArguments& arguments) {
  if (arguments.post && (arguments.next || !arguments.domains.empty() || arguments.wait != "0s"))
    throw core::bad_input("--post does not go with --next, --domain or --wait");
  if (arguments.post) {
    print_object(context.json,
                 fronts::post_acknowledgement(context.attach().mail(), arguments.recipient,
                                              arguments.bundle, context.timeout));
    return Exit::yes;
  }
  if (arguments.next) return acknowledge_and_peek_mail(context, arguments);
  if (!arguments.domains.empty() || arguments.wait != MailArguments().wait)
    throw core::bad_input("--domain and --wait concern the next bundle, so they need --next");
  print_object(context.json,
               mail::to_json(mail::acknowledge(context.attach().mail(), arguments.recipient,
                                               arguments.bundle, context.timeout)));
  return Exit::yes;
}

Exit list_mail(const Context& context, const MailArguments& arguments) {
  const std::string fault = core::name_fault("recipient", arguments.recipient);
  if (!arguments.recipient.empty() && !fault.empty()) throw core::bad_input(fault);
  context.ask({{"action", "mail.list"}, {"recipient", arguments.recipient}},
              Listing(context.json, {"recipient", "domain", "type", "events", "drawers",
                                     "first_sequence", "bundle"}));
  return Exit::yes;
}

}  // namespace weir::cli
