#pragma once

#include <map>
#include <memory>

#include "net/connection.h"
#include "protocol/http_parser.h"

namespace sw {

// lib/http/wire.ts has the same values.
enum ReplyFlag : uint32_t {
  // `head` holds the reply's fields, after its status line unless that is the one for 200. Without this flag
  // it is sent as it is, like a `body` that is not chunked.
  kReplyBegins = 1,
  kReplyIsOk = 2,
  kReplyAddsDate = 4,
  kReplyAddsLength = 8,
  kReplyAddsKeepAlive = 16,
  kReplyOmitsBody = 32,
  kReplyIsChunked = 64,
  kReplyEnds = 128,
  kReplyCloses = 256,
  // The connection becomes a WebSocket. The bits above this one are its window for compression, or 0.
  kReplyUpgrades = 512,
};

enum class ReplyOutcome : uint8_t { kGone, kTaken, kBacklogged };

// HTTP/1.1. Requests are numbered as they arrive, and their replies leave in that order whenever they are
// made.
class HttpSession final : public Session {
 public:
  explicit HttpSession(Connection& connection);

  ReplyOutcome reply(uint32_t request, uint32_t flags, std::string_view head, std::string_view body);
  void replyWithFile(uint32_t request, Fd file, uint64_t offset, uint64_t length);
  // Whether output of this reply waits for the client. If so, kDrained follows.
  bool waitsToSend(uint32_t request);
  // From now on input is not parsed, and the reply to the last request, which asked for an upgrade, never
  // ends. Returns the input that had come after that request, which lasts until the next turn.
  std::string_view openTunnel();
  // Half-closes a tunnel, after its queued output.
  void endTunnelOutput();
  // It has served a request, and no other has begun.
  bool isIdle() const;
  // The flags of the reply that made this connection a WebSocket, once it has had its turn. Otherwise 0.
  uint32_t upgrade() const { return upgrade_; }

  Kind kind() const override { return Kind::kHttp; }
  size_t onInput(char* data, size_t size) override;
  bool onInputEnd() override;
  void onOutputEmptied() override;
  void onClosing() override;
  bool owesOutput() const override { return unanswered() > 0; }
  size_t heldBytes() const override { return heldBytes_; }
  Nanos deadline() const override;
  Nanos shortestTimeout() const override;
  void onTimeout() override;
  bool drain(DrainPhase phase) override;
  void save(Bytes& out) const override;
  void restore(std::string_view& saved) override;

 private:
  enum class Tunnel : uint8_t { kNone, kOpen, kEndingOutput, kOutputEnded };

  // A reply that was made before its turn.
  struct Early {
    OutputQueue output;
    uint32_t endFlags = 0;
  };

  uint32_t unanswered() const { return nextRequest_ - nextReply_; }
  bool isUnanswered(uint32_t request) const { return request - nextReply_ < unanswered(); }
  size_t passThrough(std::string_view input);
  bool mayBeginRequest() const;
  void beginRequest(const RequestHead& head, std::string_view bytes);
  void refuse(int status);
  void resumeIfPossible();
  void writeHead(OutputQueue& output, uint32_t flags, std::string_view head, size_t bodySize);
  void finishReply(uint32_t flags);
  bool mustCloseToLeave() const;
  Nanos sendDeadline() const;

  Connection& connection_;
  HttpParser parser_;
  std::map<uint32_t, Early> early_;
  size_t heldBytes_ = 0;
  // When the first byte of an unfinished head came, or 0.
  Nanos headSince_ = 0;
  // The same for the request whose body is arriving.
  Nanos requestSince_ = 0;
  Nanos idleSince_;
  // Unconsumed input that openTunnel() has handed out already.
  size_t handedOut_ = 0;
  uint32_t nextRequest_ = 0;
  uint32_t nextReply_ = 0;
  uint32_t upgrade_ = 0;
  Tunnel tunnel_ = Tunnel::kNone;
  bool fresh_ = true;
  // No request is read after the last one.
  bool finished_ = false;
  bool discarding_ = false;
  bool upgradeAsked_ = false;
  bool toldToLeave_ = false;
};

}  // namespace sw
