/** `quick` under `npm test`, and `full` under `npm run test:slow`, which runs each test file that imports this again. */
export const scaled = (quick, full) => (process.env.ALDBARAN_TIER === 'slow' ? full : quick);
