// Messages that carry descriptors, over a pair of datagram sockets.
import { closeSync } from 'node:fs';
import { addon } from '../core/addon.js';
import { createPipe } from './pipe.js';

const native = addon<{
  sendWithDescriptors(channel: number, message: { text: string; fds: readonly number[] }): boolean;
  receiveWithDescriptors(channel: number): [text: string, ...fds: number[]] | undefined;
}>();

/** native/os/socket.h has the same limit. */
const MAX_DESCRIPTORS = 128;

/** JSON, and up to 128 descriptors, of which the receiver gets copies that are its own to close. */
export interface Message<Data> {
  data: Data;
  fds: readonly number[];
}

export function send(to: number, data: object, fds: readonly number[] = []): boolean {
  return native.sendWithDescriptors(to, { text: JSON.stringify({ ...data, fdCount: fds.length }), fds });
}

/** Undefined if none waits. `isWhole` is false if this process had no room for the descriptors. */
export function receive<Data>(from: number): (Message<Data> & { isWhole: boolean }) | undefined {
  const received = native.receiveWithDescriptors(from);
  if (!received) return undefined;
  const [text, ...fds] = received;
  const data = JSON.parse(text) as Data & { fdCount: number };
  const isWhole = fds.length === data.fdCount;
  if (!isWhole) for (const fd of fds) closeSync(fd);
  return { data, fds, isWhole };
}

export const outOfDescriptors = (): Error =>
  Object.assign(new Error('A process is out of descriptors. Raise ulimit -n.'), { code: 'EMFILE' });

/** Gives a socket in which copies of `fds` wait for {@link unpack}. The caller closes it. */
export function pack(fds: readonly number[]): number {
  const [own, theirs] = createPipe();
  let isSent = true;
  for (let at = 0; at < fds.length; at += MAX_DESCRIPTORS)
    isSent &&= send(own, {}, fds.slice(at, at + MAX_DESCRIPTORS));
  closeSync(own);
  if (isSent) return theirs;
  closeSync(theirs);
  throw outOfDescriptors();
}

/** Gives the descriptors that wait in `socket`, in order, and closes that. */
export function unpack(socket: number): number[] {
  const fds: number[] = [];
  for (let message; (message = receive(socket)); fds.push(...message.fds))
    if (!message.isWhole) throw outOfDescriptors();
  closeSync(socket);
  return fds;
}
