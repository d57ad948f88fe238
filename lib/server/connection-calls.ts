import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { checkData, checkString, type Data, toInteger } from '../core/arguments.js';
import { invalidArgument, SwooleError } from '../core/errors.js';
import { fileRange } from '../core/file-range.js';
import { isDatagram, isIpv6, isUnix, SOCK_TCP, type SocketType } from '../core/socket-types.js';
import { sleep } from '../core/timeout.js';
import type { Core } from './core.js';
import { native } from './native.js';
import { ConnectionKind, DrainState, Mail } from './wire.js';

export interface ClientInfo {
  /** Empty for a Unix socket. */
  remoteIp: string;
  remotePort: number;
  serverPort: number;
  socketType: SocketType;
  /** The worker that owns the connection. */
  workerId: number;
  /** Seconds since 1970, as in Swoole. */
  connectTime: number;
  /** When it last sent something, likewise. */
  lastTime: number;
  /** Output that the client has not taken yet. */
  sendQueuedBytes: number;
  /** What `bind()` gave it, or 0. */
  uid: number;
  isWebSocket: boolean;
}

function checkFd(fd: unknown): void {
  if (!Number.isSafeInteger(fd) || (fd as number) < 0)
    throw invalidArgument('fd', 'the number of a connection', fd);
}

/** The calls on a server's connections. They work from any of its processes, in order for each caller. */
export abstract class ConnectionCalls {
  /** @internal */
  protected abstract readonly core: Core;

  /**
   * Queues data for a client. False if the connection has closed, or has `socketBufferSize` unsent, in which
   * case none of the data is taken: `await drain(fd)`, and send it again.
   */
  send(fd: number, data: Data): boolean {
    checkData('data', data);
    return this.callConnection('send()', Mail.Send, fd, 0, data);
  }

  /** Queues part of a file, which must stay until it is sent. A `length` of 0 is all the rest. */
  sendfile(fd: number, path: string, offset = 0, length = 0): boolean {
    const { start, size } = fileRange(path, offset, length);
    const payload = Buffer.concat([
      Buffer.from(Float64Array.of(start, size).buffer),
      Buffer.from(resolve(path)),
    ]);
    return this.callConnection('sendfile()', Mail.SendFile, fd, 0, payload);
  }

  /** Closes a connection after its queued output, or with `reset` at once and without it. */
  close(fd: number, reset = false): boolean {
    return this.endConnection('close()', reset ? Mail.Reset : Mail.Close, fd, 0, '');
  }

  exists(fd: number): boolean {
    return this.kindOf('exists()', fd) !== ConnectionKind.Gone;
  }

  /** Stops reading from a client. Messages of the last read are still delivered. */
  pause(fd: number): boolean {
    return this.callConnection('pause()', Mail.Pause, fd, 0, '');
  }

  resume(fd: number): boolean {
    return this.callConnection('resume()', Mail.Resume, fd, 0, '');
  }

  /** Exempts a connection from being closed for idleness. */
  protect(fd: number, on = true): boolean {
    return this.callConnection('protect()', Mail.Protect, fd, on ? 1 : 0, '');
  }

  /** Gives a connection a number from 1 to 2^32 - 1, for `getClientInfo`. False if it has one already. */
  bind(fd: number, uid: number): boolean {
    checkFd(fd);
    const member = this.core.memberFor('bind()');
    return (
      member !== undefined && native.bindConnection(member.handle, fd, toInteger('uid', uid, 1, 2 ** 32 - 1))
    );
  }

  /** False if the connection has closed, except in its `close` listener before any `await`. */
  getClientInfo(fd: number): ClientInfo | false {
    checkFd(fd);
    const member = this.core.memberFor('getClientInfo()');
    if (!member) return false;
    const { closing, handle } = member;
    const facts =
      closing?.fd === fd ? native.describeClosed(closing.facts) : native.describeConnection(handle, fd);
    if (!facts) return false;
    const [lastMs, sendQueuedBytes, uid, isWebSocket, connectedMs, workerId, port, remotePort, remoteIp] =
      facts;
    // Under `serve`, another process may have opened a port that this one has not.
    const { port: serverPort = 0, type: socketType = SOCK_TCP } = member.layout.listeners[port] ?? {};
    return {
      ...{ remoteIp, remotePort, serverPort, socketType, workerId, sendQueuedBytes, uid },
      connectTime: Math.floor(connectedMs / 1000),
      lastTime: Math.floor(lastMs / 1000),
      isWebSocket: isWebSocket === 1,
    };
  }

  /** The connections of all workers at this moment, oldest first. */
  get connections(): number[] {
    const member = this.core.memberFor('connections');
    return member ? native.listConnections(member.handle) : [];
  }

  /** Resolves when the system has taken all of a connection's output, or with false if it closed first. */
  async drain(fd: number): Promise<boolean> {
    checkFd(fd);
    const member = this.core.memberFor('drain()');
    for (let pauseMs = 1; member && !member.closed;) {
      const state = native.drainState(member.handle, fd);
      if (state === DrainState.Gone || state === DrainState.Done) return state === DrainState.Done;
      // Another process's connection can only be looked at.
      await (state === DrainState.WillBeTold
        ? member.drains.wait(fd)
        : sleep((pauseMs = Math.min(pauseMs * 1.5, 20))));
    }
    return false;
  }

  /**
   * Sends a datagram to an IP address, or to the path of a Unix socket. It leaves from `serverPort`, or else
   * from the first datagram port of its kind. False if the system did not take it.
   */
  sendto(address: string, port: number, data: Data, serverPort?: number): boolean {
    checkString('The address', address);
    checkData('data', data);
    const member = this.core.memberFor('sendto()');
    if (!member) return false;
    const family = isIP(address);
    const from = member.layout.listeners.find(
      (listener) =>
        listener !== undefined &&
        isDatagram(listener.type) &&
        (isUnix(listener.type) ? 0 : isIpv6(listener.type) ? 6 : 4) === family &&
        (serverPort === undefined || serverPort === listener.port),
    );
    if (!from) {
      const kind = family === 0 ? 'SOCK_UNIX_DGRAM' : family === 4 ? 'SOCK_UDP' : 'SOCK_UDP6';
      throw new SwooleError(
        'ERR_INVALID_STATE',
        `sendto() needs a ${kind} port for this address. Names are not resolved.`,
      );
    }
    // A Unix client that has not bound a path cannot be answered.
    return (
      address !== '' &&
      native.sendDatagram(from.fd, from.type, address, toInteger('port', port, 0, 65535), data)
    );
  }

  /** @internal */
  protected callConnection(call: string, type: Mail, fd: number, detail: number, data: Data): boolean {
    checkFd(fd);
    const member = this.core.memberFor(call);
    return member !== undefined && native.callConnection(member.handle, type, fd, detail, data);
  }

  /** @internal */
  protected endConnection(call: string, type: Mail, fd: number, detail: number, data: Data): boolean {
    const ended = this.callConnection(call, type, fd, detail, data);
    if (ended) this.core.currentMember?.noteClosed(fd);
    return ended;
  }

  /** @internal */
  protected kindOf(call: string, fd: number): ConnectionKind {
    checkFd(fd);
    const member = this.core.memberFor(call);
    return member ? native.connectionKind(member.handle, fd) : ConnectionKind.Gone;
  }
}
