// CometBFT's calls, on a store. A block's height is its version, and its app hash is the root. The genesis is version 0.
import { open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Hyades, Pleiades } from 'aldbaran';
import { answerQuery } from './queries.mjs';
import { decode, electValidators, execute, writeGenesis } from './rules.mjs';
import { listSnapshots, loadChunk, Restore } from './state-sync.mjs';

const STORE_OPTIONS = {
  // ICS-23 knows no other.
  hash: 'sha256',
  keepValues: true,
  // A commit's flush then writes its rows alone.
  journalEvery: { versions: 1 },
  retain: { versions: 10_000 },
};

export class Application {
  #directory;
  #incomingDirectory;
  #snapshotInterval;
  #state;
  #history;
  /** The block that has been executed, and awaits its commit. */
  #block;
  /** The newest state with the transactions of the mempool, so that one may follow another of its sender. */
  #pending;
  #restore;

  static async open(home, { snapshotInterval }) {
    const application = new Application();
    application.#directory = join(home, 'state');
    application.#incomingDirectory = join(home, 'incoming-state');
    application.#snapshotInterval = snapshotInterval;
    await application.#openStore();
    return application;
  }

  async #openStore() {
    this.#state = await Pleiades.open({ ...STORE_OPTIONS, directory: this.#directory });
    this.#history = await Hyades.open({ directory: this.#directory, hash: STORE_OPTIONS.hash });
    this.#pending = undefined;
  }

  async close() {
    await this.#restore?.close();
    await this.#history.close();
    await this.#state.close();
  }

  /** After a crash, CometBFT sends again the blocks that follow this height. */
  info() {
    const { version = 0, root } = this.#state.latest ?? {};
    return { data: 'bank', appVersion: 1, lastBlockHeight: version, lastBlockAppHash: version > 0 ? root : undefined };
  }

  /** It comes again at each start until the first block is committed. */
  async initChain({ chainId, validators, appState }) {
    if (!this.#state.latest) {
      const genesis = this.#state.view({ version: 0 });
      const { balances } = (appState.length > 0 && JSON.parse(Buffer.from(appState))) || {};
      writeGenesis(genesis, { chainId, validators, balances });
      electValidators(genesis);
      await genesis.commit();
      await this.#state.flush();
    }
    const elected = Array.from(this.#state.table('active').scan(), ({ key, value }) => ({
      pubKey: { ed25519: key },
      power: Number(decode(value)),
    }));
    return { validators: elected, appHash: this.#state.latest.root };
  }

  checkTx({ tx }) {
    if (!this.#state.latest) return { code: 1, log: 'the node has no state yet' };
    return execute((this.#pending ??= this.#state.view()), tx);
  }

  prepareProposal({ txs, maxTxBytes }) {
    // In a block, each has a tag and a length before it.
    let room = maxTxBytes;
    return { txs: txs.filter((tx) => (room -= tx.length + 3) >= 0) };
  }

  async finalizeBlock({ height, txs }) {
    this.#block?.discard();
    const block = (this.#block = this.#state.view({ version: height }));
    const txResults = txs.map((tx) => execute(block, tx));
    return { txResults, validatorUpdates: electValidators(block), appHash: await block.root() };
  }

  async commit() {
    // The commit makes every other view stale. CometBFT checks the mempool's transactions again after it.
    this.#pending = undefined;
    await this.#block.commit();
    await this.#state.flush();
    return {};
  }

  async query(request) {
    let pinned;
    try {
      // The pin keeps a value and its proof together, though the next block may be committed between them.
      const state = request.height
        ? await this.#history.at({ version: request.height })
        : (pinned = await this.#state.pin());
      return { height: state.version, ...(await answerQuery(state, request)) };
    } catch (error) {
      return { code: 1, log: error.message };
    } finally {
      pinned?.release();
    }
  }

  async listSnapshots() {
    const [newest = 0, { keys: keyCount }] = [this.#state.durableVersion, this.#state.stats()];
    return { snapshots: await listSnapshots(this.#history, { newest, keyCount, interval: this.#snapshotInterval }) };
  }

  async loadSnapshotChunk(request) {
    return { chunk: await loadChunk(this.#history, this.#state.stats().keys, request) };
  }

  /** The state arrives beside the store, which stays open, and empty, until all of it is there. */
  async offerSnapshot(request) {
    if (this.#state.latest) return { result: 'ABORT' };
    await this.#restore?.close();
    await rm(this.#incomingDirectory, { recursive: true, force: true });
    this.#restore = await Restore.begin(this.#incomingDirectory, request);
    return { result: this.#restore ? 'ACCEPT' : 'REJECT' };
  }

  async applySnapshotChunk(request) {
    const outcome = await this.#restore.add(request);
    if (outcome === 'bad') return { result: 'RETRY', refetchChunks: [request.index], rejectSenders: [request.sender] };
    if (outcome === 'done') {
      await this.close();
      await rm(this.#directory, { recursive: true });
      await rename(this.#incomingDirectory, this.#directory);
      // From the answer on, CometBFT counts on this state even after a power cut.
      const home = await open(dirname(this.#directory));
      await home.sync().finally(() => home.close());
      await this.#openStore();
    }
    return { result: 'ACCEPT' };
  }

  // A refused transaction changes nothing, so any block will do. The chain has no vote extensions.
  processProposal = () => ({ status: 'ACCEPT' });
  verifyVoteExtension = () => ({ status: 'ACCEPT' });
  extendVote = () => ({});
  echo = (request) => request;
  flush = () => ({});
}
