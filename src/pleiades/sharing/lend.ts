import { AldbaranError } from '../../errors.js';
import type { LiveBase } from '../base.js';
import { NativeLeafSource } from '../reading/native-leaves.js';
import { rollbackUnderWay } from '../reading/reads.js';
import { type Tray, releaseAll } from '../staging/tray.js';
import type { State } from '../state.js';
import { type Handle, HANDLE_KIND } from './handle.js';

export interface Loan {
  readonly handle: Handle;
  /** Reads by the handle fail from now on. It does nothing the second time. */
  end(): void;
}

/**
 * Lends a base with the views on it. With kept values, the shards build their state and nobody indexes their writes. A value
 * in a file cannot be had that way before it is written, so such a store lends the writes themselves.
 */
export function lend(base: LiveBase, version: number, stateOfViews: () => State, writesOfViews: () => Tray[]): Loan {
  const { leafSource, recorder, settings } = base.engine;
  if (!(leafSource instanceof NativeLeafSource)) {
    throw new AldbaranError('UNSUPPORTED', 'share() needs the native back end, whose trees other threads can read');
  }
  if (base.ground.afterRollback) throw rollbackUnderWay();
  const isInFiles = recorder !== undefined && !settings.keepValues;
  const { state, trays } = isInFiles ? base.started() : { state: stateOfViews(), trays: [] };
  const held = isInFiles ? [...trays, ...writesOfViews()].map((tray) => tray.hold()) : [];
  const leaves = leafSource.ofHeld(state.hold());
  const tickets = (isInFiles && state.placeTickets) || leaves.tickets;
  const handle: Handle = {
    kind: HANDLE_KIND,
    ...leafSource.address,
    name: leaves.name,
    version,
    tickets,
    keepsValues: settings.keepValues,
  };
  if (isInFiles) {
    const { directory, recent, newestSequence, writer } = recorder;
    const buffers = held.map(({ buffer }) => buffer);
    const drafts = writer.lendDrafts();
    handle.files = { directory, version: base.version ?? 0, recent: [...recent], newestSequence, drafts, buffers };
  }
  const end = (): void => {
    if (!base.loans.delete(loan)) return;
    leaves.close();
    state.release();
    releaseAll(held);
  };
  const loan = { handle, end };
  base.loans.add(loan);
  return loan;
}
