// ABCI over a socket. Each message is protobuf, after its length as a varint, and answers keep the order of requests.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';

export const types = protobuf.loadSync(fileURLToPath(new URL('abci.proto', import.meta.url)));
const [Request, Response] = ['Request', 'Response'].map((name) => types.lookupType(name));

/** Where the first message starts and ends, once its length has come. */
function frameOf(bytes) {
  const start = bytes.findIndex((byte) => byte < 0x80) + 1;
  return start > 0 ? { start, end: start + protobuf.Reader.create(bytes).uint32() } : undefined;
}

async function* requestsOn(socket) {
  let [pieces, length, needed] = [[], 0, 0];
  for await (const piece of socket) {
    pieces.push(piece);
    if ((length += piece.length) < needed) continue;
    let bytes = Buffer.concat(pieces);
    let frame;
    for (; (frame = frameOf(bytes))?.end <= bytes.length; bytes = bytes.subarray(frame.end)) {
      const request = Request.decode(bytes.subarray(frame.start, frame.end));
      yield Request.toObject(request, { longs: Number, defaults: true, oneofs: true });
    }
    [pieces, length, needed] = [[bytes], bytes.length, frame?.end ?? 0];
  }
}

async function answer(socket, application) {
  for await (const request of requestsOn(socket)) {
    const { call } = request;
    let response;
    try {
      response = { [call]: await application[call](request[call]) };
    } catch (error) {
      // This halts the node, which is better than going on from a state that may be wrong.
      console.error(error);
      response = { exception: { error: error.message } };
    }
    socket.write(Response.encodeDelimited(Response.fromObject(response)).finish());
  }
}

/** `application` has a method for each call. CometBFT opens four connections, whose calls may overlap. */
export async function serveAbci(application, port) {
  const server = createServer({ noDelay: true }, (socket) => answer(socket, application).catch(() => socket.destroy()));
  // ABCI has no authentication: whoever can connect can commit blocks.
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server;
}
