// The queries that the server answers: their parameters, their results and their descriptions.
import { PARTITION_COUNT } from '../../commitment/partitions.js';
import { resolveRange } from '../../proof/build.js';
import { MAX_CHUNK_ROWS } from '../../proof/chunk.js';
import { BLOCKS_PAGE_BYTES, PATHS } from '../protocol.js';
import type { Limits } from './limits.js';
import {
  BYTES,
  flagParameter,
  HASH,
  hashParameter,
  integerParameter,
  keyParameter,
  keysParameter,
  limitParameter,
  readParameters,
  required,
  VERSION,
  versionParameter,
  type Parameters,
  type Schema,
  type Values,
} from './parameters.js';
import { BINARY_TYPE, type StateChoice, type Query } from './query.js';
import { scanParameters, scanQueryOf } from './scan-route.js';

interface Description<P extends Parameters> {
  /** The OpenAPI operation, and the `route` label of the metrics. */
  name: string;
  path: string;
  summary: string;
  parameters: P;
  /** Keys may be too long for a URL. */
  takesPost?: boolean;
  result: Schema;
}

export interface Endpoint extends Description<Parameters> {
  read(given: unknown): Query;
}

function endpoint<P extends Parameters>(description: Description<P>, toQuery: (values: Values<P>) => Query): Endpoint {
  return { ...description, read: (given) => toQuery(readParameters(description.parameters, given)) };
}

export function objectOf(always: Record<string, Schema>, sometimes: Record<string, Schema> = {}): Schema {
  return { type: 'object', properties: { ...always, ...sometimes }, required: Object.keys(always) };
}

export function orNull(schema: Schema, description: string): Schema {
  return { ...schema, type: [schema.type, 'null'], description };
}

function listOf(items: Schema, description: string): Schema {
  return { type: 'array', items, description };
}

const COMMIT = { version: VERSION, root: HASH };
const PROVED = { ...COMMIT, proof: BYTES };
const VALUE = orNull(BYTES, 'null if the key is absent.');

const AT = {
  version: versionParameter('By default the newest.'),
  root: hashParameter('The root that the version must have. With both given, the answer may be cached for good.'),
};
const WITH_VALUES = { values: flagParameter('Also send what the hashes in the proof stand for.') };

const BOUNDS = {
  start: hashParameter('The lowest key hash, inclusive.'),
  end: hashParameter('The highest key hash, inclusive.'),
};
const NEXT = { next: orNull(HASH, 'The `start` of the next page.') };

const BETWEEN = {
  from: required(versionParameter('The version to compare with.')),
  fromRoot: hashParameter('The root that `from` must have.'),
  to: AT.version,
  toRoot: hashParameter('The root that `to` must have.'),
};
const PROVED_BETWEEN = { oldVersion: VERSION, oldRoot: HASH, ...PROVED };
const CHANGES = {
  changes: listOf(objectOf({ key: BYTES, before: VALUE, after: VALUE }), 'In the order of key hashes.'),
};

function statesBetween({ from, fromRoot, to, toRoot }: Values<typeof BETWEEN>): StateChoice[] {
  return [
    { version: from, root: fromRoot },
    { version: to, root: toRoot },
  ];
}

function listingEndpoints({ maxVersions }: Limits): Endpoint[] {
  return [
    endpoint(
      {
        name: 'versions',
        path: PATHS.versions,
        summary: 'A page of the versions held, ascending',
        parameters: {
          from: versionParameter('The lowest version to list.'),
          to: versionParameter('The highest version to list.'),
          limit: limitParameter(maxVersions, 'versions'),
        },
        result: objectOf({
          versions: listOf(objectOf({ ...COMMIT, isSnapshot: { type: 'boolean' } }), 'A snapshot needs no rebuild.'),
          next: orNull(VERSION, 'The `from` of the next page.'),
        }),
      },
      ({ from = 0, to = Infinity, limit }) => ({ kind: 'versions', from, to, limit }),
    ),
    endpoint(
      {
        name: 'root',
        path: PATHS.root,
        summary: "A version's root, and the name of the hash suite",
        parameters: AT,
        result: objectOf({ ...COMMIT, hash: { type: 'string' } }),
      },
      (state) => ({ kind: 'root', states: [state] }),
    ),
  ];
}

function keyEndpoints({ maxKeys }: Limits): Endpoint[] {
  const byKey = { parameters: { key: keyParameter(), ...AT }, takesPost: true };
  return [
    endpoint(
      {
        name: 'value',
        path: PATHS.value,
        summary: "A key's value, without a proof",
        ...byKey,
        result: objectOf({ ...COMMIT, value: VALUE }),
      },
      ({ key, version, root }) => ({ kind: 'value', states: [{ version, root }], key }),
    ),
    endpoint(
      {
        name: 'proveKey',
        path: PATHS.key,
        summary: "A key's value, with the proof of its inclusion or exclusion",
        ...byKey,
        result: objectOf({ ...PROVED, value: VALUE }),
      },
      ({ key, version, root }) => ({ kind: 'key', states: [{ version, root }], key }),
    ),
    endpoint(
      {
        name: 'proveMany',
        path: PATHS.many,
        summary: 'One proof for several keys',
        parameters: { keys: keysParameter(maxKeys), ...AT, ...WITH_VALUES },
        takesPost: true,
        result: objectOf(PROVED, { values: listOf(VALUE, 'In the order of the keys.') }),
      },
      ({ keys, version, root, values }) => ({ kind: 'many', states: [{ version, root }], keys, hasValues: values }),
    ),
  ];
}

