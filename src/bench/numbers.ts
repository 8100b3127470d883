const SIGNIFICANT = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3, notation: 'compact' });

/** A size, as a power of two where it is one. */
export function formatCount(count: number): string {
  const exponent = Math.log2(count);
  return count > 32 && Number.isInteger(exponent) ? `2^${exponent}` : String(count);
}

/** A measured value, to three digits. */
export function formatValue(value: number): string {
  return (Math.abs(value) < 10_000 ? SIGNIFICANT : COMPACT).format(value);
}
