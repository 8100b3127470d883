import { Option, type Command } from 'commander';
import { ProofError, typeError } from '../../errors.js';
import { hashOption, jsonOption, parseHash } from '../options.js';
import { toHex } from '../../runtime/hex.js';
import { note, print, toJson } from '../../terminal/output.js';
import { argumentToBytes, spellingOption } from '../spelling.js';
import { rangeOption } from '../store.js';
import { addScanOptions, type ScanOptions, scanRangeOf, storeKeyOf } from '../tables.js';
import type { Expectations } from '../verdict.js';

interface VerifyFlags extends Omit<Expectations, 'askedKeys' | 'expectedValue' | 'scan'>, ScanOptions {
  key?: string[];
  value?: string;
  json?: boolean;
}

const KEY_OPTIONS = ['key', 'value', 'absent'];
const RANGE_OPTIONS = ['start', 'end', 'complete'];

function readExpectations(options: VerifyFlags): Expectations {
  const askedKeys = (options.key ?? []).map((text) => storeKeyOf(text, options));
  const scan = scanRangeOf(options);
  if (scan && askedKeys.length > 0) throw typeError('expect either --key or a range of the table');
  if (options.table !== undefined && (options.start ?? options.end ?? options.oldRoot))
    throw typeError('--start, --end and --old-root are for the whole state, and not for a table');
  if (options.absent && askedKeys.length === 0) throw typeError('--absent needs --key');
  if (options.value === undefined) return { ...options, askedKeys, scan };
  if (askedKeys.length !== 1) throw typeError('--value needs one --key');
  return { ...options, askedKeys, expectedValue: argumentToBytes(options.value, 'value', options.values) };
}

async function verify(path: string, options: VerifyFlags, command: Command): Promise<void> {
  const expected = readExpectations(options);
  if (command.args.length === 0 && process.stdin.isTTY) throw typeError('name a proof file, or pipe a proof in');
  const [{ readProofFile }, { judge }] = await Promise.all([import('../proof-file.js'), import('../verdict.js')]);
  const file = await readProofFile(path);
  try {
    const { result, lines } = judge(file, expected);
    if (options.json) return print(toJson({ valid: true, kind: file.kind, root: options.root, ...result }));
    for (const line of lines) print(line);
    note(`verified against ${toHex(options.root)}`);
  } catch (error) {
    if (!(error instanceof ProofError)) throw error;
    const claimsOtherSuite = (file.hash === 'blake2s' || file.hash === 'sha256') && file.hash !== options.hash;
    const reason =
      error.message + (claimsOtherSuite ? `; if your root is a ${file.hash} one, pass --hash ${file.hash}` : '');
    if (options.json) print(toJson({ valid: false, reason }));
    throw new ProofError(`not verified: ${reason}`);
  }
}

export function addVerifyCommand(program: Command): void {
  const command = program
    .command('verify')
    .summary('check a proof against a root that you trust')
    .description('Prints what a proof shows, or exits with 1. The roots and the hash suite never come from the proof.')
    .argument('[file]', 'what `aldbaran prove` printed; - for stdin', '-')
    .requiredOption('--root <hash>', 'the root that you trust', parseHash)
    .addOption(hashOption("that root's hash suite").default('blake2s'))
    .addOption(jsonOption())
    .optionsGroup('Keys:')
    .option('--key <key>', 'fail unless the proof covers this key; repeatable', (key, keys: string[] = []) => [
      ...keys,
      key,
    ])
    .option('--value <value>', 'fail unless the key holds this value')
    .addOption(new Option('--absent', 'fail unless the keys are absent').conflicts('value'))
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .optionsGroup('A range:')
    .addOption(rangeOption('start').conflicts(KEY_OPTIONS))
    .addOption(rangeOption('end').conflicts(KEY_OPTIONS))
    .addOption(new Option('--complete', 'fail unless the proof covers the whole range').conflicts(KEY_OPTIONS))
    .optionsGroup('Changes:')
    .addOption(
      new Option('--old-root <hash>', 'the root that you trust for the old version')
        .argParser(parseHash)
        .conflicts([...KEY_OPTIONS, ...RANGE_OPTIONS]),
    )
    .action(verify);
  addScanOptions(command, 'fail unless the proof is of this table, and of exactly the range that is given below');
}
