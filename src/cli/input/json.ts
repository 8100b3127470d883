import { InputProblem } from './problems.js';

/** Strings are cheap to parse; millions of brackets or commas would exhaust the heap. */
export const MAX_STRUCTURE_LENGTH = 2 ** 20;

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

/** An object's members as they are written, which JSON.parse would round or merge. The last one may be cut short. */
export function membersOf(json: string): [name: string, value: string][] {
  const members: [string, string][] = [];
  let [depth, start, colon] = [0, 0, 0];
  const endMember = (end: number): void => {
    if (colon > start) members.push([nameIn(json.slice(start + 1, colon)), json.slice(colon + 1, end).trim()]);
    start = end;
  };
  for (let at = 0; at < json.length; at++) {
    const sign = json[at];
    if (sign === '"') at = endOfString(json, at) - 1;
    else if (sign === '{' || sign === '[') depth++;
    else if (sign === '}' || sign === ']') depth--;
    if (depth === 1 && sign === ':') colon = at;
    if (depth === 0 || (depth === 1 && sign === ',')) endMember(at);
  }
  endMember(json.length);
  return members;
}

function nameIn(quoted: string): string {
  try {
    return JSON.parse(quoted) as string;
  } catch {
    return quoted.trim();
  }
}
