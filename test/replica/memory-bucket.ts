import { setImmediate as turn } from 'node:timers/promises';
import { MissingObject, PassingFailure } from '../../dist/service/replica/bucket.js';

const CHUNK_BYTES = 1500;

/** An object store in memory. Each client's `onStep` runs before and after every request, and may throw. */
export class MemoryStore {
  objects = new Map();
  /** Chunks of uploads that have not finished. */
  uploads = new Set();
  revision = 0;

  get head() {
    return JSON.parse(this.objects.get('aldbaran-head').text);
  }

  set head(head) {
    this.put('aldbaran-head', JSON.stringify(head));
  }

  get names() {
    return [...this.objects.keys()].sort();
  }

  put(name, text, chunks = []) {
    this.objects.set(name, { text, chunks, revision: ++this.revision });
    return this.revision;
  }

  client(onStep = () => {}) {
    const { objects, uploads } = this;
    const request = async (kind, work) => {
      await turn();
      await onStep(kind);
      const result = work();
      await onStep(`${kind} done`);
      return result;
    };
    const entry = (name, remove) => ({ name, isWhole: name !== undefined, remove: () => request('remove', remove) });
    return {
      name: 'memory',
      readLabel: (name) =>
        request('label', () => ({ text: objects.get(name)?.text, revision: objects.get(name)?.revision ?? 0 })),
      swapLabel: (name, text, revision) =>
        request('swap', () => {
          if ((objects.get(name)?.revision ?? 0) !== revision) throw new PassingFailure('wrong last sequence');
          return this.put(name, text);
        }),
      write: async (name, text, content) => {
        const chunks = [];
        for await (const piece of content) {
          await request('chunk', () => {
            uploads.add(chunks);
            for (let i = 0; i < piece.length; i += CHUNK_BYTES)
              chunks.push(Buffer.from(piece.subarray(i, i + CHUNK_BYTES)));
          });
        }
        await request('write', () => uploads.delete(chunks) && this.put(name, text, chunks));
      },
      async *read(name) {
        const object = objects.get(name);
        for (let i = 0; !object || i < object.chunks.length; i++) {
          yield await request('read', () => {
            if (!object || objects.get(name) !== object) throw new MissingObject('memory', name);
            return object.chunks[i];
          });
        }
      },
      list: () =>
        request('list', () => [
          ...this.names.map((name) => entry(name, () => objects.delete(name))),
          ...[...uploads].map((chunks) => entry(undefined, () => uploads.delete(chunks))),
        ]),
      disconnect: async () => {},
    };
  }

  clone() {
    const copy = new MemoryStore();
    return Object.assign(copy, {
      objects: new Map(this.objects),
      uploads: new Set(this.uploads),
      revision: this.revision,
    });
  }
}
