import { InputProblem } from './problems.js';

/** Strings are cheap to parse; millions of brackets or commas would exhaust the heap. */
const MAX_STRUCTURE_LENGTH = 2 ** 20;

function endOfString(json: string, opening: number): number {
  for (let at = opening + 1; at < json.length; at++) {
    if (json[at] === '\\') at++;
    else if (json[at] === '"') return at + 1;
  }
  return json.length;
}

/** Each stretch outside quotes, with the quoted string that follows it. */
function* stretches(json: string): Generator<[structure: string, quoted: string]> {
  for (let start = 0; start < json.length;) {
    const opening = json.indexOf('"', start);
    if (opening < 0) return yield [json.slice(start), ''];
    const end = endOfString(json, opening);
    yield [json.slice(start, opening), json.slice(opening, end)];
    start = end;
  }
}

function checkStructure(json: string): void {
  let length = 0;
  for (const [structure] of stretches(json)) {
    if ((length += structure.length + 1) <= MAX_STRUCTURE_LENGTH) continue;
    const message = `the JSON has more than ${MAX_STRUCTURE_LENGTH} characters outside its strings`;
    throw new InputProblem(message, { code: 'TOO_LARGE' });
  }
}

export function parseObject(json: string, advice: string): Record<string, unknown> {
  if (json.length > MAX_STRUCTURE_LENGTH) checkStructure(json);
  let parsed: unknown;
  try {
    parsed = JSON.parse(json);
  } catch (error) {
    throw new InputProblem(`not valid JSON (${(error as Error).message}); ${advice}`);
  }
  if (typeof parsed === 'object' && parsed && !Array.isArray(parsed)) return parsed as Record<string, unknown>;
  throw new InputProblem(`not a JSON object; ${advice}`);
}

/** Parses a valid object again, with each number as the string of its digits, which JSON.parse would round. */
export function parseKeepingDigits(json: string): Record<string, unknown> {
  let respelled = '';
  for (const [structure, quoted] of stretches(json)) respelled += structure.replace(/-?\d[\d.e+-]*/gi, '"$&"') + quoted;
  return JSON.parse(respelled) as Record<string, unknown>;
}
