// Fills prebuilds/: for this machine always, and for linux-arm64 when the cross compiler is there.
import { spawnSync } from 'node:child_process';
import { fail, prebuild } from './checkout.mjs';

const CROSS_TOOLS = {
  CC: 'aarch64-linux-gnu-gcc',
  CXX: 'aarch64-linux-gnu-g++',
  LINK: 'aarch64-linux-gnu-g++',
  AR: 'aarch64-linux-gnu-ar',
  PREBUILD_STRIP_BIN: 'aarch64-linux-gnu-strip',
  PREBUILD_LIBC: 'glibc',
};

if (!prebuild()) fail('the prebuild for this machine did not compile');

if (process.platform === 'linux' && process.arch !== 'arm64') {
  if (spawnSync(CROSS_TOOLS.CXX, ['--version']).status !== 0) {
    console.error(`aldbaran: no linux-arm64 prebuild was made, as ${CROSS_TOOLS.CXX} is not installed`);
  } else if (!prebuild('arm64', CROSS_TOOLS)) {
    fail('the prebuild for linux-arm64 did not compile');
  }
}
