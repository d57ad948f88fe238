// A closed-loop load generator for 127.0.0.1 that checks every reply and prints one line of JSON.
//
//   load MODE PORT CONNECTIONS DEPTH WARMUP_SECONDS SECONDS REQUEST REPLY [SERVER_PID...]
//
// Each connection writes DEPTH requests at once and reads all their replies before it writes again. A run of
// '#' in REQUEST and REPLY becomes the number of the request, so a reply that is out of order is wrong.
//
//   http       REQUEST is sent as it is, and REPLY is the body of a 200
//   tcp        both are raw bytes
//   websocket  both are text messages
//   broadcast  as websocket, but only the first connection writes and every connection gets the reply
//   hold       one WebSocket message each; then the connections stay silent until standard input ends
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { kInputBytes = 16384, kMaxDepth = 64, kMaxText = 2048, kMaxFrameText = 125, kMaxLatencyUs = 1000000 };

typedef struct {
  int fd;
  uint64_t next_request, next_reply;
  size_t buffered;
  double sent_at;
  char input[kInputBytes];
} Connection;

typedef struct {
  char bytes[kMaxText];
  size_t size, digits_at, digits;
} Template;

static bool is_http, is_websocket, is_broadcast;
static int depth, connection_count, poller;
static Connection* connections;
static Template request, reply;
static uint64_t replies, awaited;
static uint32_t latencies[kMaxLatencyUs + 1];

static _Noreturn void fail(const char* what, const char* bytes, size_t size) {
  fprintf(stderr, "load: %s %.*s\n", what, (int)size, bytes);
  exit(1);
}

static _Noreturn void fail_call(const char* call) {
  perror(call);
  exit(1);
}

static double read_clock(clockid_t clock) {
  struct timespec time;
  if (clock_gettime(clock, &time)) fail_call("clock_gettime");
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double now(void) { return read_clock(CLOCK_MONOTONIC); }

// The clock of a process counts all its threads, in user and kernel mode.
static double cpu_seconds(char** pids) {
  double total = 0;
  for (clockid_t clock; *pids; pids++) {
    if (clock_getcpuclockid(atoi(*pids), &clock)) fail("no such process:", *pids, strlen(*pids));
    total += read_clock(clock);
  }
  return total;
}

static void parse_template(Template* into, const char* text) {
  into->size = strlen(text);
  if (into->size > (is_websocket ? kMaxFrameText : kMaxText)) fail("too long:", text, into->size);
  memcpy(into->bytes, text, into->size);
  into->digits_at = strcspn(text, "#");
  into->digits = strspn(text + into->digits_at, "#");
}

static const char* fill(Template* text, uint64_t number) {
  for (size_t i = text->digits; i--; number /= 10)
    text->bytes[text->digits_at + i] = (char)('0' + number % 10);
  return text->bytes;
}

static void write_all(int fd, const char* bytes, size_t size) {
  if (send(fd, bytes, size, MSG_NOSIGNAL) != (ssize_t)size) fail_call("send");
}

static void send_requests(Connection* connection) {
  static const char kMask[4] = {0x37, 0x1a, 0x21, 0x3d};
  static char output[kMaxDepth * kMaxText];
  char* end = output;
  for (int i = 0; i < depth; i++) {
    const char* bytes = fill(&request, connection->next_request++);
    if (is_websocket) {
      *end++ = (char)0x81;
      *end++ = (char)(0x80 | request.size);
      end = mempcpy(end, kMask, sizeof kMask);
      for (size_t at = 0; at < request.size; at++) *end++ = (char)(bytes[at] ^ kMask[at % 4]);
    } else {
      end = mempcpy(end, bytes, request.size);
    }
  }
  awaited += (uint64_t)depth * (is_broadcast ? connection_count : 1);
  connection->sent_at = now();
  write_all(connection->fd, output, end - output);
}

// The size of what precedes the text of a reply, or -1 if not all of that has arrived.
static ssize_t check_head(const char* bytes, size_t size) {
  if (is_websocket) {
    if (size < 2) return -1;
    if (bytes[0] != (char)0x81 || bytes[1] != (char)reply.size) fail("wrong frame:", bytes, size);
    return 2;
  }
  if (!is_http) return 0;
  size_t length = SIZE_MAX;
  for (const char *line = bytes, *end; (end = memchr(line, '\n', bytes + size - line)); line = end + 1) {
    if (end - line > 15 && strncasecmp(line, "content-length:", 15) == 0)
      length = strtoul(line + 15, NULL, 10);
    if (end - line > 1) continue;
    if (length != reply.size || memcmp(bytes, "HTTP/1.1 200 ", 13) != 0) fail("wrong head:", bytes, size);
    return end + 1 - bytes;
  }
  return -1;
}

static void read_replies(Connection* connection) {
  char* at = connection->input;
  ssize_t got = recv(connection->fd, at + connection->buffered, kInputBytes - connection->buffered, 0);
  if (got < 0) fail_call("recv");
  if (got == 0) fail("the server closed a connection", "", 0);
  const char* end = at + connection->buffered + got;
  const Connection* sender = is_broadcast ? connections : connection;
  const double latency = (now() - sender->sent_at) * 1e6;
  for (ssize_t head; (head = check_head(at, end - at)) >= 0 && (size_t)(end - at) >= head + reply.size;) {
    if (awaited == 0 || memcmp(at + head, fill(&reply, connection->next_reply++), reply.size) != 0) {
      fail("wrong reply:", at, head + reply.size);
    }
    at += head + reply.size;
    latencies[latency < kMaxLatencyUs ? (size_t)latency : kMaxLatencyUs]++;
    replies++;
    awaited--;
  }
  connection->buffered = end - at;
  memmove(connection->input, at, connection->buffered);
}

// The key and its answer are the example of RFC 6455.
static void upgrade(int fd) {
  static const char kRequest[] =
      "GET / HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
      "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n";
  write_all(fd, kRequest, sizeof kRequest - 1);
  char head[kMaxText] = "";
  for (size_t size = 0; !strstr(head, "\r\n\r\n");) {
    ssize_t got = recv(fd, head + size, sizeof head - 1 - size, 0);
    if (got <= 0) fail("no handshake:", head, size);
    size += got;
  }
  if (!strstr(head, " 101 ") || !strstr(head, "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=")) {
    fail("wrong handshake:", head, strlen(head));
  }
}

static void open_connection(Connection* connection, int port) {
  struct sockaddr_in address = {
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  const int fd = connection->fd = socket(AF_INET, SOCK_STREAM, 0);
  if (fd < 0) fail_call("socket");
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 10}, sizeof(struct timeval));
  // A reset at the end leaves no TIME_WAIT behind to use up the ports of later rounds.
  setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
  if (connect(fd, (struct sockaddr*)&address, sizeof address)) fail_call("connect");
  if (is_websocket) upgrade(fd);
  struct epoll_event event = {.events = EPOLLIN, .data.ptr = connection};
  if (epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event)) fail_call("epoll_ctl");
}

