export function integerFrom(variable, fallback) {
  const text = process.env[variable] ?? String(fallback);
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${variable} must be a positive integer, got "${text}"`);
  return Number(text);
}
