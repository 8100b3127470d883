// What an editor shows of the package: the doc comments in the built declarations.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ts from 'typescript-oldest';
import { expect, test } from 'vitest';

const inPackage = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const ENTRIES = Object.values(JSON.parse(readFileSync(inPackage('package.json'), 'utf8')).exports)
  .filter((entry) => entry.types)
  .map((entry) => entry.types);

const WITH_EXAMPLE = [
  ...['Pleiades', 'Producer', 'StateReader', 'View', 'Hyades', 'PastState', 'compact', 'check', 'importState'],
  ...['verifyInclusion', 'verifyRange', 'applyWitness', 'LightClient', 'serve', 'proofRoutes', 'publish', 'follow'],
  ...['sync', 'proveIcs23', 'AldbaranStateManager', 'AldbaranLevel'],
];

const program = ts.createProgram(ENTRIES.map(inPackage), { module: ts.ModuleKind.Node16, noLib: true, types: [] });
const checker = program.getTypeChecker();

function exportsOf(entry) {
  const module = checker.getSymbolAtLocation(program.getSourceFile(inPackage(entry)));
  return checker.getExportsOfModule(module).map((exported) => {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    return {
      name: exported.name,
      file: symbol.declarations?.[0].getSourceFile().fileName.replace(/.*\/dist\//, ''),
      comment: ts.displayPartsToString(symbol.getDocumentationComment(checker)),
      hasExample: symbol.getJsDocTags(checker).some(({ name }) => name === 'example'),
    };
  });
}

test.for(ENTRIES)('each export of %s has a doc comment', (entry) => {
  const exports = exportsOf(entry);
  expect(exports).not.toEqual([]);
  expect(exports.filter(({ comment }) => !comment).map(({ name, file }) => `${name} in ${file}`)).toEqual([]);
});

test('the main ones have an example', () => {
  const exports = ENTRIES.flatMap(exportsOf);
  const hasExample = (name) => {
    const found = exports.filter((each) => each.name === name);
    return found.length > 0 && found.every((each) => each.hasExample);
  };
  expect(WITH_EXAMPLE.filter((name) => !hasExample(name))).toEqual([]);
});
