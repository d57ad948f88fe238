// Messages from one child of a server to all the others, for code that knows no server object. A child process
// belongs to one server, so a process has one bus. Unlike `sendMessage()`, a message reaches a retiring
// worker and its successor alike.
import { detached, encode } from '../core/codec.js';
import { callGuarded } from '../core/guard.js';
import type { Address } from './extension.js';
import type { ServerMember } from './member.js';
import { native } from './native.js';

/** It travels as the mail of an extension with this index, which no extension has. */
export const BUS_INDEX = 2 ** 31 - 1;

export interface Subscriber {
  onMessage(message: unknown, from: Address): void;
  /** That process has died, and each of its messages has come. */
  onExit(address: Address): void;
  /** This process has been asked to leave, and finishes its work. */
  onRetire(): void;
  /** From now on this process can publish. */
  onJoin(): void;
  /** This process is about to exit, and can still publish. */
  onLeave(): void;
}

type BusMail = [channel: string, message: unknown] | [channel: undefined, exited: Address];

const subscribers = new Map<string, Set<Subscriber>>();
let ownMember: ServerMember | undefined;

export function tellSubscribers(tell: (subscriber: Subscriber) => void): void {
  for (const ofChannel of [...subscribers.values()]) {
    for (const subscriber of [...ofChannel]) callGuarded(tell, [subscriber]);
  }
}

export function joinBus(member: ServerMember): void {
  ownMember = member;
  tellSubscribers((subscriber) => subscriber.onJoin());
}

/** Returns the function that unsubscribes. */
export function subscribe(channel: string, subscriber: Subscriber): () => void {
  const ofChannel = subscribers.get(channel) ?? new Set();
  subscribers.set(channel, ofChannel.add(subscriber));
  return () => {
    if (ofChannel.delete(subscriber) && ofChannel.size === 0) subscribers.delete(channel);
  };
}

/**
 * Sends a value to the subscribers in the other children, in order. Outside a server's child there are none.
 * It throws what `encode` throws. False if one of them is so far behind that it does not get the message.
 */
export function publish(channel: string, message: unknown): boolean {
  return !ownMember || sendToChildren(ownMember, [channel, message]);
}

export function announceExit(master: ServerMember, address: Address): void {
  sendToChildren(master, [undefined, address]);
}

function sendToChildren(member: ServerMember, mail: BusMail): boolean {
  if (member.closed) return true;
  const encoded = detached(encode(mail, member.maxMessageBytes));
  return native
    .listMembers(member.handle)
    .filter((address) => address !== member.address && address !== member.layout.masterAddress)
    .map((address) => member.post(address, BUS_INDEX, encoded))
    .every(Boolean);
}

export function receiveFromBus(mail: unknown, from: Address): void {
  const [channel, message] = mail as BusMail;
  if (channel === undefined) return tellSubscribers((subscriber) => subscriber.onExit(message));
  for (const subscriber of subscribers.get(channel) ?? []) subscriber.onMessage(message, from);
}
