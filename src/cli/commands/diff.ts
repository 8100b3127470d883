import type { Command } from 'commander';
import { directoryOption, jsonOption, parseVersion } from '../options.js';
import { changeSign, spell, spellingOption, type SpellingOptions } from '../spelling.js';
import { printAll, withHistory, type StoreOptions } from '../store.js';

async function diff(from: number, to: number, options: StoreOptions & SpellingOptions): Promise<void> {
  await withHistory(options.dir, (history) =>
    printAll('Comparing', history.diff(from, to), options, ({ key, before, after }) => {
      const values = [before, after].flatMap((value) => (value ? [spell(value, options.values)] : []));
      return [{ key, before, after }, [changeSign(before, after), spell(key, options.keys), ...values].join('\t')];
    }),
  );
}

export function addDiffCommand(program: Command): void {
  program
    .command('diff')
    .summary('list the keys that differ between two versions')
    .description('Lists "+ KEY VALUE", "- KEY OLD" and "~ KEY OLD NEW", separated by tabs, in the order of key hashes.')
    .argument('<from>', 'a version', parseVersion)
    .argument('<to>', 'another version', parseVersion)
    .addOption(directoryOption())
    .addOption(spellingOption('key'))
    .addOption(spellingOption('value'))
    .addOption(jsonOption())
    .action(diff);
}
