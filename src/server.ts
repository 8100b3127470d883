// `aldbaran/server`: the proof server, on its own or as a Fastify plugin.
export type { Limits } from './service/http/limits.js';
export { registerPleiadesMetrics, type StatsSource } from './service/http/metrics.js';
export { proofRoutes, type ProofRoutesOptions } from './service/http/plugin.js';
export { serve, type ProofServer, type ServeOptions } from './service/http/standalone.js';
