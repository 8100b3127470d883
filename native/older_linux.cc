// The headers of a newer system call these two, which those that Node 20 runs on lack. These copies stay in the addon.
#include <new>

#if defined(__linux__) && defined(__GLIBCXX__)
// Zero makes reference counts atomic, as Node's threads need anyway.
extern "C" {
__attribute__((visibility("hidden"))) char __libc_single_threaded = 0;
}

namespace std {
[[noreturn]] __attribute__((visibility("hidden"))) void __throw_bad_array_new_length() { throw bad_array_new_length(); }
} // namespace std
#endif
