#include "tools/systems/tx/exec_step.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "core/base/text.h"
#include "core/tx/state.h"
#include "ipc/shm/descriptor.h"
#include "ipc/shm/futex.h"
#include "tools/formats/json_text.h"

namespace weir::tx {
namespace {

using namespace std::chrono_literals;
using ipc::Descriptor;
using Words = std::vector<std::string>;

constexpr int cannot_run = 127;
constexpr std::size_t most_in_a_variable = 64U << 10U;

struct Command {
  Words words;
  Timeout timeout{};
  std::int64_t not_now_status = 0;  // 0 if it has none
  bool reads_undone_output = false;
};

struct Pipe {
  explicit Pipe(bool we_write) {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC) != 0) throw ipc::system_failure("create", "a pipe");
    ours = Descriptor(ends.at(we_write ? 1 : 0));
    theirs = Descriptor(ends.at(we_write ? 0 : 1));
    ::fcntl(ours.number(), F_SETFL, O_NONBLOCK);
  }

  Descriptor ours;
  Descriptor theirs;
};

std::vector<char*> pointers_to(const Words& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(),
                         [](const std::string& word) { return const_cast<char*>(word.c_str()); });
  return pointers;
}

Words environment_for(const Step& step) {
  Words variables{core::concat("WEIR_TX_ID=", step.transaction()),
                  "WEIR_IDEMPOTENCY_KEY=" + step.idempotency_key(),
                  core::concat("WEIR_ATTEMPT=", step.attempt()),
                  core::concat("WEIR_OWNER=", step.owner()),
                  core::concat("WEIR_KEY=", step.key()),
                  core::concat("WEIR_EXTERNAL_ID=", step.external_id()),
                  "WEIR_UNDONE_OUTPUT="};
  if (const auto output = step.undone_output(); output && output->size() <= most_in_a_variable)
    variables.back() += core::minified(*output);
  const Words own = variables;
  for (char* const* inherited = environ; *inherited != nullptr; ++inherited) {
    const std::string_view variable = *inherited;
    const auto replaces = [&](std::string_view ours) {
      return variable.starts_with(ours.substr(0, ours.find('=') + 1));
    };
    if (std::ranges::none_of(own, replaces)) variables.emplace_back(variable);
  }
  return variables;
}

class Program {
 public:
  Program(const Words& command, const Words& environment) {
    const std::vector<char*> arguments = pointers_to(command);
    const std::vector<char*> variables = pointers_to(environment);
    const pid_t parent = ::getpid();
    pid_ = ::_Fork();  // without the handlers of fork(), which the program has no use for
    if (pid_ < 0) throw ipc::system_failure("start", command.front());
    if (pid_ == 0) become(arguments, variables, parent);
    ::setpgid(pid_, pid_);
    for (Pipe& pipe : pipes_) {
      pipe.theirs = Descriptor();
    }
  }
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  // Its id is not reused until it is waited for, so the group is still its own.
  ~Program() {
    ::kill(-pid_, SIGKILL);
    ::waitpid(pid_, nullptr, 0);
  }

  // Moves bytes for a moment. Returns how it ended, once it has and its output is read.
  std::optional<siginfo_t> serve(std::string_view& input) {
    siginfo_t end{};
    const bool ended =
        ::waitid(P_PID, static_cast<id_t>(pid_), &end, WEXITED | WNOHANG | WNOWAIT) != 0 ||
        end.si_pid != 0;
    std::array<pollfd, 3> events{{{pipes_[0].ours.number(), POLLOUT, 0},
                                  {pipes_[1].ours.number(), POLLIN, 0},
                                  {pipes_[2].ours.number(), POLLIN, 0}}};
    const int pause = pipes_[1].ours ? 50 : 1;  // its end is near once its output is closed
    if (::poll(events.data(), events.size(), ended ? 0 : pause) == 0 && ended) return end;
    if (events[0].revents != 0) {
      const ssize_t size = ::write(events[0].fd, input.data(), input.size());
      input.remove_prefix(size >= 0 ? static_cast<std::size_t>(size)
                                    : input.size() * (errno == EAGAIN ? 0 : 1));
      if (input.empty()) pipes_[0].ours = Descriptor();
    }
    if (events[1].revents != 0) take(pipes_[1].ours, output);
    if (events[2].revents != 0) take(pipes_[2].ours, errors);
    errors.erase(0, errors.size() - std::min<std::size_t>(errors.size(), 1000));
    return std::nullopt;
  }

  std::string output;
  std::string errors;  // the last of them

