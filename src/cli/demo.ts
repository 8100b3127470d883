// `npm start`.
import { reportFailure } from './failure.js';
import { watchOutput } from '../terminal/output.js';
import { runTour } from './tour.js';

watchOutput();
await runTour().catch(reportFailure);
