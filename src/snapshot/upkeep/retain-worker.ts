// The thread on which `retain` compacts.
import { serveTasks } from '../../runtime/pool.js';
import { systemFiles } from '../directory/file-layer.js';
import { runRetention, type RetainJob } from './retain.js';
import { keepThreadsFor } from './task-pool.js';

keepThreadsFor(15_000);
serveTasks((job: RetainJob, control) => runRetention(job, systemFiles, control));
