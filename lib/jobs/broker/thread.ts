// The entry of the thread that remote.ts starts.
import { parentPort, workerData } from 'node:worker_threads';
import type { Logger } from '../../core/logger.js';
import { LoneBackend } from '../amqp/alone.js';
import { StoredBackend } from '../amqp/stored.js';
import type { Notice } from '../driver.js';
import { toFailure } from '../failure.js';
import { Keeper } from '../redis/keeper.js';
import { loadPeer, peerFor } from './peer.js';
import type { Report, Request, ThreadData } from './remote.js';

const { service, settings } = workerData as ThreadData;
// Now, because the process may change its user before the first connection.
for (const url of [settings.driver, settings.store]) if (url !== undefined) loadPeer(peerFor(url));

const post = (report: Report): void => parentPort!.postMessage(report);

function forward(level: keyof Logger): Logger['info'] {
  return ({ err }: { err?: unknown }, message) =>
    post({ type: 'log', level, message, err: err === undefined ? undefined : toFailure(err) });
}

const logger = { info: forward('info'), warn: forward('warn'), error: forward('error') };
const notify = (notice: Notice): void => post({ type: 'notice', notice });
const Amqp = settings.store === undefined ? LoneBackend : StoredBackend;
const target: object =
  service === 'keeper' ? new Keeper(settings, logger) : new Amqp(settings, notify, logger);

async function serve([id, method, args]: Request): Promise<void> {
  try {
    const result = await (target as Record<string, (...args: unknown[]) => unknown>)[method](...args);
    if (id !== 0) post({ type: 'answer', id, result });
  } catch (error) {
    if (id === 0) throw error;
    post({ type: 'answer', id, error: toFailure(error) });
  }
}

parentPort!.on('message', (request: Request) => void serve(request));
post({ type: 'loaded' });
