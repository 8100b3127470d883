// A chain for CometBFT 0.38, with a bank and validators. docs/cometbft.md says how to run it.
//   npm install aldbaran protobufjs
//   node main.mjs --home DIRECTORY [--port 26658] [--snapshot-interval 1000]
import { parseArgs } from 'node:util';
import { serveAbci } from './abci.mjs';
import { Application } from './application.mjs';

const { values } = parseArgs({
  options: {
    home: { type: 'string' },
    port: { type: 'string', default: '26658' },
    'snapshot-interval': { type: 'string', default: '1000' },
  },
});
const [port, snapshotInterval] = [values.port, values['snapshot-interval']].map(Number);
if (!values.home || ![port, snapshotInterval].every((number) => Number.isInteger(number) && number > 0)) {
  console.error('usage: node main.mjs --home DIRECTORY [--port 26658] [--snapshot-interval 1000]');
  process.exit(2);
}

const application = await Application.open(values.home, { snapshotInterval });
await serveAbci(application, port);
console.log(`listening on tcp://127.0.0.1:${port}, at height ${application.info().lastBlockHeight}`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => application.close().then(() => process.exit()));
