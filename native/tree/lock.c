#define _GNU_SOURCE
#include "lock.h"

#ifdef _WIN32
#include <windows.h>
static void pause_thread(void) { SwitchToThread(); }
#else
#include <time.h>
static void pause_thread(void) { nanosleep(&(struct timespec){0, 1000}, NULL); }
#endif

void lock_wait(Lock *lock) {
  // A holder that takes longer than this has probably lost its processor, and may need ours.
  enum { SPINS = 4096 };
  for (unsigned tries = 0; !lock_try(lock); tries++) {
    if (tries >= SPINS) pause_thread();
  }
}
