import { build } from 'esbuild';
import { inRepository } from '../cli/run.js';

/** An entry point as a web application would ship it. An import of anything from Node fails the build. */
export async function bundleForBrowser(name) {
  const { outputFiles } = await build({
    entryPoints: [inRepository(`dist/${name}.js`)],
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    write: false,
    logLevel: 'silent',
  });
  return outputFiles[0].text;
}
