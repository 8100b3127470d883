import { ByteWriter } from '../../commitment/varint.js';

/** A message within another is its bytes. */
export type Field = number | boolean | Uint8Array | readonly Uint8Array[] | undefined;

const [VARINT, LENGTH_DELIMITED] = [0, 2];

/** A proto3 message from its fields by number. Defaults are left out, as the reference encoders do. */
export function encodeMessage(fields: Record<number, Field>): Uint8Array {
  const writer = new ByteWriter();
  for (const [number, field] of Object.entries(fields)) {
    if (!field) continue;
    if (typeof field !== 'object') {
      writer.varint(8 * Number(number) + VARINT);
      writer.varint(Number(field));
      continue;
    }
    for (const bytes of ArrayBuffer.isView(field) ? [field] : field) {
      if (bytes.length === 0) continue;
      writer.varint(8 * Number(number) + LENGTH_DELIMITED);
      writer.varint(bytes.length);
      writer.bytes(bytes);
    }
  }
  return writer.finish();
}
