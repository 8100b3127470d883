#!/usr/bin/env node
// The command line is a thin layer over the library. Each file in commands/ declares one command's flags, calls the
// library and prints the result. input/ turns files into text, and changes/ turns that into blocks of writes. Every
// failure ends in failure.ts, which gives it a message and an exit code.
import { Command } from 'commander';
import { addBackupCommand } from './commands/backup.js';
import { addBenchCommand } from './commands/bench.js';
import { addBlocksCommand } from './commands/blocks.js';
import { addCheckCommand } from './commands/check.js';
import { addCommitCommand } from './commands/commit.js';
import { addCompactCommand } from './commands/compact.js';
import { addDemoCommand } from './commands/demo.js';
import { addDiffCommand } from './commands/diff.js';
import { addExportCommand } from './commands/export.js';
import { addFollowCommand } from './commands/follow.js';
import { addGetCommand } from './commands/get.js';
import { addHistoryCommand } from './commands/history.js';
import { addImportCommand } from './commands/import.js';
import { addInfoCommand } from './commands/info.js';
import { addInspectCommand } from './commands/inspect.js';
import { addListCommand } from './commands/list.js';
import { addProveCommand } from './commands/prove.js';
import { addPublishCommand } from './commands/publish.js';
import { addRollbackCommand } from './commands/rollback.js';
import { addRootsCommand } from './commands/roots.js';
import { addServeCommand } from './commands/serve.js';
import { addSyncCommand } from './commands/sync.js';
import { addVerifyCommand } from './commands/verify.js';
import { reportFailure } from './failure.js';
import { PACKAGE_VERSION } from '../terminal/manifest.js';
import { escapeControls, watchOutput } from '../terminal/output.js';

const program = new Command('aldbaran')
  .description('An authenticated state store: state roots, history and proofs')
  .version(PACKAGE_VERSION)
  // Lets a command have a --version of its own.
  .enablePositionalOptions()
  .configureOutput({ outputError: (message, write) => write(escapeControls(message)) })
  .exitOverride();

// Commands, in the order of the help page.
addCommitCommand(program);
addGetCommand(program);
addListCommand(program);
addProveCommand(program);
addVerifyCommand(program);
addRootsCommand(program);
addDiffCommand(program);
addHistoryCommand(program);
addBlocksCommand(program);
addInspectCommand(program);
addCheckCommand(program);
addCompactCommand(program);
addRollbackCommand(program);
addBackupCommand(program);
addExportCommand(program);
addImportCommand(program);
addServeCommand(program);
addSyncCommand(program);
addPublishCommand(program);
addFollowCommand(program);
addInfoCommand(program);
addDemoCommand(program);
addBenchCommand(program);

watchOutput();
await program.parseAsync().catch(reportFailure);
