// A page of the feed of blocks, within the server's limits.
import { readPart } from '../../hyades/feed/parts.js';
import { blocksFrom } from '../../hyades/feed/sources.js';
import type { Budget, Steps } from '../../hyades/reader.js';
import { toHex } from '../../runtime/hex.js';
import { RowCursor } from '../../snapshot/format/rows.js';
import type { Chain } from '../../snapshot/reader/chain.js';
import { newestCommit } from '../../snapshot/reader/versions.js';
import type { BlocksQuery } from './query.js';

/** The rows' hex is made in one call, and each key and value is a slice of it. */
function writesJson(rows: Uint8Array): string {
  const hex = Buffer.from(rows.buffer, rows.byteOffset, rows.length).toString('hex');
  const row = new RowCursor();
  let text = '';
  for (let at = 0; at < rows.length; at = row.end) {
    const { keyStart, valueStart, valueLength, end } = row.moveTo(rows, at);
    const value = valueLength < 0 ? 'null' : `"0x${hex.slice(2 * valueStart, 2 * end)}"`;
    text += `${at > 0 ? ',' : ''}{"key":"0x${hex.slice(2 * keyStart, 2 * valueStart)}","value":${value}}`;
  }
  return `[${text}]`;
}

/** Returns its JSON, all of one branch. */
export function* pageOfBlocks(chain: Chain, query: BlocksQuery, budget: Budget): Steps<string> {
  const { from, to, limit } = query;
  for (;;) {
    const { branch } = chain.catalog;
    const blocks: string[] = [];
    let next: { from: number; partition: number } | null = null;
    let bytes = 0;
    let readBytes = 0;
    const onRead = (count: number): void => {
      budget.onTouch?.((readBytes += count));
      budget.spendHashing(count);
    };
    for (const source of blocksFrom(chain, from, to)) {
      const { version, root } = source.commit;
      const journalBytes = source.commit.journalEnd - source.journalStart;
      // Only a page's first block may outgrow it.
      if (blocks.length === limit || (blocks.length > 0 && bytes + journalBytes > query.bytes)) {
        next = { from: version, partition: 0 };
        break;
      }
      budget.spendSteps(1);
      const partition = version === from ? query.partition : 0;
      const part = readPart(chain, source, { partition, bytes: query.bytes, onRead });
      budget.spendAnswer(part.rows.length);
      bytes += journalBytes;
      blocks.push(`{"version":${version},"root":"${toHex(root)}","writes":${writesJson(part.rows)}}`);
      if (part.next === undefined) continue;
      next = { from: version, partition: part.next };
      break;
    }
    const newest = newestCommit(chain)?.commit.version ?? null;
    chain.refresh();
    if (chain.catalog.branch === branch)
      return `{"blocks":[${blocks}],"next":${JSON.stringify(next)},"newest":${newest}}`;
    yield;
  }
}
