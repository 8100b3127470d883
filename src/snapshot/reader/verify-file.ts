// Holds every byte of one file against a checksum, without regard to any other file.
import { readBlock, type Archive } from '../format/archive.js';
import { comparePlaces } from '../format/blocks.js';
import { describeFile, readContent, type ChainFile } from '../directory/file-description.js';
import { corruptFile } from '../format/faults.js';
import { readSection, sectionOf, type Footer } from '../format/footer.js';
import { Pacer } from '../../runtime/pacer.js';
import { addDigests, JOURNAL_STREAM, PAGE_PAYLOAD_BYTES, sealedLength } from '../format/pages.js';
import { ReadableFile } from '../directory/readable-file.js';

const READ_BYTES = 256 * PAGE_PAYLOAD_BYTES;

async function verifySnapshot(file: ReadableFile, footer: Footer, pacer: Pacer): Promise<void> {
  const fail = (problem: string): Error => corruptFile(file.path, problem);
  const checkPadding = (from: number, to: number): void => {
    if (to > from && file.read(from, to - from).some((byte) => byte !== 0)) throw fail('its padding is not zero');
  };
  let digest = 0;
  let end = 0;
  for (const stream of [JOURNAL_STREAM, ...footer.streams]) {
    const section = sectionOf(footer, stream);
    checkPadding(end, section.position);
    for (let from = 0; from < section.length; from += READ_BYTES) {
      digest = addDigests(digest, readSection(file, section, { from, to: from + READ_BYTES }, fail).digest);
      if (pacer.isDue) await pacer.pause();
    }
    end = section.position + sealedLength(section.length);
  }
  checkPadding(end, footer.bodyBytes);
  if (digest !== footer.digest) throw fail('its pages are not those that its footer was written for');
}

async function verifyArchive(file: ReadableFile, archive: Archive, pacer: Pacer): Promise<void> {
  for (const [index, entry] of archive.blocks.entries()) {
    const first = readBlock(file, archive, index).runs.at(0);
    if (!first || comparePlaces(first, entry) !== 0)
      throw corruptFile(file.path, `block ${index} is not where it is listed`);
    if (pacer.isDue) await pacer.pause();
  }
}

/** The file may have any name. Rejects with CORRUPT_FILE, MISSING_FILE or UNSUPPORTED_FORMAT. */
export async function verifyFile(path: string): Promise<ChainFile> {
  const file = new ReadableFile(path);
  try {
    const content = readContent(file);
    const pacer = new Pacer();
    await ('blocks' in content ? verifyArchive(file, content, pacer) : verifySnapshot(file, content, pacer));
    return describeFile(content);
  } finally {
    file.close();
  }
}
