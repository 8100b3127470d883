import { CommanderError } from 'commander';
import { EXIT_CODES, note } from '../terminal/output.js';

/** Says in one line why a command failed and sets the exit code. Only a bug gets a stack trace. */
export function reportFailure(error: unknown): void {
  if (error instanceof CommanderError) {
    // Commander has printed its own message, or the help that was asked for.
    process.exitCode = error.exitCode === 0 ? 0 : EXIT_CODES.usage;
    return;
  }
  const { code, message, stack } = Object(error) as Partial<NodeJS.ErrnoException>;
  process.exitCode = code === 'INVALID_ARGUMENT' ? EXIT_CODES.usage : EXIT_CODES.failure;
  if (typeof code !== 'string') note(`error: ${stack ?? String(error)}`);
  else note(message?.includes(code) ? `error: ${message}` : `error: ${message} [${code}]`);
}
