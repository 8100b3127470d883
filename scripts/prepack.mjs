// Readies a checkout for `npm pack`, whose prepare step then builds dist/ afresh.
import { rmSync } from 'node:fs';
import { dependenciesMatchLockfile, inPackage, installDependencies } from './checkout.mjs';

if (!dependenciesMatchLockfile()) installDependencies();
// The compiler leaves the output of deleted sources behind.
rmSync(inPackage('dist'), { recursive: true, force: true });
await import('./prebuild.mjs');
