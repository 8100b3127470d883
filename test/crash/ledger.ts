// What the writer's reports oblige the store to hold, by the naive model.
import assert from 'node:assert/strict';
import { hex, Model } from '../support/model.js';
import { blockOf, keyNames } from './blocks.js';

const roots = new WeakMap();

export function rootOf(model) {
  if (!roots.has(model)) roots.set(model, hex(model.root()));
  return roots.get(model);
}

export class Ledger {
  /** `commits` are { version, seed, model, isPromised }, oldest first. The store must reach `durable`. */
  branch = { commits: [], durable: 0 };
  /** The branch before a rollback that has not resolved. */
  former;
  #unresolved = new Map();
  #rollbackTarget;

  constructor(hash) {
    this.hash = hash;
    this.names = keyNames(hash);
  }

  #modelAfter(blocks) {
    const model = this.branch.commits.at(-1)?.model.clone() ?? new Model(this.hash);
    for (const { version, seed } of blocks) model.commit(version, blockOf(seed, this.names));
    return model;
  }

  /** Takes in one report, and holds any root in it against the model. */
  note({ type, version, seed, root, blocks, versions }) {
    const { commits, durable } = this.branch;
    switch (type) {
      case 'opened': {
        const newest = commits.at(-1);
        const expected = { version: newest?.version, root: newest && rootOf(newest.model) };
        return assert.deepEqual({ version, root }, expected, 'the writer resumed elsewhere than the reader');
      }
      case 'commit':
        commits.push({ version, model: this.#modelAfter([{ version, seed }]), isPromised: true });
        return void this.#unresolved.set(seed, commits.at(-1).model);
      case 'committed':
        return assert.equal(root, rootOf(this.#unresolved.get(seed)), 'a commit gave a wrong root');
      case 'viewRoot':
        return assert.equal(root, rootOf(this.#modelAfter(blocks)), 'a view gave a wrong root');
      case 'durable':
        return void (this.branch.durable = Math.max(durable, version ?? 0));
      case 'forgo':
        for (const commit of commits) if (versions.includes(commit.version)) commit.isPromised = false;
        return;
      case 'rollback':
        this.former = this.branch;
        this.branch = { commits: commits.filter((commit) => commit.version <= version), durable: version };
        return void (this.#rollbackTarget = this.branch.commits.at(-1));
      case 'rolledBack':
        this.former = undefined;
        return assert.equal(root, rootOf(this.#rollbackTarget.model), 'a rollback gave a wrong root');
    }
  }

  /** `listed` maps each version in the files to its root. They must show one branch, which the ledger then follows. */
  settle(listed) {
    const newest = Math.max(0, ...listed.keys());
    const branches = this.former ? [this.branch, this.former] : [this.branch];
    const faults = branches.map((branch) => faultOf(branch, listed, newest));
    const found = branches[faults.indexOf(undefined)];
    assert(found, faults.join('; without the rollback, '));
    const commits = found.commits.filter(({ version }) => version <= newest);
    for (const commit of commits) commit.isPromised = listed.has(commit.version);
    this.branch = { commits, durable: newest };
    this.former = undefined;
    this.#unresolved.clear();
  }
}

function faultOf({ commits, durable }, listed, newest) {
  if (newest < durable) return `version ${durable} was durable, but the store ends at ${newest}`;
  for (const [version, root] of listed) {
    const commit = commits.find((candidate) => candidate.version === version);
    if (!commit) return `version ${version} is listed, but is not on the branch`;
    if (root !== rootOf(commit.model)) return `version ${version} has a wrong root`;
  }
  const lost = commits.find(({ version, isPromised }) => isPromised && version <= newest && !listed.has(version));
  return lost && `version ${lost.version} should be retained, but is not listed`;
}
