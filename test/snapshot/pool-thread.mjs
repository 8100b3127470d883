// A thread for the tests of the pool. Each task names what it does.
import { once } from 'node:events';
import { threadId } from 'node:worker_threads';
import { AldbaranError } from '../../dist/errors.js';
import { serveTasks } from '../../dist/runtime/pool.js';

serveTasks(async (task, { signal, onShare }) => {
  if (task === 'name') return threadId;
  if (task === 'throw') throw new AldbaranError('LOCKED', 'as asked');
  if (task === 'exit') process.exit(3);
  if (task === 'spin') for (;;) onShare(0.5);
  const timer = setInterval(onShare, 10, 0.5);
  await once(signal, 'abort');
  clearInterval(timer);
  return 'stopped';
});
