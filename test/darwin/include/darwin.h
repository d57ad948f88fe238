// Included before each file of the macOS path when that is compiled on Linux: what macOS declares
// differently.
#pragma once

#include <netinet/tcp.h>
#include <sys/types.h>

#define TCP_KEEPALIVE TCP_KEEPIDLE
#define SO_NWRITE 0x1024

int sendfile(int file, int socket, off_t offset, off_t* length, void* headers, int flags);
