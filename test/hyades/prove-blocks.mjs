// Run as a process of its own: proves keys at the versions in a file of questions, against the roots given there.
import { readFileSync } from 'node:fs';
import { Hyades, verifyExclusion, verifyInclusion } from '../../dist/index.js';

const [directory, questionsPath] = process.argv.slice(2);
const bytes = (hex) => Buffer.from(hex.replace(/^0x/, ''), 'hex');
const history = await Hyades.open({ directory });
const proved = [];
for (const { version, root, keys } of JSON.parse(readFileSync(questionsPath, 'utf8'))) {
  try {
    for (const [key, value] of keys) {
      const { proof } = await history.prove(bytes(key), { version });
      const isProved =
        value === null
          ? verifyExclusion(bytes(root), bytes(key), proof)
          : verifyInclusion(bytes(root), bytes(key), bytes(value), proof);
      if (!isProved) throw new Error(`${key} is not proved at version ${version}`);
    }
    proved.push(version);
  } catch (error) {
    if (error.code !== 'UNKNOWN_VERSION') throw error;
  }
}
await history.close();
console.log(JSON.stringify(proved));