 private:
  [[noreturn]] void become(const std::vector<char*>& arguments, const std::vector<char*>& variables,
                           pid_t parent) const {
    ::setpgid(0, 0);
    if (::prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || ::getppid() != parent) ::_exit(cannot_run);
    std::ignore = std::signal(SIGPIPE, SIG_DFL);
    for (int stream = 0; stream < 3; ++stream) {
      ::dup2(pipes_[static_cast<std::size_t>(stream)].theirs.number(), stream);
    }
    ::execvpe(arguments.front(), arguments.data(), variables.data());
    constexpr std::string_view why = "the program is missing, or cannot be run";
    std::ignore = ::write(STDERR_FILENO, why.data(), why.size());
    ::_exit(cannot_run);
  }

  static void take(Descriptor& pipe, std::string& text) {
    std::array<char, 65536> bytes;
    const ssize_t size = ::read(pipe.number(), bytes.data(), bytes.size());
    if (size > 0) text.append(bytes.data(), static_cast<std::size_t>(size));
    if (size == 0) pipe = Descriptor();
  }

  std::array<Pipe, 3> pipes_{Pipe(true), Pipe(false), Pipe(false)};
  pid_t pid_ = 0;
};

StepResult judge(const Command& command, const siginfo_t& end, const Program& program) {
  const std::string& name = command.words.front();
  const std::string_view output = core::trim(program.output);
  const bool exited = end.si_code == CLD_EXITED;
  if (exited && end.si_status == 0) {
    return output.empty() || formats::is_json(output)
               ? StepResult::succeed(std::string(output))
               : ipc::bad_output(
                     core::concat(name, " wrote ", core::quote(output), ", which is not JSON"));
  }
  const std::string_view said = core::trim(program.errors);
  const std::string why = core::concat(name, exited ? " exited with " : " was killed by signal ",
                                       end.si_status, said.empty() ? "" : ": ", said);
  if (exited && end.si_status == command.not_now_status)
    return StepResult::not_now(why, core::parse_duration(output).value_or(Timeout{}));
  return !exited || end.si_status == EX_TEMPFAIL ? StepResult::retry(why) : StepResult::fail(why);
}

StepResult run_command(const Command& command, const Step& step) {
  const std::string line =
      core::minified(command.reads_undone_output ? step.undone_output().value_or("null")
                                                 : step.data()) +
      '\n';
  std::string_view input = line;
  const ipc::Deadline deadline = ipc::deadline_after(command.timeout);
  Program program(command.words, environment_for(step));
  while (ipc::Deadline::clock::now() < deadline) {
    if (!step.cancel_waits() && step.revoked()) {
      return StepResult::time_out(command.words.front() +
                                  " was killed, since its step was revoked");
    }
    if (const auto end = program.serve(input)) return judge(command, *end, program);
    if (program.output.size() > 2 * max_data_size)
      return ipc::bad_output(core::concat(command.words.front(), " wrote more than the limit of ",
                                          max_data_size, " bytes"));
  }
  return StepResult::time_out(core::concat(command.words.front(), " was killed after ",
                                           core::format_duration(command.timeout)));
}

}  // namespace

ipc::BuiltInStep prepare_exec(core::JsonKeys& keys) {
  std::vector<std::string> command;
  for (const core::JsonPart& word :
       core::JsonKeys::required("command", keys.parts("command", '['))) {
    if (!word.text.starts_with('"') ||
        !core::is_storable(command.emplace_back(core::plain_text(word.text)))) {
      throw core::JsonKeys::fault("command", "must be a list of texts");
    }
  }
  if (command.empty()) throw core::JsonKeys::fault("command", "is empty");
  const std::string input = keys.text("input").value_or("data");
  if (input != "data" && input != "undone_output")
    throw core::JsonKeys::fault("input", R"(must be "data" or "undone_output")");
  const Command whole{.words = std::move(command),
                      .timeout = keys.duration("timeout").value_or(30s),
                      .not_now_status = keys.integer("not_now_status", 255).value_or(0),
                      .reads_undone_output = input != "data"};
  return {[whole](const Step& step) { return run_command(whole, step); }, whole.timeout + 5s};
}

void add_built_in_steps(Worker& worker) {
  for (auto& [name, type] : ipc::built_in_steps()) {
    worker.add(name, std::move(type));
  }
  worker.add("exec", [](const Step& step) {
    core::JsonKeys keys(step.config());
    return prepare_exec(keys).run(step);
  });
}

}  // namespace weir::tx
