import { expect, test } from 'vitest';
import * as verify from '../../dist/verify.js';
import { Model, utf8 } from '../support/model.js';
import { keyCase, witnessCase } from './cases.js';
import { stateOf } from './spec.js';

const [key, value, old] = ['key', 'new', 'old'].map(utf8);
const state = stateOf(new Model().commit(1, [{ key, value: old }]));
const put = witnessCase(state, { version: 2, writes: [{ key, value }] });
const remove = witnessCase(state, { version: 2, writes: [{ key }] });
const apply = (fields) => verify.applyWitness(state.root, put.built, { version: 2, writes: [{ key, ...fields }] });

test.for([
  {},
  { value: null },
  { value: undefined, receipt: old },
  { op: 'delete' },
  { type: 'del', was: old },
  { deleted: true },
  { index: 3, txHash: old },
  { before: old, after: undefined },
])('%o deletes', (fields) => expect(apply(fields)).toEqual(remove.expected));

test.for([{ op: 'put' }, { delete: false }, { version: 2 }, { index: 3, type: 'account', before: old }])(
  'a value with %o puts',
  (fields) => expect(apply({ value, ...fields })).toEqual(put.expected),
);

test.for([
  [{ val: value }, /has "val" and no "value"/],
  [{ Value: 'text' }, /has "Value" and no "value"/],
  [{ valueHash: value }, /has "valueHash"/],
  [{ before: old, after: value }, /has "after"/],
  [{ balance: value }, /has "balance"/],
  [{ type: 'put' }, /type is "put", but it has no value/],
  [{ value, op: 'DELETE' }, /op is "DELETE", but it has a value/],
  [{ value, isDelete: true }, /isDelete is true/],
  [{ value, version: 1 }, /all writes take the block's, 2/],
])('%o is refused', ([fields, message]) => expect(() => apply(fields)).toThrow(message));

test('options after the options are refused', () => {
  const { built } = keyCase(state, key);
  expect(() => verify.verifyKey(state.root, key, built, {}, { hash: 'sha256' })).toThrow(/no option "hash"/);
  expect(() => verify.hashKey(key, undefined, { hash: 'sha256' })).toThrow(/no option "hash"/);
  expect(() => verify.hashKey(key, new Map([['hash', 'sha256']]))).toThrow(/must be an object/);
});
