#include <fmt/format.h>

#include "core/base/json_keys.h"
#include "tests/support/fixture.h"
#include "tools/formats/record_reader.h"
#include "tools/systems/bucket/input.h"

namespace weir::test {
namespace {

using testing::StartsWith;

// Each record as "line: name|size", or "line! fault".
Words read(std::string_view bytes, const std::string& encoding = {}) {
  constexpr std::array<formats::Field, 2> schema{{{"fullName"}, {"size"}}};
  const harness::ScratchDirectory directory(harness::scratch_disk());
  harness::write_file(directory.path() / "input", bytes);
  formats::TextInput input(directory.path() / "input", encoding);
  formats::RecordReader reader(input, schema);
  Words records;
  while (const auto record = reader.next()) {
    records.push_back(record->fault.empty()
                          ? fmt::format("{}: {}", record->line, fmt::join(record->fields, "|"))
                          : fmt::format("{}! {}", record->line, record->fault));
  }
  return records;
}

std::string utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const unsigned unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8U : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8U);
  }
  return bytes;
}

TEST(Input, EveryFormatGivesTheSameRecords) {
  for (const char* text : {
           "\n{\"fullName\":\"a,b\",\"size\":1}\n{\"SIZE\":\"2\",\"full_name\":\"c\",\"x\":[]}",
           "[\n{\"fullName\":\"a,b\",\"size\":1},\n{\"fullName\":\"c\",\"size\":2}]\n",
           "fullName,size\n\"a,b\",1\nc,2\n\n,\n",
           "\xef\xbb\xbfSize;Full Name;note\r\n1;a,b;x\r\n 2 ; c \r\n\x1a",
           "fullName\tsize\ra,b\t1\rc\t2",
       }) {
    EXPECT_THAT(read(text), ElementsAre("2: a,b|1", "3: c|2")) << text;
  }
}

TEST(Input, ObjectsAndCellsMaySpanLines) {
  EXPECT_THAT(
      read("{\n \"fullName\": \"}\\\"\",\n \"size\": 1\n}\n{\n\"fullName\":\"b\",\"size\":2}"),
      ElementsAre("1: }\"|1", "5: b|2"));
  EXPECT_THAT(read("sep=,\nfullName,size\n\"a\r\n\"\"b\"\"\",1\nc,2"),
              ElementsAre("3: a\n\"b\"|1", "5: c|2"));
}

TEST(Input, EveryEncodingGivesTheSameText) {
  const std::u16string wide = u"fullName,size\r\nJos\u00e9 \u20ac,1\r\n";
  for (const std::string& bytes :
       {utf16(u"\ufeff" + wide, false), utf16(u"\ufeff" + wide, true), utf16(wide, false),
        utf16(wide, true), std::string("fullName,size\nJos\xe9 \x80,1")}) {
    EXPECT_THAT(read(bytes), ElementsAre("2: Jos\xc3\xa9 \xe2\x82\xac|1"));
  }
  EXPECT_THAT(read("fullName,size\n\xc4\xe0,1", "cp1251"), ElementsAre("2: \xd0\x94\xd0\xb0|1"));
}

