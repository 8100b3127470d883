// A musl toolchain and runtime from Debian's parts. Neither npm nor Debian has a Node for musl, so the host is Bun's build.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { newDirectory, run, writeFiles } from './package-support.js';

// Debian's libstdc++ and its headers expect these few things of glibc. The job calls none of the functions.
const FILES = {
  'glibc.c': `
    char __libc_single_threaded;
    ${['_dl_find_object', 'arc4random', '__strftime_l', '__cxa_thread_atexit_impl']
      .map((name) => `void ${name}(void) { __builtin_trap(); }`)
      .join('\n')}`,
  'glibc.h': `
    #define __GLIBC_PREREQ(major, minor) 0
    #define __locale_t locale_t
    #include <bits/c++config.h>
    #undef _GLIBCXX_USE_PTHREAD_COND_CLOCKWAIT
    #undef _GLIBCXX_USE_PTHREAD_MUTEX_CLOCKLOCK`,
};

const askCompiler = (flag) => execFileSync('g++', [flag], { encoding: 'utf8' }).trim();

/** Builds the addon of an installed package for musl, and gives the environment that a musl program needs. */
export async function rebuildForMusl(installed) {
  const folder = newDirectory('musl');
  const [version, machine] = ['-dumpversion', '-dumpmachine'].map(askCompiler);
  const headers = `-isystem /usr/include/c++/${version} -isystem /usr/include/${machine}/c++/${version}`;
  writeFiles(folder, {
    ...FILES,
    'musl-g++': `exec musl-gcc ${headers} -include "${folder}/glibc.h" "$@"`,
    'musl-link': `exec musl-gcc "$@" -L"${folder}" -l:libstdc++.so.6`,
  });
  const archive = ['-Wl,--whole-archive', askCompiler('-print-file-name=libstdc++.a'), '-Wl,--no-whole-archive'];
  await run(folder, ['musl-gcc', '-shared', '-fPIC', '-o', 'libstdc++.so.6', 'glibc.c', ...archive]);
  const script = (name) => `sh "${join(folder, name)}"`;
  const tools = { CC: 'musl-gcc', CXX: script('musl-g++'), LINK: script('musl-link') };
  await run(installed, ['node', 'scripts/install.mjs'], { ...tools, npm_config_build_from_source: 'true' });
  return { LD_LIBRARY_PATH: folder, LIBC: 'musl' };
}
