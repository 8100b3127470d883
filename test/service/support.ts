import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { serve } from '../../dist/server.js';
import { hex, Model, randomWrites, seededRandom, stage, utf8 } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { openStore } from '../support/stores.js';

export const ox = (bytes) => `0x${hex(bytes)}`;
export const keyOf = (index) => utf8(`key-${index}`);

/** A live store on disk, with the model and the trusted commit of each version. */
export async function openHistory(context, options = {}) {
  const directory = scratchDirectory();
  const state = await openStore(context, { directory, threads: 1, ...options });
  const models = [new Model(options.hash)];
  const commits = [];
  async function commit(...blocks) {
    for (const writes of blocks) {
      stage(state, writes);
      const { version } = await state.commit();
      models[version] = models[version - 1].clone().commit(version, writes);
      commits[version] = { version, root: models[version].root() };
    }
    await state.snapshot();
  }
  return { directory, state, models, commits, commit };
}

export function randomBlocks(seed, sizes, keyCount = 200) {
  const random = seededRandom(seed);
  return sizes.map((size) => randomWrites(random, size, keyCount));
}

export function puts(count, value) {
  return Array.from({ length: count }, (_, index) => ({ key: keyOf(index), value: utf8(`${value}-${index}`) }));
}

export async function startServer(directory, options = {}) {
  const server = await serve({ directory, port: 0, logger: false, ...options });
  onTestFinished(() => server.close());
  async function request(path, init = {}) {
    const response = await fetch(server.url + path, init);
    const text = await response.text();
    const isJson = text !== '' && response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
  }
  const post = (path, body) =>
    request(path, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
  const metric = async (name) => metricIn((await request('/metrics')).text, name);
  return { ...server, request, post, metric };
}

export function metricIn(text, name) {
  const line = text.split('\n').find((candidate) => candidate.startsWith(`${name} `));
  return line && Number(line.slice(name.length));
}

/** A plain server on loopback, which ends with the test. */
export async function listen(handler) {
  const server = createServer(handler);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * Stands before an honest server. `liar.lie(ask)` makes each answer; `ask(changes)` is the honest answer to the
 * request with those parameters changed, or dropped if undefined.
 */
export async function startLiar(honestUrl, headers = {}) {
  const liar = { url: '', lie: (ask) => ask() };
  liar.url = await listen(async (request, response) => {
    const ask = async (changes = {}) => {
      const url = new URL(request.url, honestUrl);
      for (const [name, value] of Object.entries(changes)) {
        if (value === undefined) url.searchParams.delete(name);
        else url.searchParams.set(name, value);
      }
      const answer = await fetch(url);
      if (!answer.ok) throw new Error(`The honest server refused: ${await answer.text()}`);
      return answer.json();
    };
    const body = JSON.stringify(await liar.lie(ask));
    response.writeHead(200, { 'access-control-allow-origin': '*', ...headers }).end(body);
  });
  return liar;
}
