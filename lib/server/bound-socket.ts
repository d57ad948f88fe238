import { lstatSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Handle } from '../core/addon.js';
import { ownDescriptor } from '../core/descriptors.js';
import { closeHandle } from '../core/loop.js';
import { isIpv6, isUnix, type SocketType } from '../core/socket-types.js';
import { type Account, idsOf } from '../process/account.js';
import { native } from './native.js';

/** A socket that a server listens on, as one process numbers it. */
export interface SocketFacts {
  /** -1 where the process has none. */
  fd: number;
  type: SocketType;
  /** A numeric address, or a path. */
  host: string;
  port: number;
  /** The absolute path of a Unix socket that has a file. */
  file?: string;
}

export const describeAddress = ({ type, host, port }: Omit<SocketFacts, 'fd'>): string =>
  isUnix(type) ? host : `${isIpv6(type) ? `[${host}]` : host}:${port}`;

/** The settings that apply when a socket is bound. The file of a Unix socket belongs to the account. */
export interface BindOptions extends Account {
  backlog: number;
  unixSocketMode?: number;
  /** An IPv6 socket takes IPv4 clients too. */
  dualStack?: boolean;
}

/** A listening socket that this process has made. A failure to bind throws the system's error. */
export class BoundSocket implements SocketFacts {
  fd: number;
  readonly host: string;
  readonly port: number;
  readonly file?: string;
  readonly #handle: Handle;
  /** Of its file, until that is removed. */
  #inode?: number;

  constructor(
    readonly type: SocketType,
    host: string,
    port: number,
    options: BindOptions,
  ) {
    const { backlog, dualStack = false, unixSocketMode: mode = -1 } = options;
    const owner = idsOf(isUnix(type) ? options : {});
    [this.fd, this.port, this.host] = native.listen(type, host, port, { backlog, dualStack, mode, ...owner });
    this.#handle = ownDescriptor(this.fd);
    if (!isUnix(type) || host.startsWith('\0')) return;
    this.file = resolve(host);
    this.#inode = lstatSync(host).ino;
  }

  /** New clients are refused once every other copy of the descriptor is closed too. */
  stopListening(): void {
    closeHandle(this.#handle);
    this.fd = -1;
  }

  /** Also removes the file of a Unix socket. */
  close(): void {
    const { file } = this;
    // A later server may have put its own there by now.
    if (file && this.#inode !== undefined && lstatSync(file, { throwIfNoEntry: false })?.ino === this.#inode)
      rmSync(file, { force: true });
    this.#inode = undefined;
    this.stopListening();
  }
}