function sweepEndpoints({ maxRangeLeaves, maxChanges }: Limits): Endpoint[] {
  return [
    endpoint(
      {
        name: 'proveRange',
        path: PATHS.range,
        summary: 'A page of a range of key hashes, with the proof that it leaves nothing out',
        parameters: {
          ...BOUNDS,
          limit: limitParameter(maxRangeLeaves, 'leaves'),
          ...AT,
          ...WITH_VALUES,
        },
        result: objectOf(
          { ...PROVED, ...NEXT },
          { entries: listOf(objectOf({ key: BYTES, value: BYTES }), 'In the order of key hashes.') },
        ),
      },
      ({ version, root, values, ...range }) => ({
        kind: 'range',
        states: [{ version, root }],
        range: resolveRange(range),
        hasValues: values,
      }),
    ),
    endpoint(
      {
        name: 'proveChanges',
        path: PATHS.changes,
        summary: `The proof of all that differs between two versions, up to ${maxChanges} keys`,
        parameters: {
          ...BETWEEN,
          ...WITH_VALUES,
        },
        result: objectOf(PROVED_BETWEEN, CHANGES),
      },
      (given) => ({ kind: 'changes', states: statesBetween(given), hasValues: given.values }),
    ),
    endpoint(
      {
        name: 'proveChangePage',
        path: PATHS.changePage,
        summary: 'A page of what differs between two versions, with the proof that it leaves nothing out',
        parameters: {
          ...BETWEEN,
          ...BOUNDS,
          limit: limitParameter(Math.max(maxChanges, 1), 'changes'),
          ...WITH_VALUES,
        },
        result: objectOf({ ...PROVED_BETWEEN, ...NEXT }, CHANGES),
      },
      ({ start, end, limit, values, ...between }) => ({
        kind: 'changePage',
        states: statesBetween(between),
        range: resolveRange({ start, end, limit }),
        hasValues: values,
      }),
    ),
  ];
}

function scanEndpoint({ maxRangeLeaves }: Limits): Endpoint {
  const limit = { type: 'integer', description: 'The `limit` to verify with. Large rows lower it.' };
  const complete = { type: 'boolean', description: 'False if the range goes on after the last row.' };
  return endpoint(
    {
      name: 'proveScan',
      path: PATHS.scan,
      summary: "A page of a table's rows in key order, with the proof that it leaves nothing out",
      parameters: { ...scanParameters(maxRangeLeaves), ...AT },
      takesPost: true,
      result: objectOf(
        { ...PROVED, limit, complete },
        { entries: listOf(objectOf({ key: BYTES, value: BYTES }), 'In the order of the scan.') },
      ),
    },
    ({ version, root, ...scan }) => ({ ...scanQueryOf(scan), states: [{ version, root }] }),
  );
}

function chunkEndpoint({ maxRangeLeaves }: Limits): Endpoint {
  return endpoint(
    {
      name: 'chunk',
      path: PATHS.chunk,
      summary: 'A chunk of a state for `aldbaran sync`: keys, values and the proof that it leaves nothing out',
      parameters: { ...BOUNDS, limit: limitParameter(Math.min(maxRangeLeaves, MAX_CHUNK_ROWS), 'leaves'), ...AT },
      result: { content: { [BINARY_TYPE]: { schema: { type: 'string', format: 'binary' } } } },
    },
    ({ version, root, ...range }) => ({ kind: 'chunk', states: [{ version, root }], range: resolveRange(range) }),
  );
}

function blocksEndpoint({ maxVersions, maxAnswerBytes }: Limits): Endpoint {
  const writes = listOf(objectOf({ key: BYTES, value: orNull(BYTES, 'null for a delete.') }), 'Each key once.');
  const next = objectOf({ from: VERSION, partition: { type: 'integer' } });
  return endpoint(
    {
      name: 'blocks',
      path: PATHS.blocks,
      summary: "A page of each version's writes, without a proof: committing them gives the roots",
      parameters: {
        from: required(versionParameter('The lowest version.')),
        to: versionParameter('The highest version.'),
        partition: integerParameter(0, PARTITION_COUNT - 1, 0, 'Where to go on within the block of `from`.'),
        limit: limitParameter(maxVersions, 'blocks'),
        bytes: integerParameter(1, BLOCKS_PAGE_BYTES, BLOCKS_PAGE_BYTES, 'About how many bytes of keys and values.'),
      },
      result: objectOf({
        blocks: listOf(objectOf({ ...COMMIT, writes }), 'Ascending. The last goes on if `next.from` is its version.'),
        next: orNull(next, 'The parameters of the next page.'),
        newest: orNull(VERSION, 'The newest version that the server has.'),
      }),
    },
    // A page may pass `bytes` by one partition, which must fit the limit too.
    ({ to = Infinity, bytes, ...rest }) => ({
      kind: 'blocks',
      to,
      bytes: Math.min(bytes, Math.ceil(maxAnswerBytes / 2) || 1),
      ...rest,
    }),
  );
}

export function endpointsFor(limits: Limits): Endpoint[] {
  return [
    ...listingEndpoints(limits),
    ...keyEndpoints(limits),
    ...sweepEndpoints(limits),
    scanEndpoint(limits),
    chunkEndpoint(limits),
    blocksEndpoint(limits),
  ];
}
