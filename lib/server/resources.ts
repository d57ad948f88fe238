import type { Handle } from '../core/addon.js';
import { ownDescriptor } from '../core/descriptors.js';
import { closeHandle } from '../core/loop.js';
import { resolveHost } from '../core/resolve.js';
import { isDatagram, isIpv6, isUnix } from '../core/socket-types.js';
import { usableCpus } from '../process/cpus.js';
import { BoundSocket, describeAddress, type SocketFacts } from './bound-socket.js';
import type { Core } from './core.js';
import { type HubShape, native } from './native.js';
import type { PortState } from './port-state.js';
import { SLOTS_PER_SEAT } from './wire.js';

/** The descriptors of a server, as one process numbers them. -1 is none. */
export interface Layout {
  shape: HubShape;
  masterPid: number;
  masterAddress: number;
  startedAt: number;
  /** Whether a process that polls for mail leaves its sender a CPU. */
  maySpin: boolean;
  memory: number;
  /** For each slot: the end to listen to, and the end to ring. */
  doorbells: [number, number][];
  /** For each worker seat: the end to receive new clients from, and the end to send them to. */
  channels: [number, number][];
  /** The same for the connections of a retiring worker. A child has only the pair of its own seat. */
  handovers: [number, number][];
  listeners: SocketFacts[];
  /** For each added process. */
  pipes: number[][];
}

export function renumber(layout: Layout, change: (fd: number) => number): Layout {
  const one = (fd: number): number => (fd < 0 ? fd : change(fd));
  const pair = ([first, second]: [number, number]): [number, number] => [one(first), one(second)];
  return {
    ...layout,
    memory: one(layout.memory),
    doorbells: layout.doorbells.map(pair),
    channels: layout.channels.map(pair),
    handovers: layout.handovers.map(pair),
    listeners: layout.listeners.map((listener) => ({ ...listener, fd: one(listener.fd) })),
    pipes: layout.pipes.map((fds) => fds.map(one)),
  };
}

/** Room in a ring for a whole message beside others. */
const RING_MARGIN = 8 * 1024 * 1024;

function shapeOf({ settings, processes }: Core): HubShape {
  const { inProcess, taskWorkerNum, taskConcurrency } = settings;
  const workers = inProcess ? 1 : (settings.workerNum ?? usableCpus());
  const taskWorkers = inProcess ? Math.min(taskWorkerNum, 1) : taskWorkerNum;
  return {
    workers,
    taskWorkers,
    seats: workers + taskWorkers + processes.length + 1,
    maxConnections: settings.maxConnection,
    taskConcurrency: inProcess ? Math.min(taskConcurrency * taskWorkerNum, 10_000) : taskConcurrency,
    taskQueueSize: settings.taskQueueSize,
    taskRingBytes: settings.taskQueueBytes,
    mailRingBytes: settings.maxMessageBytes + RING_MARGIN,
  };
}

async function bind(state: PortState): Promise<BoundSocket> {
  const everywhere = isUnix(state.type) ? '' : isIpv6(state.type) ? '::' : '0.0.0.0';
  const [{ type, host }] = await resolveHost(state.type, state.host || everywhere);
  try {
    const socket = new BoundSocket(type, host, state.port, state.settings);
    state.port = socket.port;
    return socket;
  } catch (error) {
    const failure = error as NodeJS.ErrnoException;
    if (!failure.syscall) throw error;
    const where = describeAddress({ type, host, port: state.port });
    const hint = failure.code === 'EADDRINUSE' ? ` ${adviceForPortInUse()}` : '';
    const { code, errno, syscall } = failure;
    const message = `Cannot listen on ${where} (${failure.message}).${hint}`;
    throw Object.assign(new Error(message), { code, errno, syscall, address: host, port: state.port });
  }
}

function adviceForPortInUse(): string {
  return (process.getBuiltinModule('node:cluster') as unknown as { isWorker: boolean }).isWorker
    ? 'This process is a worker of node:cluster, as under the cluster mode of PM2, and its siblings cannot share a port of this server. Run one instance, and set workerNum.'
    : 'Stop what uses it, or choose another.';
}

/** What the master owns for as long as the server runs, so that it outlasts every worker. */
export class Resources {
  layout!: Layout;
  readonly #descriptors: Handle[] = [];
  readonly #sockets: BoundSocket[] = [];

  async open(core: Core): Promise<void> {
    for (const port of core.ports) this.#sockets.push(port.socket ?? (await bind(port)));
    const shape = shapeOf(core);
    const pairs = (length: number, create: () => [number, number]): [number, number][] =>
      Array.from({ length }, () => create().map((fd) => this.#own(fd)) as [number, number]);
    this.layout = {
      shape,
      masterPid: process.pid,
      // The first occupant of the last seat.
      masterAddress: 2048 + (shape.seats - 1) * SLOTS_PER_SEAT,
      startedAt: Date.now(),
      maySpin: !core.settings.inProcess && usableCpus() > 1,
      memory: this.#own(native.createHubMemory(shape)),
      doorbells: pairs(shape.seats * SLOTS_PER_SEAT, native.createDoorbell),
      channels: pairs(shape.workers, native.createSocketPair),
      handovers: pairs(shape.workers, native.createSocketPair),
      listeners: this.#sockets,
      pipes: core.processes.map((hosted) => hosted.open()),
    };
  }

  stopListening(): void {
    for (const socket of this.#sockets) if (!isDatagram(socket.type)) socket.stopListening();
  }

  close(): void {
    for (const socket of this.#sockets) socket.close();
    this.#descriptors.splice(0).forEach(closeHandle);
  }

  #own(fd: number): number {
    if (fd >= 0) this.#descriptors.push(ownDescriptor(fd));
    return fd;
  }
}
