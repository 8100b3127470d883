import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readChanges } from '../../dist/cli/changes/reader.js';
import { hex, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';

/** The blocks that may be committed, as [version, [key, value]...] in hex, with the failure and the warnings. */
export async function read(content, options = {}) {
  const path = join(scratchDirectory(), 'changes');
  writeFileSync(path, content);
  const blocks = [];
  const warnings = [];
  let writes = [];
  try {
    for await (const part of readChanges(path, { ...options, onWarning: (message) => warnings.push(message) })) {
      writes = writes.concat(part.writes.map(({ key, value }) => [hex(key), value && hex(value)]));
      if (part.isLast) blocks.push([part.version, ...writes.splice(0)]);
    }
    return { blocks, warnings };
  } catch (error) {
    return { blocks, warnings, code: error.code, message: error.message.replace(path, 'FILE') };
  }
}

export const text = (string) => hex(utf8(string));
