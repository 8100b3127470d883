// The process under load: the proof server as `aldbaran serve` starts it, and a bare Fastify with one empty route.
import Fastify from 'fastify';
import { serve } from '../../dist/server.js';

// The rate limiter stays in the path, with a limit that the load cannot reach.
const proofs = await serve({ directory: process.argv[2], port: 0, limits: { maxRequestsPerSecond: 10 ** 9 } });
const bare = Fastify().get('/empty', (_request, reply) => void reply.send());
const emptyUrl = await bare.listen({ host: '127.0.0.1', port: 0 });

process.on('message', () => {
  // The second collection waits for the buffers that the first has freed.
  globalThis.gc?.();
  globalThis.gc?.();
  const { heapUsed, external, rss } = process.memoryUsage();
  process.send?.({ heldBytes: heapUsed + external, residentBytes: rss });
});
process.once('disconnect', () => void Promise.all([proofs.close(), bare.close()]));
process.send?.({ proofsUrl: proofs.url, emptyUrl });
