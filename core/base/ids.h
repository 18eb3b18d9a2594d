#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace weir::core::inline base {

// An entry's place in the journal. The first is 1; 0 means none.
enum class Sequence : std::uint64_t {};
// A cell's place in the key table.
enum class CellId : std::uint32_t {};
// A lane's place in the plane. Lane 0 is the daemon's.
enum class LaneId : std::uint16_t {};
// A policy's place on the board. Once a policy has been removed, another can have its place.
enum class PolicyId : std::uint16_t {};
// What the store knows a policy by. No two names ever have the same number.
enum class PolicyNumber : std::uint64_t {};
// An account is one life of a bucket, from its first use to its eviction from the key table. Its id
// is never reused, and 0 means none.
enum class AccountId : std::uint64_t {};

template <typename Id>
  requires std::is_enum_v<Id>
constexpr std::underlying_type_t<Id> raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

template <typename Id>
  requires std::is_enum_v<Id>
constexpr Id next(Id id) {
  return static_cast<Id>(raw(id) + 1U);
}

inline constexpr std::size_t max_key_size = 128;
inline constexpr std::size_t max_policies = 1024;

}  // namespace weir::core::inline base
