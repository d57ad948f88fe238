// The part of sysctl that native/os uses. processes.cc implements it.
#pragma once

#include <sys/time.h>

#include <cstddef>

#define CTL_KERN 1
#define KERN_PROC 14
#define KERN_PROC_PID 1

struct kinfo_proc {
  struct {
    timeval p_starttime;
    char p_stat;
  } kp_proc;
};

int sysctl(const int* query, unsigned length, void* result, size_t* size, void* value, size_t valueSize);
int sysctlbyname(const char* name, void* result, size_t* size, void* value, size_t valueSize);
