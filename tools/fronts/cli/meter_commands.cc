#include "tools/fronts/cli/meter_commands.h"

#include <fmt/format.h>

#include <boost/json/parse.hpp>

#include "core/meter/price.h"
#include "ipc/client/client.h"
#include "ipc/wire/control_socket.h"
#include "ipc/wire/meter.h"
#include "tools/formats/json_text.h"
#include "tools/formats/json_writer.h"
#include "tools/formats/usage/event_loader.h"
#include "tools/fronts/cli/loading.h"
#include "tools/systems/meter/exporter.h"
#include "tools/systems/meter/json.h"

namespace weir::cli {
namespace {

using ReportRows = std::vector<meter::ReportLine>;

formats::EventLoader::Format event_format(std::string_view name) {
  constexpr std::array names{"", "cloudevents", "weir", "combined"};
  const auto* const found = std::ranges::find(names, name);
  if (found != names.end()) return static_cast<formats::EventLoader::Format>(found - names.begin());
  throw core::bad_input(core::quote(name) +
                        " is not a format; they are cloudevents, combined and weir");
}

// From a row that the daemon has sent over the control socket.
meter::ReportLine read_report_line(const boost::json::object& row,
                                   const std::vector<std::string>& by) {
  const auto figure = [&](std::string_view name) {
    return row.at(name).is_null() ? "" : display(row.at(name));
  };
  meter::ReportLine line{.value = figure("value"), .cost = figure("cost")};
  for (const std::string& name : by) {
    line.group.emplace_back(row.at(name).as_string());
  }
  return line;
}

// Nothing is printed until all of it has come, so a failure leaves no part of a bill behind.
ReportRows fetch_report(const Context& context, const meter::ReportQuery& query,
                        const std::vector<std::string>& by) {
  const boost::json::object request{{"action", "meter.report"},
                                    {"meter", query.meter},
                                    {"by", fmt::format("{}", fmt::join(by, ","))},
                                    {"from", query.from},
                                    {"to", query.to},
                                    {"time_zone", query.time_zone},
                                    {"tenant", query.tenant}};
  ReportRows rows;
  context.ask(request, [&](const boost::json::object& row) {
    if (row.contains("warning")) {
      complain(row.at("warning").as_string());
    } else {
      rows.push_back(read_report_line(row, by));
    }
  });
  return rows;
}

std::vector<std::string> groups_in(const MeterArguments& arguments, std::string_view usual) {
  return meter::report_groups(
      arguments.by.empty() ? std::string(usual) : fmt::format("{}", fmt::join(arguments.by, ",")));
}

void print_report(const Context& context, bool csv, const std::vector<std::string>& by,
                  const ReportRows& rows) {
  if (csv && context.json) throw core::bad_input("give --csv or --json, not both");
  std::vector<std::string_view> columns(by.begin(), by.end());
  columns.insert(columns.end(), {"value", "cost"});
  Listing table(false, columns);
  if (csv) print_line(meter::report_csv_header(by));
  for (const meter::ReportLine& row : rows) {
    if (csv) {
      print_line(meter::report_csv(row));
    } else if (context.json) {
      print_line(meter::report_json(row, by));
    } else {
      table.add(meter::to_json(row, by));
    }
  }
  if (!csv && !context.json) table.flush();
}

// The attributes stay the text that they are, since parsing them would round their numbers.
boost::json::object trace_row(std::string_view message) {
  boost::json::object row{{"attributes", ""}};
  for (const auto& [name, text] : core::parts_of(message)) {
    row[name] = name == "attributes" ? boost::json::value(text) : boost::json::parse(text);
  }
  return row;
}

}  // namespace

Exit ingest_events(const Context& context, const MeterArguments& arguments) {
  const formats::EventLoader::Format format = event_format(arguments.format);
  formats::TextInput input(arguments.word, arguments.encoding);
  context.await_daemon();
  const auto client = ipc::Client::attach(context.directory, ipc::deadline_after(context.timeout));
  Loading loading(input);
  formats::EventLoader loader(
      [&](std::string batch) {
        return ipc::decode_skipped_events(client->channel().ask(
            ipc::Verb::meter_save, std::move(batch), ipc::deadline_after(context.timeout)));
      },
      [&](std::uint64_t line, std::string_view why) { loading.reject(line, why); });
  return loading.run(context, loader, [&] {
    loader.load(input, format, {arguments.source, arguments.tenant_from},
                std::bind_front(&Loading::progress, &loading));
    if (loader.fragile_source().empty()) return;
    complain("a log is known by its first good line; if you mend one before it, give --source " +
             loader.fragile_source() + ", or the rest counts twice");
  });
}

Exit show_report(const Context& context, const MeterArguments& arguments) {
  const std::vector<std::string> by = groups_in(arguments, "");
  print_report(context, arguments.csv, by, fetch_report(context, arguments.query, by));
  return Exit::yes;
}

Exit allocate_bill(const Context& context, const MeterArguments& arguments) {
  formats::TextInput input(arguments.word, arguments.encoding);
  std::uint64_t rejected = 0;
  const core::Decimal total =
      formats::read_bill(input, arguments.bill, [&](std::uint64_t line, std::string_view why) {
        if (++rejected <= 20) complain(fmt::format("{}: line {}: {}", input.name(), line, why));
      });
  if (rejected > 0) {
    throw core::bad_input(
        fmt::format("nothing is allocated, since {} of the bill's lines cannot be read", rejected));
  }
  std::vector<std::string> by = groups_in(arguments, "tenant");
  // The bill is everybody's, whoever's part is shown.
  meter::ReportQuery query = arguments.query;
  const std::string only = std::exchange(query.tenant, {});
  if (!only.empty() && std::ranges::count(by, "tenant") == 0) by.insert(by.begin(), "tenant");
  ReportRows rows = fetch_report(context, query, by);
  std::vector<core::Decimal> usage;
  for (const meter::ReportLine& row : rows) {
    usage.push_back(core::Decimal::parse(row.value).value_or(core::Decimal(-1)));
    if (usage.back() < core::Decimal()) {
      throw core::bad_input("a bill cannot be split by a usage of " +
                            display(formats::text_or_null(row.value)));
    }
  }
  if (std::ranges::count(usage, core::Decimal()) == std::ssize(usage)) {
    throw core::not_found("there is no usage in that range to split the bill by");
  }
  const auto parts =
      core::apportion(total, usage, core::Decimal::from_units(core::Decimal::unit / 100));
  for (std::size_t i = 0; i < rows.size(); ++i) {
    rows[i].cost = parts[i].to_string(2);
  }
  const auto tenant = static_cast<std::size_t>(std::ranges::find(by, "tenant") - by.begin());
  std::erase_if(rows,
                [&](const auto& row) { return !only.empty() && row.group.at(tenant) != only; });
  print_report(context, arguments.csv, by, rows);
  return Exit::yes;
}

Exit export_usage(const Context& context, const MeterArguments& arguments) {
  context.await_daemon();
  ProgressMeter progress("events");
  std::uint64_t count = 0;
  const meter::Exported done =
      meter::export_events(arguments.word, [&](const meter::ExportPosition& position) {
        const std::string request =
            core::packed(position.store_id, position.from, position.mark, count == 0);
        meter::MessagePage page = meter::MessagePage::decode(
            ipc::fetch_from_daemon(context.directory, {ipc::FrameKind::messages, request},
                                   ipc::deadline_after(context.timeout)));
        progress.update(count += page.events);
        return page;
      });
  progress.clear();
  print_object(context.json, {{"events", done.events}, {"files", done.files}, {"gap", done.gap}});
  if (done.gap)
    complain(
        "some events expired before they were exported; export more often than store.retention");
  return done.gap ? Exit::no : Exit::yes;
}

Exit show_trace(const Context& context, const MeterArguments& arguments) {
  Listing table(false, {"sequence", "time", "phase", "type", "tenant", "subtenant", "app",
                        "gateway", "attributes"});
  context.ask({{"action", "meter.trace"}, {"word", arguments.word}},
              [&](const boost::json::object& row) {
                const std::string_view message = row.at("message").as_string();
                if (context.json) {
                  print_line(message);
                  return;
                }
                table.add(trace_row(message));
              });
  if (!context.json) table.flush();
  return Exit::yes;
}

Exit show_schema(const Context& context, const MeterArguments&) {
  const std::string_view schema = core::trim(meter::message_schema());
  print_line(context.json ? core::minified(schema) : std::string(schema));
  return Exit::yes;
}

}  // namespace weir::cli
