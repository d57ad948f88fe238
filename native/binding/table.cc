#include "shm/table.h"

#include <cmath>
#include <cstring>

#include "binding/modules.h"
#include "os/error.h"
#include "os/shared_memory.h"
#include "protocol/scan.h"

namespace sw {
namespace {

void require(bool condition) {
  if (!condition) throw UsageError("ERR_INVALID_ARGUMENT", "The request does not fit the table.");
}

// Arguments 0 to 2: the capacity, the key size, and a type and a size for each column as 32-bit words.
RecordFormat readFormat(const Call& call) {
  const std::string_view list = call.bytes(2);
  std::vector<Column> columns;
  uint32_t pair[2];
  for (size_t at = 0; at + sizeof pair <= list.size(); at += sizeof pair) {
    std::memcpy(pair, list.data() + at, sizeof pair);
    require(pair[0] <= static_cast<uint32_t>(ColumnType::kText));
    columns.push_back({static_cast<ColumnType>(pair[0]), pair[1]});
  }
  RecordFormat format(std::move(columns), call.uint32(1));
  require(call.uint32(0) > 0 && call.uint32(0) <= 1U << 30 && format.maxWords() <= 1U << 27);
  return format;
}

// Memory that JavaScript writes requests into and reads rows from, which saves converting values one by one.
class Scratch {
 public:
  Scratch(const Call& call, size_t index, size_t size) {
    require(call[index].IsTypedArray());
    const std::string_view bytes = call.bytes(index);
    require(bytes.size() >= size && reinterpret_cast<uintptr_t>(bytes.data()) % 8 == 0);
    data_ = const_cast<char*>(bytes.data());
    owner_ = Napi::Persistent(call[index].As<Napi::Object>());
  }

  Record record() const { return Record(reinterpret_cast<uint64_t*>(data_)); }
  const uint8_t* flags() const { return reinterpret_cast<uint8_t*>(data_); }

 private:
  char* data_;
  Napi::ObjectReference owner_;
};

struct OpenTable : Resource {
  OpenTable(const Call& call, const RecordFormat& format)
      : mapping(call.int32(3), Table::bytesFor(format, call.uint32(0))),
        table(mapping.data(), format, call.uint32(0)),
        given(call, 4, format.columnCount()),
        request(call, 5, format.maxWords() * 8),
        expected(call, 6, format.maxWords() * 8),
        row(call, 7, format.maxWords() * 8) {
    mapping.preferHugePages();
  }

  Record key() const {
    require(request.record().keySize() <= table.format().maxKeySize());
    return request.record();
  }

  Table::Change change(Table::Mode mode) const {
    const Patch patch{key(), given.flags()};
    require(table.format().fits(patch));
    return {patch, mode};
  }

  size_t givenColumn(uint32_t column) const {
    require(column < table.format().columnCount() && given.flags()[column] != 0);
    return column;
  }

  int write(const Table::Change& change) { return static_cast<int>(table.write(change, row.record())); }

  Mapping mapping;
  Table table;
  Scratch given;
  Scratch request;
  Scratch expected;
  Scratch row;
};

// Zero milliseconds stand for none.
std::optional<Nanos> toTimeToLive(double ms) {
  if (ms == 0) return std::nullopt;
  return std::isinf(ms) ? Table::kForever : fromMs(ms);
}

double tableBytes(const Call& call) {
  return static_cast<double>(Table::bytesFor(readFormat(call), call.uint32(0)));
}

Napi::Value openTable(const Call& call) {
  return newHandle(call, std::make_unique<OpenTable>(call, readFormat(call)));
}

// Undefined without a row. Short ASCII texts are also returned as one string, which JavaScript can cut up
// for less than it would pay to decode them. Others give null.
Napi::Value tableGet(const Call& call) {
  constexpr size_t kShortTexts = 256;
  auto& open = call.handle<OpenTable>(0);
  if (!open.table.get(open.key(), open.row.record())) return call.env().Undefined();
  const std::string_view texts = open.table.format().texts(open.row.record());
  if (texts.size() > kShortTexts || !isAscii(texts)) return call.env().Null();
  napi_value string = nullptr;
  napi_create_string_latin1(call.env(), texts.data(), texts.size(), &string);
  return {call.env(), string};
}

bool tableGetHead(const Call& call) {
  auto& open = call.handle<OpenTable>(0);
  return open.table.getHead(open.key(), open.row.record());
}

Napi::Value tableTimeLeft(const Call& call) {
  const Nanos now = monotonicNow();
  if (!tableGetHead(call)) return call.env().Undefined();
  const auto expiry = static_cast<Nanos>(call.handle<OpenTable>(0).row.record().expiry());
  return Napi::Number::New(call.env(),
                           expiry == 0 ? INFINITY : static_cast<double>(expiry - now) / kMillisecond);
}

uint32_t tableNext(const Call& call) {
  auto& open = call.handle<OpenTable>(0);
  return open.table.next(call.uint32(1), open.row.record());
}

template <Table::Mode kMode>
int tableWrite(const Call& call) {
  auto& open = call.handle<OpenTable>(0);
  Table::Change change = open.change(kMode);
  change.timeToLive = toTimeToLive(call.number(1));
  if constexpr (kMode == Table::Mode::kIncrement) {
    change.column = open.givenColumn(call.uint32(2));
    require(open.table.format().type(change.column) != ColumnType::kText);
  }
  return open.write(change);
}

// The expected value is the only one in its record, which has no key.
int tableCompareAndSet(const Call& call) {
  auto& open = call.handle<OpenTable>(0);
  const RecordFormat& format = open.table.format();
  const Record expected = open.expected.record();
  Table::Change change = open.change(Table::Mode::kCompare);
  change.column = open.givenColumn(call.uint32(1));
  require(format.fits({expected, open.given.flags()}));
  if (format.type(change.column) == ColumnType::kText) {
    change.expected = {expected.bytes() + format.headWords() * 8, expected.textSize(change.column)};
  } else {
    change.expected = {reinterpret_cast<const char*>(&expected.cell(change.column)), sizeof(uint64_t)};
  }
  return open.write(change);
}

bool tableDelete(const Call& call) {
  auto& open = call.handle<OpenTable>(0);
  return open.table.remove(open.key());
}

double tableCount(const Call& call) { return static_cast<double>(call.handle<OpenTable>(0).table.count()); }

}  // namespace

void exportTable(Exports& exports) {
  exports.add<tableBytes>("tableBytes");
  exports.add<openTable>("openTable");
  exports.add<tableGet>("tableGet");
  exports.add<tableGetHead>("tableGetHead");
  exports.add<tableTimeLeft>("tableTimeLeft");
  exports.add<tableNext>("tableNext");
  exports.add<tableWrite<Table::Mode::kSet>>("tableSet");
  exports.add<tableWrite<Table::Mode::kAdd>>("tableAdd");
  exports.add<tableWrite<Table::Mode::kIncrement>>("tableIncrement");
  exports.add<tableCompareAndSet>("tableCompareAndSet");
  exports.add<tableDelete>("tableDelete");
  exports.add<tableCount>("tableCount");
}

}  // namespace sw
