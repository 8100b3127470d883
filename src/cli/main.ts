#!/usr/bin/env node
import { Command } from 'commander';
import { addBenchCommand } from './commands/bench.js';
import { reportFailure } from './failure.js';
import { PACKAGE_VERSION } from './manifest.js';
import { escapeControls, watchOutput } from './output.js';

const program = new Command('aldbaran')
  .description('An authenticated state store: state roots, history and proofs')
  .version(PACKAGE_VERSION)
  // Lets a command have a --version of its own.
  .enablePositionalOptions()
  .configureOutput({ outputError: (message, write) => write(escapeControls(message)) })
  .exitOverride();

// Commands, in the order of the help page.
addBenchCommand(program);

watchOutput();
await program.parseAsync().catch(reportFailure);
