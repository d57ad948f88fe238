#include "protocol/websocket.h"

#include <bit>

namespace sw {
namespace {

using Step = WebSocketParser::Step;

constexpr uint8_t kFinalBit = 0x80;
constexpr uint8_t kCompressedBit = 0x40;
constexpr uint8_t kMaskedBit = 0x80;
constexpr size_t kMaxControlPayload = 125;

static_assert(std::endian::native == std::endian::little, "A mask is kept as a little-endian word.");

Step fail(CloseCode code) { return {.error = code}; }

// Returns the mask for the bytes that follow.
uint32_t unmask(char* data, size_t size, uint32_t mask) {
  // The compiler turns this into SSE2, NEON or plain words.
  using Block = uint32_t __attribute__((vector_size(16)));
  size_t at = 0;
  for (; size - at >= sizeof(Block); at += sizeof(Block)) {
    Block block;
    std::memcpy(&block, data + at, sizeof block);
    block ^= mask;
    std::memcpy(data + at, &block, sizeof block);
  }
  for (; at < size; at++) {
    data[at] = static_cast<char>(data[at] ^ static_cast<char>(mask));
    mask = std::rotr(mask, 8);
  }
  return mask;
}

uint64_t readBigEndian(const char* data, size_t size) {
  uint64_t value = 0;
  for (size_t i = 0; i < size; i++) value = value << 8 | static_cast<uint8_t>(data[i]);
  return value;
}

Step readClose(size_t consumed, std::string_view payload) {
  if (payload.empty()) return {consumed, kClose, {}, kNoCode};
  if (payload.size() == 1) return fail(kProtocolError);
  const auto code = static_cast<uint16_t>(readBigEndian(payload.data(), 2));
  const bool known =
      (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
  if (!known) return fail(kProtocolError);
  if (!Utf8Validator::check(payload.substr(2))) return fail(kInvalidData);
  return {consumed, kClose, payload.substr(2), code};
}

}  // namespace

FrameHeader::FrameHeader(uint8_t opcode, size_t payloadSize, bool compressed) {
  const size_t lengthBytes = payloadSize < 126 ? 0 : payloadSize < 65536 ? 2 : 8;
  bytes_[0] = static_cast<char>(kFinalBit | (compressed ? kCompressedBit : 0) | opcode);
  bytes_[1] = static_cast<char>(lengthBytes == 0 ? payloadSize : lengthBytes == 2 ? 126 : 127);
  for (size_t left = lengthBytes; left > 0; left--)
    bytes_[size_++] = static_cast<char>(payloadSize >> (left - 1) * 8);
}

Step WebSocketParser::next(char* input, size_t size, size_t maxMessageSize, MessageDeflate* deflate) {
  if (state_.opcode == kContinuation && message_.data() != nullptr) message_.clear();
  size_t headerSize = 0;
  if (!state_.inFrame) {
    const Step header = readHeader(input, size, maxMessageSize, deflate != nullptr);
    if (!state_.inFrame) return header;
    headerSize = header.consumed;
  }
  return readPayload({input + headerSize, size - headerSize}, headerSize, maxMessageSize, deflate);
}

Step WebSocketParser::readHeader(char* input, size_t size, size_t maxMessageSize, bool mayCompress) {
  if (size < 2) return {};
  const auto first = static_cast<uint8_t>(input[0]);
  const auto second = static_cast<uint8_t>(input[1]);
  const uint8_t opcode = first & 0x0f;
  const bool last = (first & kFinalBit) != 0;
  const bool control = opcode >= kClose;
  const bool starts = opcode == kText || opcode == kBinary;
  uint64_t length = second & 0x7f;

  const uint8_t forbiddenBits = starts && mayCompress ? 0x30 : 0x70;
  if ((first & forbiddenBits) != 0 || (second & kMaskedBit) == 0) return fail(kProtocolError);
  if (control ? opcode > kPong || !last || length > kMaxControlPayload
              : opcode > kBinary || starts != (state_.opcode == kContinuation)) {
    return fail(kProtocolError);
  }

  const size_t lengthBytes = length == 126 ? 2 : length == 127 ? 8 : 0;
  const size_t headerSize = 2 + lengthBytes + sizeof state_.mask;
  if (size < headerSize) return {};
  if (lengthBytes > 0) length = readBigEndian(input + 2, lengthBytes);
  uint32_t mask = 0;
  std::memcpy(&mask, input + 2 + lengthBytes, sizeof mask);

  if (control) {
    if (size < headerSize + length) return {};
    unmask(input + headerSize, length, mask);
    const std::string_view payload(input + headerSize, length);
    return opcode == kClose ? readClose(headerSize + length, payload)
                            : Step{headerSize + length, opcode, payload};
  }

  // A message that moved here may have begun under a higher limit.
  if (length > maxMessageSize || message_.size() + length > maxMessageSize) return fail(kTooBig);
  if (starts) {
    state_.opcode = opcode;
    state_.compressed = (first & kCompressedBit) != 0;
  }
  state_.frameLeft = length;
  state_.mask = mask;
  state_.inFrame = true;
  state_.lastFrame = last;
  return {headerSize};
}

Step WebSocketParser::readPayload(std::span<char> input, size_t headerSize, size_t maxMessageSize,
                                  MessageDeflate* deflate) {
  const size_t taken = std::min<uint64_t>(input.size(), state_.frameLeft);
  state_.mask = unmask(input.data(), taken, state_.mask);
  state_.frameLeft -= taken;
  state_.inFrame = state_.frameLeft > 0;
  std::string_view data(input.data(), taken);
  const bool isText = state_.opcode == kText;
  if (isText && !state_.compressed && !state_.text.feed(data)) return fail(kInvalidData);

  const bool whole = !state_.inFrame && state_.lastFrame;
  if (!whole || !message_.empty()) {
    message_.append(data);
    data = message_.view();
  }
  if (!whole) return {headerSize + taken};

  if (state_.compressed) {
    Bytes inflated;
    const auto outcome = deflate->decompress(data, maxMessageSize, inflated);
    if (outcome == MessageDeflate::Outcome::kTooLarge) return fail(kTooBig);
    message_ = std::move(inflated);
    data = message_.view();
    if (outcome == MessageDeflate::Outcome::kCorrupt || (isText && !state_.text.feed(data)))
      return fail(kInvalidData);
  }
  if (!state_.text.complete()) return fail(kInvalidData);
  return {headerSize + taken, std::exchange(state_.opcode, kContinuation), data};
}

void WebSocketParser::save(Bytes& out) const {
  const std::string_view partial = state_.opcode == kContinuation ? std::string_view() : message_.view();
  out.append(bytesOf(state_));
  out.append(bytesOf(partial.size()));
  out.append(partial);
}

void WebSocketParser::restore(std::string_view& saved) {
  state_ = takeValue<State>(saved);
  message_ = Bytes(takeBytes(saved, takeValue<size_t>(saved)));
}

}  // namespace sw
