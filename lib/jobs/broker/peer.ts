import { SwooleError } from '../../core/errors.js';
import { withSpareDescriptors } from '../../core/lazy.js';

type Peer = 'ioredis' | 'amqplib';

export const peerFor = (url: string): Peer => (url.startsWith('redis') ? 'ioredis' : 'amqplib');

/** Throws unless the optional peer dependency is installed. Gives its path. */
export function findPeer(name: Peer): string {
  try {
    return withSpareDescriptors((require) => require.resolve(name));
  } catch (cause) {
    const message = `This driver needs the package ${name}. Run: npm install ${name}`;
    throw new SwooleError('ERR_MISSING_PACKAGE', message, { cause });
  }
}

const loaded = new Map<Peer, unknown>();

export function loadPeer<Exports>(name: Peer): Exports {
  if (!loaded.has(name)) {
    const path = findPeer(name);
    loaded.set(
      name,
      withSpareDescriptors((require) => require(path)),
    );
  }
  return loaded.get(name) as Exports;
}
