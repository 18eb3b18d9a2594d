#include "ipc/shm/segments.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cerrno>
#include <cmath>

#include "core/base/crash_point.h"
#include "ipc/shm/boot_clock.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/mapped_file.h"
#include "ipc/shm/release.h"

namespace weir::ipc::inline shm {
namespace {

using core::concat;

decltype(Board::boot_id) boot_id() {
  decltype(Board::boot_id) id{};
  const Descriptor file = Descriptor::open("/proc/sys/kernel/random/boot_id", O_RDONLY);
  if (::read(file.number(), id.data(), id.size() - 1) < 0) id = {};
  return id;
}

// False unless it is a file of the plane with this id.
Descriptor open_file(const PlaneDirectory& directory, std::string_view name, bool writable,
                     std::uint64_t plane_id) {
  Descriptor file = directory.open_trusted(name, writable ? O_RDWR : O_RDONLY);
  const bool right = read_header(file).value_or(SegmentHeader{}).plane_id == plane_id;
  return right ? std::move(file) : Descriptor();
}

bool raise_to(Shared32& word, std::size_t value) {
  for (std::uint32_t seen = word.load(); seen < value;) {
    if (word.compare_exchange_weak(seen, static_cast<std::uint32_t>(value))) return true;
  }
  return false;
}

// An area counts as at least this large when the address space is shared out.
constexpr std::size_t least_mapped = 1U << 20U;

}  // namespace

Segments::Segments(PlaneDirectory directory) : directory_(std::move(directory)) {}

Segments::~Segments() = default;

std::unique_ptr<Segments> Segments::open(const PlaneDirectory& directory, Access access) {
  std::unique_ptr<Segments> segments(new Segments(directory));
  if (!segments->map(access)) return nullptr;
  const PlaneState state = segments->board().state.load();
  return state == PlaneState::ready || state == PlaneState::closing ? std::move(segments) : nullptr;
}

// A container may be shown a new id each time that it starts, and no tmpfs outlasts a boot.
bool Segments::from_earlier_boot() const {
  struct statfs system{};
  const bool in_memory = ::fstatfs(lock_.number(), &system) == 0 && system.f_type == TMPFS_MAGIC;
  return !in_memory && board_->boot_id != boot_id();
}

bool Segments::map(Access access) {
  const bool daemon = access == Access::daemon;
  Descriptor file = directory_.open_trusted("board", daemon ? O_RDWR : O_RDONLY);
  const auto header = read_header(file);
  if (!header) return false;
  find_boot_clock_offset();
  if (header->version != layout_version) {
    throw core::unavailable(concat("plane ", core::quote(directory_.name()), " has layout version ",
                                   header->version, ", and this program has version ",
                                   layout_version, "; use the Weir release that created it"));
  }
  plane_id_ = header->plane_id;
  const std::size_t bytes = size_of(file);
  if (bytes < sizeof(Board)) return false;
  board_file_ =
      std::make_unique<MappedFile>(std::move(file), directory_.file("board"), bytes, daemon);
  board_file_->close();
  board_ = reinterpret_cast<Board*>(board_file_->start());
  lane_size_ = board_->lane_size;
  lane_bytes_ = lane_bytes(lane_size_);
  lock_ = open_file(directory_, "lanes", true, plane_id_);
  return lock_ && Caps::is_lane_size(lane_size_) && bytes == board_bytes(lane_size_) &&
         map_areas(daemon);
}

bool Segments::map_areas(bool daemon) {
  std::array<Descriptor, area_count> files;
  const auto writes = [&](Area area) {
    return daemon || shape_of(area).clients != AreaShape::Clients::read;
  };
  for (const Area area : all_areas) {
    Descriptor& file = files[raw(area)];
    file = open_file(directory_, shape_of(area).file, writes(area), plane_id_);
    // The board is read first, since the file may be growing.
    const std::size_t posted = board_->areas[raw(area)].size.load();
    if (!file || size_of(file) < bytes_for(area, posted)) return false;
    places_[raw(area)].reach = static_cast<std::uint32_t>(items_in(area, file));
  }
  widen_reach();
  for (const Area area : all_areas) {
    std::unique_ptr<MappedFile>& mapped = files_[raw(area)];
    mapped = std::make_unique<MappedFile>(std::move(files[raw(area)]),
                                          directory_.file(shape_of(area).file),
                                          bytes_for(area, reach(area)), writes(area));
    places_[raw(area)].items = mapped->start() + shape_of(area).start;
    // A client may come to be unable to open the files, as one is that gives up root's rights. It
    // must still learn of new cells and lanes, and it has `lock_` for the lanes.
    if (!daemon && area != Area::cells) mapped->close();
  }
  roster_ = reinterpret_cast<Roster*>(files_[raw(Area::lanes)]->start());
  return true;
}

// Each area's reach starts as its present size. Under a limit on the address space, they share a
// quarter of that in proportion to those sizes.
void Segments::widen_reach() {
  const auto weight = [&](Area area) {
    return static_cast<double>(std::max(reach(area) * item_size(area), least_mapped));
  };
  double total = 0;
  for (const Area area : all_areas) {
    total += weight(area);
  }
  rlimit limit{};
  ::getrlimit(RLIMIT_AS, &limit);
  const double factor = std::max(static_cast<double>(limit.rlim_cur) / 4 / total, 1.25);
  for (const Area area : all_areas) {
    // No host has memory for the most lanes of the largest size.
    const std::size_t most = std::min(shape_of(area).most, (64UL << 30U) / item_size(area));
    const double wanted = std::ceil(weight(area) * factor / static_cast<double>(item_size(area)));
    places_[raw(area)].reach =
        static_cast<std::uint32_t>(std::min(wanted, static_cast<double>(most)));
    cramped_ |= reach(area) < most;
  }
  for (const auto [area, items] : AreaSizes(Area::cells, reach(Area::cells))) {
    places_[raw(area)].reach = static_cast<std::uint32_t>(items);
  }
}

std::size_t Segments::bytes_for(Area area, std::size_t items) const {
  return shape_of(area).start + (items * item_size(area));
}

std::size_t Segments::items_in(Area area, const Descriptor& file) const {
  const std::size_t bytes = std::max(size_of(file), shape_of(area).start) - shape_of(area).start;
  return std::min(bytes / item_size(area), shape_of(area).most);
}

// Calls `use` with the area's file, which is false if it cannot be opened.
auto Segments::with_file(Area area, const auto& use) const {
  const Descriptor& kept = area == Area::lanes ? lock_ : files_[raw(area)]->file();
  if (kept) return use(kept);
  Descriptor opened;
  try {
    opened = open_file(directory_, shape_of(area).file, true, plane_id_);
  } catch (const std::exception&) {
    opened = Descriptor();
  }
  return use(opened);
}

std::size_t Segments::learn(Area area) const {
  if (shape_of(area).clients != AreaShape::Clients::grow) return size(area);
  const std::size_t items =
      with_file(area, [&](const Descriptor& file) { return items_in(area, file); });
  if (items > reach(area)) outgrown_.store(true);
  raise_to(places_[raw(area)].learnt, std::min(items, reach(area)));
  return size(area);
}

bool Segments::reserve(Area area, std::size_t items) const {
  return with_file(area, [&](const Descriptor& file) {
    return file && items <= reach(area) && extend(file, bytes_for(area, items));
  });
}

// ipc/server/growth.h says why the note comes before the last look at the permit.
std::size_t Segments::grow(Area area, std::size_t items) const {
  const Shared32& permit = board_->areas[raw(area)].permit;
  const std::size_t present = learn(area);
  items = std::min<std::size_t>({items, present + most_at_once(area), permit.load()});
  if (items <= present) return present;
  if (present == reach(area)) {
    outgrown_.store(true);
    return present;
  }
  items = std::min(items, reach(area));
  raise_to(roster_->intended[raw(area)], items);
  WEIR_CRASH_POINT("grow.intended");
  if (permit.load() < items) return present;
  for (const AreaSize& part : AreaSizes(area, items)) {
    if (!reserve(part.area, part.items)) break;
    WEIR_CRASH_POINT("grow.reserved_by_client");
  }
  return learn(area);
}

bool Segments::find_outgrown() const {
  return outgrown_.load() || std::ranges::any_of(all_areas, [&](Area area) {
           return board_->areas[raw(area)].size.load() > reach(area);
         });
}

std::size_t Segments::bytes() const {
  std::size_t total = board_bytes(lane_size_);
  for (const Area area : all_areas) {
    total += page_up(bytes_for(area, size(area)));
  }
  return total;
}

void Segments::move_to_huge_page(Area area, std::size_t page) const {
  files_[raw(area)]->move_to_huge_page(page);
}

std::unique_ptr<Segments> Segments::create(const PlaneDirectory& directory, const DaemonLock& lock,
                                           std::uint32_t lane_size, std::uint64_t store_id) {
  if (Segments old(directory); old.map(Access::daemon)) old.hollow_out();
  create_plane_files(directory, lane_size);
  WEIR_CRASH_POINT("create.files_made");
  if (Descriptor file = directory.open_trusted("board", O_RDWR); size_of(file) >= sizeof(Board)) {
    const MappedFile mapped(std::move(file), directory.file("board"), sizeof(Board), true);
    Board& board = *reinterpret_cast<Board*>(mapped.start());
    board.store_id = store_id;
    board.hash_seed = random_id();
    board.boot_id = boot_id();
    board.lane_size = lane_size;
  }
  std::unique_ptr<Segments> segments(new Segments(directory));
  if (!segments->map(Access::daemon)) {
    throw core::unavailable(concat("the files in ", core::printable(directory.path().native()),
                                   " were removed while the daemon was starting"));
  }
  segments->set_access(lock);
  return segments;
}

void Segments::set_access(const DaemonLock& lock) const {
  for (const std::string_view name : plane_file_names) {
    lock.set_access(directory_.file(name));
  }
}

void Segments::announce_retirement() const {
  board_->state.store(PlaneState::retired);
  WEIR_CRASH_POINT("stop.retired");
  board_->alarm.fetch_add(1);
  futex_signal(board_->commits);
  futex_signal(roster_->group_bell);
  for (std::size_t group = 0; group < core::max_groups; ++group) {
    if (group < board_->group_count.load()) futex_signal(roster_->doors[group].bell);
  }
}

void Segments::retire() const {
  announce_retirement();
  if (!removed()) remove_plane_files(directory_);
}

// A removed file keeps its memory for as long as any idle client maps it. So all is freed here but
// the few pages that a client reads in order to learn that it must move, and what it has lost. A
// call that is under way finds zeros in the rest, which are every structure's empty state.
void Segments::hollow_out() const {
  announce_retirement();
  board_->catalog_epoch.fetch_or(1);
  board_->states.reserved.fetch_add(2 * StateCache::size);
  board_->bundles.reserved.fetch_add(2 * BundleCache::size);
  free_pages(board_->metric_intervals.data(), std::to_address(board_->metric_intervals.end()));
  free_pages(board_->states.sets.data(), std::to_address(board_->states.ring.end()));
  free_pages(board_->bundles.sets.data(), std::to_address(board_->bundles.ring.end()));
  for (const LaneId lane : lanes()) {
    free_pages(ring(lane), start_of(lane) + lane_bytes_);
  }
  for (const Area area : all_areas) {
    if (area == Area::lanes || area == Area::queues) continue;
    free_pages(items<char>(area), items<char>(area) + page_up(learn(area) * item_size(area)));
  }
}

void Segments::let_go() {
  if (std::exchange(let_go_, true)) return;
  // A reader may have seen any size that the board had until it was replaced, so a second mapping
  // of the board is read after that.
  void* const twin = ::mremap(board_, 0, sizeof(Board), MREMAP_MAYMOVE);
  // An empty catalog must not be believed, so it is marked as incomplete before it is in view.
  board_file_->replace_with_zeros(
      SIZE_MAX, [](void* zeros) { static_cast<Board*>(zeros)->catalog_epoch.store(1); });
  for (const Area area : all_areas) {
    const std::size_t posted =
        twin == MAP_FAILED ? reach(area) : static_cast<Board*>(twin)->areas[raw(area)].size.load();
    // Only a call reads the key table, and none is under way or can begin.
    const bool unread = area == Area::cells || area == Area::tails || area == Area::chains;
    files_[raw(area)]->replace_with_zeros(
        page_up(bytes_for(area, unread ? 0 : std::max(posted, size(area)))));
  }
  if (twin != MAP_FAILED) ::munmap(twin, sizeof(Board));
  drop_lock();
}

// Each try at a lock takes time in proportion to the locks that are held. So a few entries are
// tried at random, in ever wider ranges, before all are. The low entries fill first, so that last
// search goes in long strides, which reach every entry since they are odd.
std::optional<Owner> Segments::enrol() const {
  static_assert(std::has_single_bit(max_clients));
  const std::uint64_t start = random_id();
  std::optional<std::uint32_t> found;
  for (std::uint32_t tries = 0; !found && tries < max_clients + 32; ++tries) {
    const auto index = static_cast<std::uint32_t>(
        tries < 32 ? random_id() % std::min(64U << (tries / 4), max_clients)
                   : (start + (tries * 5063UL)) % max_clients);
    if (lock_.try_lock(index)) found = index;
  }
  if (!found) return std::nullopt;
  introduce_client(*this, *found);
  AttachedClient& client = roster_->clients[*found];
  client.pid.store(static_cast<std::uint32_t>(::getpid()));
  client.name = {};
  std::string_view(program_invocation_short_name).copy(client.name.data(), client.name.size());
  return make_owner(*found, client.incarnation.fetch_add(1) + 1);
}

void Segments::drop_lock() { lock_ = Descriptor(); }

bool Segments::alive(Owner owner) const {
  const std::uint32_t index = client_of(owner);
  return index < max_clients && lock_.locked(index) &&
         make_owner(index, roster_->clients[index].incarnation.load()) == owner;
}

std::vector<std::uint32_t> Segments::live_clients() const {
  std::vector<std::uint32_t> indexes;
  for (std::uint32_t index = 0; index < max_clients; ++index) {
    if (roster_->clients[index].incarnation.load() != 0 && lock_.locked(index))
      indexes.push_back(index);
  }
  return indexes;
}

bool Segments::superseded() const {
  // A daemon whose files were merely removed still publishes what its clients accept.
  return board_->state.load() == PlaneState::retired ||
         (removed() && ::access(directory_.file("board").c_str(), F_OK) == 0);
}

}  // namespace weir::ipc::inline shm
