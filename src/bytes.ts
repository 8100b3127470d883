// The type of the bytes that calls return. It is apart from results.ts, which TypeScript reads only from 5.2 on.

/** `Uint8Array<ArrayBuffer>`, which `crypto.subtle`, `Response` and `Blob` take, spelt so that TypeScript before 5.7 reads it. */
export type Bytes = ReturnType<typeof Uint8Array.of>;

/** A result as a call returns it: each `Uint8Array` in it is the caller's own, and none is in shared memory. */
export type Owned<T> = T extends Uint8Array ? Bytes : T extends object ? { [Field in keyof T]: Owned<T[Field]> } : T;
