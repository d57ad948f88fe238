import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import { sleep } from '../core/timeout.js';
import type { NodeServer } from '../node-http/internals.js';

const STEP_MS = 10;
/** A connection that was busy a moment ago may have its next request on the way, which is better answered. */
const IDLE_GRACE_MS = 2000;

/** A server that Node itself serves, on a listening socket that all workers share. */
export class LeftToNode {
  readonly #server: NodeServer;
  readonly #sessions = new Set<Http2Session>();

  constructor(server: NodeServer) {
    this.#server = server;
    server.on('session', (session: Http2Session) => {
      this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
    });
  }

  /** Takes no more clients, and resolves when those that it has are gone. */
  async drain(): Promise<void> {
    const server = this.#server;
    // Not `server.close()`, which the program's own listener for SIGTERM is yet to call.
    server._handle?.close();
    for (const session of this.#sessions) session.close();
    if (server.listenerCount('request') > 0)
      server.prependListener('request', (_req, res: ServerResponse) => (res.shouldKeepAlive = false));
    for (const began = performance.now(); server._connections > 0; await sleep(STEP_MS)) {
      if (performance.now() - began >= IDLE_GRACE_MS) server.closeIdleConnections?.();
    }
  }
}
