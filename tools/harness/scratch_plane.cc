#include "tools/harness/scratch_plane.h"

#include <sys/resource.h>

#include <boost/json/parse.hpp>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <sstream>

namespace weir::harness {

namespace fs = std::filesystem;

ScratchDirectory::ScratchDirectory(const fs::path& parent) {
  fs::create_directories(parent);
  std::string name = parent / "weir-scratch.XXXXXX";
  if (::mkdtemp(name.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), name);
  }
  path_ = name;
}

ScratchDirectory::~ScratchDirectory() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string read_file(const fs::path& path) {
  std::ostringstream content;
  content << std::ifstream(path, std::ios::binary).rdbuf();
  return content.str();
}

void write_file(const fs::path& path, std::string_view content) {
  if (!(std::ofstream(path, std::ios::binary) << content << std::flush)) {
    throw std::runtime_error("cannot write " + path.native());
  }
}

fs::path weir_program() { return fs::read_symlink("/proc/self/exe").replace_filename("weir"); }

fs::path scratch_disk() { return weir_program().parent_path().replace_filename("scratch"); }

std::vector<boost::json::value> Ran::rows() const {
  std::vector<boost::json::value> rows;
  std::istringstream lines(out);
  for (std::string line; std::getline(lines, line);) {
    rows.push_back(boost::json::parse(line));
  }
  return rows;
}

boost::json::value Ran::operator[](std::string_view field) const {
  const std::vector<boost::json::value> all = rows();
  if (all.empty()) throw std::runtime_error("the command printed nothing: " + err);
  return all.back().at(field);
}

std::int64_t Ran::number(std::string_view field) const { return (*this)[field].as_int64(); }

Ran run_program(const Words& command, std::string_view input) {
  const ScratchDirectory files("/dev/shm");
  const Child::Streams streams{files.path() / "in", files.path() / "out", files.path() / "err"};
  write_file(streams.in, input);
  const int status = Child(command, streams).wait(std::chrono::minutes{10});
  return {status, read_file(streams.out), read_file(streams.err)};
}

double heap_megabytes(int pid) {
  const std::string status = read_file("/proc/" + std::to_string(pid) + "/status");
  return std::stod(status.substr(status.find("RssAnon:") + 8)) / 1024;
}

void cap_heap(int pid, std::size_t megabytes) {
  const rlimit limit{megabytes << 20U, megabytes << 20U};
  if (::prlimit(pid, RLIMIT_DATA, &limit, nullptr) != 0)
    throw std::runtime_error("cannot cap the heap");
}

ScratchPlane::ScratchPlane(std::string_view config, Words flags) : flags_(std::move(flags)) {
  configure(config);
  start();
}

std::uint16_t ScratchPlane::http_port() const {
  const std::string text = log();
  const std::size_t host = text.find("//", text.rfind("HTTP is on"));
  return static_cast<std::uint16_t>(std::stoi(text.substr(text.find(':', host) + 1)));
}

Child& ScratchPlane::daemon() {
  if (!daemon_) throw std::logic_error("no daemon was started");
  return *daemon_;
}

void ScratchPlane::launch() {
  Words words = program_;
  words.insert(words.end(),
               {"--plane", name(), "serve", "--data", data(), "--config", file("weir.toml")});
  words.insert(words.end(), flags_.begin(), flags_.end());
  daemon_.reset();
  daemon_.emplace(words, Child::Streams{.err = file("log")});
}

void ScratchPlane::start() {
  launch();
  const bool over = eventually([&] { return daemon().poll() || run({"status"}).status == 0; });
  if (!over || daemon().poll()) throw std::runtime_error("the daemon did not start:\n" + log());
}

int ScratchPlane::shut_down() {
  daemon().signal(SIGTERM);
  return daemon().wait();
}

void ScratchPlane::crash() {
  daemon().kill();
  start();
}

void ScratchPlane::reboot() {
  daemon().kill();
  fs::remove_all(name());
  start();
}

Words ScratchPlane::command(const Words& words) const {
  Words whole{weir_program(), "--plane", name()};
  whole.insert(whole.end(), words.begin(), words.end());
  return whole;
}

Ran ScratchPlane::run_plain(const Words& words, std::string_view input) const {
  return run_program(command(words), input);
}

Ran ScratchPlane::run(Words words, std::string_view input) const {
  words.insert(words.begin(), "--json");
  return run_plain(words, input);
}

}  // namespace weir::harness
