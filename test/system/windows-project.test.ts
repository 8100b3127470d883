// No Windows is at hand, but gyp writes its Visual Studio project anywhere, and that shows the compiler's flags.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { skipWithout } from './nats.js';
import { CHECKOUT, install, run } from './package-support.js';

const NODE_FOLDER = dirname(dirname(process.execPath));

// gyp's own writer takes its text for bytes unless it runs on Windows.
const GYP = `
import sys
sys.path.insert(0, 'node_modules/node-gyp/gyp/pylib')
import gyp, gyp.easy_xml as xml
xml.WriteXmlIfChanged = lambda content, path, **_: open(path, 'w').write(xml.XmlToString(content, pretty=True))
sys.exit(gyp.main(sys.argv[1:]))`;

// 10.1 came with Node 20, and drops the settings that it does not know with a mere warning.
test.for(['10.1.0', '12.4.0'])(
  'node-gyp %s asks MSVC for C++17 or later, with exceptions',
  async (version, context) => {
    skipWithout(context, 'python3');
    const { project } = await install(`node-gyp@${version}`);
    for (const name of ['binding.gyp', 'native'])
      cpSync(join(CHECKOUT, name), join(project, name), { recursive: true });
    symlinkSync(join(CHECKOUT, 'node_modules/node-addon-api'), join(project, 'node_modules/node-addon-api'));
    // What `node-gyp configure` would write.
    const target_defaults = { ...process.config.target_defaults, msvs_windows_target_platform_version: '10.0' };
    const withoutBooleans = (_, value) => (typeof value === 'boolean' ? `${value}` : value);
    writeFileSync(
      join(project, 'config.gypi'),
      JSON.stringify({ ...process.config, target_defaults }, withoutBooleans),
    );
    const includes = ['config.gypi', 'node_modules/node-gyp/addon.gypi', join(NODE_FOLDER, 'include/node/common.gypi')];
    const variables = {
      OS: 'win',
      library: 'shared_library',
      visibility: 'default',
      node_root_dir: NODE_FOLDER,
      node_gyp_dir: 'node_modules/node-gyp',
      node_lib_file: 'node.lib',
      module_root_dir: '.',
      node_engine: 'v8',
      standalone_static_library: 1,
    };
    const flags = [
      ...includes.map((path) => `-I${path}`),
      ...Object.entries(variables).map(([name, value]) => `-D${name}=${value}`),
      ...['-fmsvs', '-Gmsvs_version=2022', '--depth=.', '--no-parallel'],
    ];
    const { stderr } = await run(project, ['python3', '-c', GYP, 'binding.gyp', ...flags]);

    expect(stderr).not.toContain('unrecognized setting');
    const settings = readFileSync(join(project, 'aldbaran.vcxproj'), 'utf8');
    expect(settings).toMatch(/std:c\+\+(17|2\d)|stdcpp2\d/);
    expect(settings).toContain('<ExceptionHandling>Sync<');
    // The flag reaches C files too, and MSVC refuses two standards at once.
    expect(settings.includes('std:c++') && settings.includes('LanguageStandard_C')).toBe(false);
  },
);
