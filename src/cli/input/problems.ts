import { AldbaranError, type ErrorCode } from '../../errors.js';

/** Something wrong with what the user gave, before it is known where in which file. */
export class InputProblem extends AldbaranError {
  line: number | undefined;

  constructor(message: string, { line, code = 'INVALID_INPUT' }: { line?: number; code?: ErrorCode } = {}) {
    super(code, message);
    this.line = line;
  }
}

/** Of the file as a whole, so no line is to blame. */
export class FileProblem extends InputProblem {}

export function nameOfInput(path: string): string {
  return path === '-' ? 'standard input' : path;
}

export interface LinePosition {
  readonly line: number;
  /** Of the row among those that start on the line, from 1. */
  readonly rankInLine?: number | undefined;
}

/** Puts the file and the line in front of an input problem; other errors pass unchanged. */
export function locate(error: unknown, path: string, place?: LinePosition): unknown {
  if (!(error instanceof InputProblem)) return error;
  const line = error.line ?? place?.line;
  const rankInLine = place?.rankInLine ?? 1;
  const where = `, line ${line}${rankInLine > 1 ? `, row ${rankInLine}` : ''}`;
  error.message = `${nameOfInput(path)}${error instanceof FileProblem || line === undefined ? '' : where}: ${error.message}`;
  return error;
}

export function atLine<T>(line: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof InputProblem) error.line ??= line;
    throw error;
  }
}
