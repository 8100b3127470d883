// Linux's flock, which holds across namespaces because it belongs to the inode. Node has no call for it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { findAddon } from '../../addon/addon.js';

/** The lock belongs to the open file that the command inherits, so it outlives the command. */
async function flockByCommand(descriptor: number): Promise<boolean> {
  const env = { PATH: ['/usr/bin', '/bin', process.env.PATH].filter(Boolean).join(':') };
  const child = spawn('flock', ['-xn', '0'], { stdio: [descriptor, 'ignore', 'pipe'], env });
  let complaint = '';
  child.stderr?.on('data', (bytes: Buffer) => (complaint += bytes));
  const [status] = (await once(child, 'close')) as [number | null];
  if (status === 0 || (status === 1 && complaint === '')) return status === 0;
  throw new Error(complaint.trim() || `flock ended with status ${status}`);
}

/** False if another holds it. It ends when the descriptor is closed. Rejects where there is no way to take it. */
export async function tryFlock(descriptor: number): Promise<boolean> {
  const errno = findAddon()?.flock?.(descriptor);
  if (errno === undefined) return flockByCommand(descriptor);
  if (errno === 0 || errno === constants.errno.EWOULDBLOCK) return errno === 0;
  throw new Error(`flock failed with ${getSystemErrorName(-errno)}`);
}