// Sends for so long, and then waits for every reply that is still due.
static void run(double seconds) {
  const double deadline = now() + seconds;
  for (int i = 0; i < (is_broadcast ? 1 : connection_count); i++) send_requests(&connections[i]);
  while (awaited > 0) {
    struct epoll_event events[256];
    const int count = epoll_wait(poller, events, 256, 10000);
    if (count <= 0) fail("no reply for ten seconds", "", 0);
    const bool go_on = now() < deadline;
    for (int i = 0; i < count; i++) {
      Connection* connection = events[i].data.ptr;
      read_replies(connection);
      const bool answered = is_broadcast ? awaited == 0 : connection->next_reply == connection->next_request;
      if (go_on && answered) send_requests(is_broadcast ? connections : connection);
    }
  }
}

static int latency_at(double share) {
  uint64_t seen = 0;
  int micros = 0;
  while ((double)(seen += latencies[micros]) < share * (double)replies) micros++;
  return micros;
}

int main(int argc, char** argv) {
  if (argc < 9) fail("see the top of load.c for the arguments", "", 0);
  const bool hold = strcmp(argv[1], "hold") == 0;
  is_http = strcmp(argv[1], "http") == 0;
  is_broadcast = strcmp(argv[1], "broadcast") == 0;
  is_websocket = hold || is_broadcast || strcmp(argv[1], "websocket") == 0;
  connection_count = atoi(argv[3]);
  depth = atoi(argv[4]);
  if (connection_count < 1 || depth < 1 || depth > kMaxDepth) fail("bad count or depth", "", 0);
  parse_template(&request, argv[7]);
  parse_template(&reply, argv[8]);

  poller = epoll_create1(0);
  connections = calloc(connection_count, sizeof(Connection));
  if (!connections) fail_call("calloc");
  for (int i = 0; i < connection_count; i++) {
    if (!is_broadcast) connections[i].next_request = connections[i].next_reply = (uint64_t)i * 1000003;
    open_connection(&connections[i], atoi(argv[2]));
  }
  run(atof(argv[5]));

  replies = 0;
  memset(latencies, 0, sizeof latencies);
  const double cpu_before = cpu_seconds(argv + 9), started = now();
  if (!hold) run(atof(argv[6]));
  const double seconds = now() - started, cpu = cpu_seconds(argv + 9) - cpu_before;
  printf("{\"replies\":%llu,\"seconds\":%f,\"cpuSeconds\":%f,\"p99Us\":%d}\n", (unsigned long long)replies,
         seconds, cpu, latency_at(0.99));
  fflush(stdout);
  while (hold && getchar() != EOF) continue;
}
