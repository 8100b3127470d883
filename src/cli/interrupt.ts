import { constants } from 'node:os';
import { note } from '../terminal/output.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Lets `work` wind down on Ctrl-C or a kill, and exits as a shell expects. A second signal ends the process at once. */
export async function interruptible(message: string, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  const stopListening = (): void => SIGNALS.forEach((name) => process.off(name, interrupt));
  function interrupt(name: NodeJS.Signals): void {
    stopListening();
    note(message);
    process.exitCode = 128 + constants.signals[name];
    controller.abort();
  }
  for (const name of SIGNALS) process.on(name, interrupt);
  try {
    await work(controller.signal);
  } catch (error) {
    if (!controller.signal.aborted || (error as Error).name !== 'AbortError') throw error;
  } finally {
    stopListening();
  }
}
