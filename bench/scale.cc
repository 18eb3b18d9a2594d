// What a great many live buckets cost on a plane with default sizes: memory, and the time of a
// restart.

#include <fmt/compile.h>

#include <array>
#include <random>

#include "bench/measure.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

class Crowd {
 public:
  explicit Crowd(std::uint32_t buckets) : buckets_(buckets) {}

  Figures measure() {
    Figures figures;
    const auto start = Clock::now();
    take_while([&](std::uint64_t takes) { return takes < buckets_; });
    figures["new_per_s"] = per_second(buckets_, start);
    figures["flood_heap_mb"] = heap_megabytes(scratch_.daemon().pid());
    figures["after_flood_ms"] = millis_of([&] { scratch_.crash(); });

    take_for_a_while();
    figures["kept_ms"] = millis_of([&] { scratch_.crash(); });
    take_for_a_while();
    figures["loaded_heap_mb"] = heap_megabytes(scratch_.daemon().pid());
    figures["loaded_shared_mb"] = shared_bytes() / (1U << 20U);  // with the lanes that it has grown
    scratch_.daemon().kill();
    std::filesystem::remove_all(scratch_.name());
    figures["fresh_ms"] = millis_of([&] { scratch_.start(); });

    scratch_.shut_down();
    figures["after_stop_ms"] = millis_of([&] { scratch_.start(); });
    figures["shared_each"] = shared_bytes() / buckets_;
    figures["heap_each"] = heap_megabytes(scratch_.daemon().pid()) * (1U << 20U) / buckets_;
    figures["check_ms"] = millis_of([&] { verify(); });
    figures["list_ms"] = millis_of([&] { list(); });
    return figures;
  }

 private:
  static constexpr std::size_t batch_size = 250;

  static double millis_of(const std::function<void()>& work) {
    const auto start = Clock::now();
    work();
    return millis_since(start);
  }

  [[nodiscard]] double shared_bytes() const {
    return static_cast<double>(scratch_.run({"status"}).number("memory_bytes"));
  }

  // Each number has another address, and they come in no order.
  static std::string address(std::uint32_t number) {
    const std::uint32_t bits = number * 0x9e3779b1U;
    return fmt::format(FMT_COMPILE("{}.{}.{}.{}"), bits >> 24U, (bits >> 16U) & 255U,
                       (bits >> 8U) & 255U, bits & 255U);
  }

  // The first takes open the buckets, one each. The later ones pick a bucket at random.
  void take_while(const std::function<bool(std::uint64_t takes)>& more) {
    const Plane plane = attach(scratch_.name());
    const Buckets buckets = plane.buckets("address");
    std::array<std::string, batch_size> names;
    std::array<std::string_view, batch_size> entities;
    std::array<Decision, batch_size> decisions;
    while (more(takes_)) {
      for (std::size_t i = 0; i < batch_size; ++i, ++takes_) {
        const std::uint64_t number = takes_ < buckets_ ? takes_ : random_() % buckets_;
        entities.at(i) = names.at(i) = address(static_cast<std::uint32_t>(number));
      }
      if (buckets.take_each(entities, decisions, 1, patience) != batch_size)
        throw std::runtime_error("a take was refused");
    }
    if (plane.sync(patience) != Sync::published) throw std::runtime_error("sync failed");
  }

  // It leaves the next start a tail of the journal to replay.
  void take_for_a_while() {
    take_while([end = Clock::now() + side_time()](std::uint64_t) { return Clock::now() < end; });
  }

  // Each bucket has one entry for its opening.
  void verify() const {
    const harness::Ran check = scratch_.run({"check"});
    if (check.status != 0 || std::cmp_not_equal(check.number("buckets"), buckets_) ||
        attach(scratch_.name()).published() != takes_ + buckets_) {
      throw std::runtime_error(
          fmt::format("the books do not match {} takes: {}{}", takes_, check.out, check.err));
    }
  }

  // The rows are only counted, since they are too many to keep.
  void list() const {
    harness::Words words{"sh", "-c", R"("$@" | wc -l)", "sh"};
    std::ranges::copy(scratch_.command({"--json", "bucket", "list", "--policy", "address"}),
                      std::back_inserter(words));
    if (const harness::Ran ran = harness::run_program(words); std::stoul(ran.out) != buckets_)
      throw std::runtime_error("the list has the wrong length: " + ran.out + ran.err);
  }

  harness::ScratchPlane scratch_{
      "bucket.address = { capacity = 1000000, refill = 0, period = '24h' }"};
  std::uint32_t buckets_;
  std::uint64_t takes_ = 0;
  std::minstd_rand random_{buckets_};
};

}  // namespace

void add_scale_cases() {
  add_case("scale/one_million", [] { return Crowd(1'000'000).measure(); });
  add_case("scale/ten_million", [] { return Crowd(10'000'000).measure(); });
}

}  // namespace weir::bench
