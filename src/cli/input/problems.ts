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

/** Puts the file and the line in front of an input problem; other errors pass unchanged. */
export function locate(error: unknown, path: string, line?: number): unknown {
  if (!(error instanceof InputProblem)) return error;
  const knownLine = error instanceof FileProblem ? undefined : (error.line ?? line);
  const place = knownLine === undefined ? '' : `, line ${knownLine}`;
  return new AldbaranError(error.code, `${nameOfInput(path)}${place}: ${error.message}`);
}

export function atLine<T>(line: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof InputProblem) error.line ??= line;
    throw error;
  }
}
