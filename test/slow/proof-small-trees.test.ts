import { SUITES } from '../support/model.js';
import { describeSmallTrees } from '../proof/soundness.js';

for (const hash of SUITES) describeSmallTrees(hash, { forgeriesPerTree: 12 });
