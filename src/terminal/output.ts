// What the command line and the benchmark print. Results go to stdout, so that they can be piped; progress, warnings
// and errors go to stderr. A progress bar is erased before any line is written, so the two never mix.
import { toHex } from '../runtime/hex.js';
import { eraseProgress } from './progress.js';

export const EXIT_CODES = { failure: 1, usage: 2, absent: 3 } as const;

const UNSAFE_CHARACTERS = /[^\P{Cc}\n\t]|[\u2028-\u202e\u2066-\u2069]/gu;

let isClosed = false;

/** Spells out what would move the cursor or reorder text on a terminal. JSON stays valid and keeps its meaning. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE_CHARACTERS, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** A reader that leaves early, as `head` does, is no error; any other failed write is. */
export function watchOutput(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (!isClosed && error.code !== 'EPIPE') {
      note(`error: cannot write the results: ${error.message}`);
      process.exitCode = EXIT_CODES.failure;
    }
    isClosed = true;
  });
}

/** True once nobody reads the results, so that a command that only prints can stop. */
export function isOutputClosed(): boolean {
  return isClosed;
}

export function printBytes(bytes: Uint8Array | string): void {
  if (isClosed) return;
  if (process.stdout.isTTY) eraseProgress();
  process.stdout.write(bytes);
}

export function print(line: string): void {
  printBytes(`${escapeControls(line)}\n`);
}

/** Long listings await this, so that a slow reader does not make them pile up in memory. */
export async function outputDrained(): Promise<void> {
  if (isClosed || !process.stdout.writableNeedDrain) return;
  await new Promise((resolve) => process.stdout.write('', resolve));
}

/** One line of JSON, with bytes as 0x hex and a missing value as null. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, name, field: unknown) {
    // A Buffer has been through its own toJSON by now, so look at the original.
    const original = this[name];
    return original instanceof Uint8Array ? toHex(original) : (field ?? null);
  });
}

/** Prints `result` under --json, and `text` otherwise. */
export function printResult(options: { json?: boolean }, result: unknown, text: string): void {
  print(options.json ? toJson(result) : text);
}

/** Left-aligned columns. */
export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, i) => (widths[i] = Math.max(widths[i] ?? 0, String(cell).length)));
  return rows
    .map((row) =>
      row
        .map((cell, i) => String(cell).padEnd(widths[i]))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function formatBytes(count: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), units.length - 1);
  return `${(count / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

/** A line for the person at the terminal, on stderr. */
export function note(message: string): void {
  eraseProgress();
  process.stderr.write(`${escapeControls(message)}\n`);
}

export function warn(message: string): void {
  note(`warning: ${message}`);
}
