import { hostQueueFor, type QueueCall } from '../jobs/attach.js';
import type { ListenAddress } from '../node-http/address.js';
import { HostingServer } from '../node-http/hosting-server.js';
import type { Child } from '../process/child.js';
import { SERVE_GATE } from '../process/gate.js';
import { type Answerer, spawnCaller } from '../process/master-calls.js';
import type { BoundSocket } from '../server/bound-socket.js';
import type { GivenSettings, ServerSettings } from '../server/settings.js';
import { SharedObjects } from '../shared/served-catalog.js';
import { type ListenCall, OPTIONS, type ServeOptions } from './protocol.js';
import { Sockets } from './sockets.js';

export interface Program {
  entry: string;
  args: string[];
  nodeOptions: string[];
}

/**
 * The master of `swoole-node serve`. Unlike other masters it does not run the program, so none of the program's
 * timers or connections stay behind in it with old code.
 */
export class ServeMaster {
  readonly server: HostingServer;
  readonly #sockets: Sockets;
  readonly #shared = new SharedObjects();
  /** The places, among the program's extensions, of the embedded job queues that are held here. */
  readonly #queues = new Set<number>();

  constructor({ entry, args, nodeOptions }: Program, options: ServeOptions) {
    const server = (this.server = new HostingServer(
      { ...(options.settings as GivenSettings<ServerSettings>), entry },
      () => ({
        onDrain: () => this.#sockets.stopListening(),
      }),
    ));
    const { core } = server;
    this.#sockets = new Sockets(core.settings);
    core.gate = SERVE_GATE;
    core.host!.spawn = (usual) => {
      const inheritance = { [OPTIONS]: { data: options, fds: [] } };
      const child = spawnCaller({ ...usual, args, nodeOptions, inheritance }, this.#answerers);
      void child.exited.then(() => this.#onExit(child));
      return child;
    };
    server.on('afterReload', () => this.#sockets.closeUnheld());
    server.on('shutdown', () => this.#sockets.close());
  }

  get sockets(): BoundSocket[] {
    return this.#sockets.all;
  }

  async start(): Promise<void> {
    try {
      await this.server.start();
    } catch (error) {
      this.#sockets.close();
      throw error;
    }
  }

  readonly #answerers: Record<string, Answerer> = {
    listen: (child, call: ListenCall) => this.#sockets.listen(child, call),
    probe: (_child, address: ListenAddress) => this.#sockets.probe(address),
    hasFile: (_child, path: string) => ({ data: this.#sockets.hasFile(path), fds: [] }),
    release: (child, key: string) => this.#sockets.release(child, key),
    ...this.#shared.answerers,
    hostQueue: (_child, { index, settings }: QueueCall) => {
      if (this.#queues.has(index)) return;
      this.#queues.add(index);
      this.server.core.ownMember!.joinExtension(hostQueueFor(settings), index);
    },
  };

  #onExit(child: Child): void {
    this.#sockets.onExit(child);
    this.#shared.onExit(child);
  }
}
