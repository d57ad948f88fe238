import { addon, type Handle } from '../core/addon.js';
import type { Data } from '../core/arguments.js';
import type { NativeCredentials } from '../core/credentials.js';
import type { ConnectionKind, DrainPhase, DrainState, Mail, TaskOutcome } from './wire.js';

export type MemberHandle = Handle<'member'>;

/** shm/hub.h */
export interface HubShape {
  workers: number;
  taskWorkers: number;
  seats: number;
  maxConnections: number;
  taskConcurrency: number;
  taskQueueSize: number;
  taskRingBytes: number;
  mailRingBytes: number;
}

/** Those that can change while a port is open. 0 is never. */
export interface PortTimeouts {
  headerTimeoutMs: number;
  requestTimeoutMs: number;
  keepAliveTimeoutMs: number;
}

export type HubCounters = [
  connections: number,
  accepted: number,
  requests: number,
  queuedTasks: number,
  runningTasks: number,
  busyTaskWorkers: number,
  lastTaskId: number,
];

export type ConnectionFacts = [
  lastInputMs: number,
  unsentBytes: number,
  uid: number,
  isWebSocket: number,
  connectedMs: number,
  seat: number,
  port: number,
  remotePort: number,
  remoteHost: string,
];

/** native/binding/hub.cc, ports.cc, mail.cc and connections.cc */
export const native = addon<{
  createHubMemory(shape: HubShape): number;
  /** `ringEnd` is -1 where one descriptor is both. */
  createDoorbell(): [listenEnd: number, ringEnd: number];
  createSocketPair(): [number, number];
  openMember(options: object): MemberHandle;
  startMember(member: MemberHandle): void;
  holdProcess(member: MemberHandle, holds: boolean): void;
  outputBacklog(member: MemberHandle): number;
  drainMember(member: MemberHandle, phase: DrainPhase, hasSuccessor: boolean): number;
  occupySlot(member: MemberHandle, slot: number): number;
  retireSlot(member: MemberHandle, slot: number): void;
  vacateSlot(member: MemberHandle, slot: number): void;
  runningTasks(member: MemberHandle, slot: number): number[];
  listMembers(member: MemberHandle): number[];
  hubCounters(member: MemberHandle): HubCounters;

  listen(
    type: number,
    host: string,
    port: number,
    options: { backlog: number; dualStack: boolean; uid: number; gid: number; mode: number },
  ): [fd: number, port: number, host: string];
  openPort(member: MemberHandle, index: number, options: object): void;
  closeListener(member: MemberHandle, index: number): void;
  setPortTimeouts(member: MemberHandle, index: number, timeouts: PortTimeouts): void;
  setPortCredentials(member: MemberHandle, index: number, credentials: NativeCredentials): void;

  submitTask(member: MemberHandle, taskWorker: number, format: number, data: Data): number;
  allowTasks(member: MemberHandle, allowed: boolean): void;
  finishTask(member: MemberHandle, place: number, outcome: TaskOutcome, format: number, data: Data): void;
  awaitResult(
    member: MemberHandle,
    id: number,
    ms: number,
  ): [TaskOutcome, format: number, Buffer] | undefined;
  mailSeat(member: MemberHandle, seat: number, format: number, data: Data): boolean;
  mailProcess(
    member: MemberHandle,
    to: number,
    type: Mail,
    id: number,
    detail: number,
    format: number,
    data: Data,
  ): boolean;

  callConnection(member: MemberHandle, type: Mail, fd: number, detail: number, data: Data): boolean;
  publish(member: MemberHandle, topic: string, opcode: number, data: Data): boolean;
  connectionKind(member: MemberHandle, fd: number): ConnectionKind;
  bindConnection(member: MemberHandle, fd: number, uid: number): boolean;
  describeConnection(member: MemberHandle, fd: number): ConnectionFacts | undefined;
  describeClosed(facts: Buffer): ConnectionFacts | undefined;
  listConnections(member: MemberHandle): number[];
  drainState(member: MemberHandle, fd: number): DrainState;
  sendDatagram(socket: number, type: number, host: string, port: number, data: Data): boolean;
  peerHost(peer: Buffer): string;
}>();
