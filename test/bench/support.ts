/** Packed rows as the model's writes. */
export function writesOf({ keys, keySize, values, valueSize, deletes }) {
  return Array.from(deletes, (isDelete, row) => ({
    key: keys.slice(row * keySize, (row + 1) * keySize),
    value: isDelete ? undefined : values.slice(row * valueSize, (row + 1) * valueSize),
  }));
}
