import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildKeyProof, buildRangeProof, buildWitness, resolveRange } from '../../dist/proof/build.js';
import { digest, hex, Model } from '../support/model.js';
import { scratchDirectory } from '../support/scratch.js';
import { KERNELS } from '../support/stores.js';
import { compileDriver, expectDriverToAgree, expectNoFault, isInstalled } from '../native/driver.js';

const SANITIZERS = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all'];
const DEBUGGING = ['-O1', '-g1', '-pthread'];
const COMPILING_MS = 600_000;

function skipWithout(sanitizers, context) {
  const probe = join(scratchDirectory(), 'probe');
  spawnSync('cc', [...sanitizers, '-x', 'c', '-', '-o', probe], { input: 'int main(void) { return 0; }' });
  context.skip(spawnSync(probe).status !== 0, `there is no C compiler with a working ${sanitizers[0]}`);
}

test('the core is clean under ASan and UBSan, with warnings as errors', { timeout: COMPILING_MS }, async (context) => {
  skipWithout(SANITIZERS, context);
  const ran = await expectDriverToAgree(await compileDriver('cc', [...DEBUGGING, ...SANITIZERS]), []);
  expect(ran).toEqual(expect.arrayContaining([...KERNELS.map((kernel) => `blake2s ${kernel}`), 'sha256 portable']));
});

test.for([
  ['ThreadSanitizer', ['-fsanitize=thread']],
  ['ASan and UBSan', SANITIZERS],
])('builders, readers and closing race cleanly under %s', { timeout: COMPILING_MS }, async ([, flags], context) => {
  skipWithout(flags, context);
  await expectNoFault(await compileDriver('cc', [...DEBUGGING, ...flags], 'races.c'));
});

test('random families of states follow the model, and leave no byte', { timeout: COMPILING_MS }, async (context) => {
  skipWithout(SANITIZERS, context);
  context.skip(process.platform !== 'linux', "failing the allocations needs the GNU linker's --wrap");
  const wrapping = ['-Wl,--wrap=malloc,--wrap=realloc'];
  await expectNoFault(await compileDriver('cc', [...DEBUGGING, ...SANITIZERS], 'families.c', wrapping), '12');
});

test('saving a state late gives the bytes of saving it at once', { timeout: COMPILING_MS }, async (context) => {
  skipWithout(SANITIZERS, context);
  await expectNoFault(await compileDriver('cc', [...DEBUGGING, ...SANITIZERS], 'saves.c'), '20');
});

test('proofs of older and newer states are clean under ASan and UBSan', { timeout: COMPILING_MS }, async (context) => {
  skipWithout(SANITIZERS, context);
  const keys = Array.from({ length: 9000 }, (_, index) => new Uint8Array(Uint32Array.of(index).buffer));
  const asked = keys.slice(0, 40).map((key) => digest('blake2s', key));
  const model = new Model('blake2s');
  const lines = [1, 7, 3].map((step, index) => {
    const written = keys.filter((_, number) => number % step === 0);
    const writes = written.map((key, row) => ({ key, value: index === 0 || row % 2 === 0 ? key : undefined }));
    const tree = model.commit(index + 1, writes).tree();
    const witness = buildWitness(
      tree,
      asked.map((keyHash) => ({ keyHash })),
    );
    const page = buildRangeProof(tree, resolveRange({ start: asked[0], limit: asked.length }));
    return [...asked.map((keyHash) => buildKeyProof(tree, keyHash)), witness, page].map(hex).join('');
  });
  const binary = await compileDriver('cc', [...DEBUGGING, ...SANITIZERS], 'proofs.c');
  const { status, stdout, stderr } = spawnSync(binary, { encoding: 'utf8' });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout.split('\n')).toEqual(['', ...lines, '', ...lines, '']);
});

test('the arm64 kernels give the same roots, under emulation', { timeout: COMPILING_MS }, async (context) => {
  const missing = ['aarch64-linux-gnu-gcc', 'qemu-aarch64'].filter((tool) => !isInstalled(tool));
  context.skip(missing.length > 0, `not installed: ${missing.join(', ')}`);
  const binary = await compileDriver('aarch64-linux-gnu-gcc', ['-O3', '-static']);
  const ran = await expectDriverToAgree('qemu-aarch64', [binary]);
  expect(ran).toEqual(['blake2s neon', 'sha256 sha-ni', 'blake2s portable', 'sha256 portable', 'crc32']);
});

test('one x86-64 binary picks the kernels that an older CPU has', { timeout: COMPILING_MS }, async (context) => {
  const canRun = process.platform === 'linux' && process.arch === 'x64' && ['cc', 'qemu-x86_64'].every(isInstalled);
  context.skip(!canRun, 'needs x86-64 Linux with cc and qemu-x86_64');
  const binary = await compileDriver('cc', ['-O1']);
  expect(await expectDriverToAgree('qemu-x86_64', ['-cpu', 'qemu64', binary])).toEqual([
    'blake2s portable',
    'sha256 portable',
  ]);
});