TEST(Input, ACharacterMayStraddleTwoReads) {
  std::u16string wide = u"\ufefffullName,size\n";
  for (int i = 0; i < 30'000; ++i) {
    wide += u"\U0001F4A7,1\n";
  }
  EXPECT_THAT(read(utf16(wide, false)),
              AllOf(testing::SizeIs(30'000), testing::Each(testing::EndsWith(": \U0001F4A7|1"))));
}

TEST(Input, BrokenBytesInUnicodeAreNotTakenForACodePage) {
  EXPECT_THAT(read("fullName,size\n\xc3\xa9,1\n\xe9,2\nc,3"),
              ElementsAre("2: \xc3\xa9|1", StartsWith("3! it has bytes"), "4: c|3"));
}

TEST(Input, ABadRecordCostsOnlyItself) {
  const std::string good = R"({"fullName":"a","size":1})";
  const std::string huge = R"({"fullName":")" + std::string(70'000, 'x') + R"(","size":1})";
  for (const auto& [bad, why] : std::initializer_list<std::pair<std::string, std::string>>{
           {R"({"fullName":null,"size":1})", "fullName is null"},
           {R"({"size":1})", "fullName is missing"},
           {R"({"fullName":"a","size":1.5})", "size must be"},
           {R"({"fullName":"a","size":1,"Size":2})", "size is given twice"},
           {R"({"fullName":oops})", "it is not valid JSON"},
           {R"({"fullName":"a","size":1,"size":2})", "size is given twice"},
           {"7", "it is not a JSON object"},
           {huge, "it is longer than the limit of 65536"}}) {
    const auto wanted = ElementsAre("1: a|1", StartsWith("2! " + why), "3: a|1");
    EXPECT_THAT(read(fmt::format("{0}\n{1}\n{0}", good, bad)), wanted);
    EXPECT_THAT(read(fmt::format("[{0},\n{1},\n{0}]", good, bad)), wanted);
  }
  EXPECT_THAT(read("fullName,size\n\"open,1\nb,\nc,1,2\nd,4"),
              ElementsAre(StartsWith("2! a quoted"), "3! size is empty",
                          StartsWith("4! it has 3 cells"), "5: d|4"));
  EXPECT_THAT(read("nonsense\n" + good), ElementsAre(StartsWith("1! it is not JSON"), "2: a|1"));
  EXPECT_THAT(read("fullName,size\na"), ElementsAre(HasSubstr("cut short")));
  EXPECT_THAT(read("[" + good), ElementsAre("1: a|1", HasSubstr("cut short")));
}

TEST(Input, AWholeNumberMayHaveAFractionOfZero) {
  EXPECT_THAT(read(R"({"fullName":7.00,"size":4.0})"), ElementsAre("1: 7|4"));
  EXPECT_EQ(core::JsonKeys(R"({"n":40.000})").integer("n", 99), 40);
  EXPECT_EQ(bucket::parse_tokens("40.0", 1, 9999), 40);
  for (const char* text : {"4.5", "4.", ".0", "4.000"}) {
    EXPECT_FALSE(bucket::parse_tokens(text, 0, 9999)) << text;
  }
  EXPECT_TRUE(bucket::to_notification({1, {"a", "125.0", "Transaction", "1.0", "t"}, {}}));
}

TEST(Input, AnOffsetMayLackItsColon) {
  for (const std::string time : {"01T01:30:00+0130", "01T00:00:00+0000", "01 02:00:00+02",
                                 "01 00:00:00 UTC", "01 00:00:00 -0000"}) {
    EXPECT_EQ(core::parse_instant("2026-03-" + time), core::parse_instant("2026-03-01T00:00:00Z"));
  }
  for (const std::string offset : {"+000", "+2400", "+0060", "0000", " ", " CET"}) {
    EXPECT_FALSE(core::parse_instant("2026-03-01T00:00:00" + offset)) << offset;
  }
}

TEST(Input, AStrayByteDoesNotTurnUnicodeIntoACodePage) {
  EXPECT_THAT(read("fullName,size\nJos\xc3\xa9\xff,1\nc,3"),
              ElementsAre(StartsWith("2! it has bytes"), "3: c|3"));
}

TEST(Input, AnUnclosedElementDoesNotSwallowTheRest) {
  EXPECT_THAT(read("[{\"fullName\":\"a\",\"size\":1,\n{\"fullName\":\"b\",\"x\":{},\"size\":2}]"),
              ElementsAre(StartsWith("1! it is not valid JSON"), "2: b|2"));
}

TEST(Input, Utf16IsKnownByItsLineEnds) {
  for (const bool big_endian : {false, true}) {
    EXPECT_THAT(read(utf16(u"\u4e2d\u56fd,fullName,size\nx,a,1\n", big_endian)),
                ElementsAre("2: a|1"));
  }
}

}  // namespace
}  // namespace weir::test
