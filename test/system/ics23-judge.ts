// The reference library, github.com/cosmos/ics23/go, as a function.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { encodeIcs23Spec } from '../../dist/ics23.js';
import { scratchDirectory } from '../support/scratch.js';

export const base64 = (bytes) => bytes && Buffer.from(bytes).toString('base64');

export function judge(claims) {
  const binary = join(scratchDirectory(), 'judge');
  const cwd = fileURLToPath(new URL('ics23-judge', import.meta.url));
  execFileSync('go', ['build', '-buildvcs=false', '-o', binary, '.'], { cwd });
  const encoded = claims.map(({ root, key, value, proof }) => ({
    root: base64(root),
    key: base64(key),
    value: base64(value),
    proof: base64(proof),
  }));
  const input = JSON.stringify({ spec: base64(encodeIcs23Spec()), claims: encoded });
  return JSON.parse(execFileSync(binary, { input, encoding: 'utf8', maxBuffer: Infinity }));
}
