// Says what a JSON object is that is no row, and how to make rows of it.
import { membersOf } from '../input/json.js';
import { InputProblem } from '../input/problems.js';
import { listNames, missingColumn } from './columns.js';
import type { ChangeFileOptions } from './rows.js';

/** Of Ethereum's clients, and of Cosmos. */
const GENESIS_MEMBERS = ['alloc', 'app_state', 'genesis', 'genesis_time'];

const jqPath = (name: string): string => (/^[a-z_]\w*$/i.test(name) ? `.${name}` : `.[${JSON.stringify(name)}]`);

/** For the first object of a file, or as much of it as was read, if it has no key. */
export function notARow(json: string, options: ChangeFileOptions): InputProblem {
  const members = membersOf(json);
  const names = members.map(([name]) => name);
  if (members.some(([name, value]) => GENESIS_MEMBERS.includes(name) && /^[{"]/.test(value))) {
    return new InputProblem(
      `this is a genesis file (${listNames(names)}) and not a list of rows. Which bytes stand for an account is ` +
        'your choice, so convert it first, as "Loading a genesis file" in docs/cli.md shows',
    );
  }
  const problem = missingColumn('key', names, options);
  const list = members.find(([, value]) => /^\[\s*\{/.test(value))?.[0];
  if (list !== undefined) {
    const version = names.includes('version') ? '{version} + ' : '';
    problem.message += `, or if this object wraps the rows, unwrap them with jq -c '${version}${jqPath(list)}[]'`;
  } else if (options.key === undefined) {
    problem.message += `, or if this object maps keys to values, make rows of it with jq -c 'to_entries[]'`;
  }
  return problem;
}
