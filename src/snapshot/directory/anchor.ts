// Ties changes to one directory, whatever its path comes to lead to.
import { closeSync, existsSync, fstatSync, openSync, statSync, type BigIntStats } from 'node:fs';
import { relative } from 'node:path';
import { AldbaranError } from '../../errors.js';
import { systemCode } from '../format/faults.js';
import { systemFiles, type FileLayer } from './file-layer.js';

const placeOf = ({ dev, ino }: BigIntStats): string => `${dev}-${ino}`;

export class Anchor {
  /** Device and inode. */
  readonly place: string;
  readonly #directory: string;
  /** While the directory is open, no other can get its inode number, even if it is deleted. */
  readonly #descriptor: number | undefined;
  #isClosed = false;

  /** `place` is that of another anchor, whose directory this one must share. */
  constructor(directory: string, place?: string) {
    this.#directory = directory;
    const descriptor = (this.#descriptor = process.platform === 'win32' ? undefined : openSync(directory, 'r'));
    const options = { bigint: true } as const;
    this.place =
      place ?? placeOf(descriptor === undefined ? statSync(directory, options) : fstatSync(descriptor, options));
  }

  /** Throws unless the path still leads to the directory. */
  check(): void {
    const directory = this.#directory;
    if (this.#isClosed) throw new AldbaranError('CLOSED', `${directory} is no longer locked`);
    try {
      if (placeOf(statSync(directory, { bigint: true })) === this.place) return;
    } catch (error) {
      if (systemCode(error) !== 'ENOENT' && systemCode(error) !== 'ENOTDIR') throw error;
    }
    const problem = `${directory} is no longer the directory that was locked: it was moved, removed or replaced`;
    throw new AldbaranError(
      'LOCKED',
      `${problem}. What was durable is in the old one; close, and open the one you mean`,
    );
  }

  /** The layer, checking before each step. On Linux a step also goes through the descriptor, so no swap can race it. */
  confine(files: FileLayer): FileLayer {
    const link = `/proc/self/fd/${this.#descriptor}`;
    const isLinked = files === systemFiles && process.platform === 'linux' && existsSync(link);
    const resolve = (path: string): string => (isLinked ? `${link}/${relative(this.#directory, path)}` : path);
    const confined =
      <Result>(step: (...paths: string[]) => Promise<Result>) =>
      async (...paths: string[]): Promise<Result> => {
        this.check();
        try {
          return await step(...paths.map(resolve));
        } catch (error) {
          if (isLinked) (error as Error).message = (error as Error).message.split(link).join(this.#directory);
          throw error;
        }
      };
    return {
      create: confined(files.create),
      link: confined(files.link),
      rename: confined(files.rename),
      remove: confined(files.remove),
      makeDirectory: confined(files.makeDirectory),
      removeDirectory: confined(files.removeDirectory),
      syncDirectory: confined(files.syncDirectory),
    };
  }

  close(): void {
    if (!this.#isClosed && this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#isClosed = true;
  }
}
